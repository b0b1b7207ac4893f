//! The ring: who its members are, how they reach each other, and which of them are alive.
//!
//! - [`Layout`] says which members hold each [`Partition`]. It is plain data, with no sockets.
//! - [`Ring`] is one node's view. It keeps a link to every member, trades heartbeats, spreads the
//!   newest layout, founds the ring when that is due, and carries the store's requests.
//! - [`OperatorLink`] is a link from an operator's command, which is no member.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

mod aside;
mod bulk;
mod clock;
mod connection;
mod founding;
mod gauge;
mod guest;
mod heartbeat;
mod keys;
mod layout;
mod level;
mod link;
mod operator_link;
mod ring;
mod sender;
mod server;
mod settings;
mod strangers;
mod tls;
mod traffic;
mod window;
mod wire;
mod witness;

pub use aside::Aside;
pub use bulk::bulk_threads;
pub use clock::ClockFault;
pub use connection::{CallError, Lane};
pub use gauge::SlowLink;
pub use guest::{GUEST_TOPIC, ask_as_guest};
pub use layout::{Layout, Member, NodeId, Partition};
pub use level::Level;
pub use operator_link::OperatorLink;
pub use ring::{Host, Peer, Ring, Start};
pub use ringbox_proto::limits::ring as limits;
pub use sender::{SIZE_CLASSES, size_class};
pub use settings::{RingSettings, Seat, Secret};
pub use traffic::{Counter, Traffic};
