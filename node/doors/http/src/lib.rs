//! The HTTP server, and what the web and WebDAV doors share: errors, extractors, the caller, and
//! the sending of files.
//!
//! A handler takes [`Anyone`] and [`SignedIn`] (or [`Admin`]), and returns an [`ApiResult`].
//! The correlation id, the refusal of other sites and the stale mark are added round it.

mod audit;
mod caller;
mod cross_site;
pub mod drive;
mod error;
mod extract;
mod health;
mod plain;
mod proxy;
mod request;
mod reservation;
mod server;
mod stale;
mod stall;
mod streams;

pub use audit::{AuditDetail, record_admin_changes};
pub use caller::{Admin, SESSION_COOKIE, SignedIn, cookie, set_session_cookie, token};
pub use error::{ApiError, ApiResult};
pub use extract::{Anyone, Client, Json, Paging, Path, Query, Stopping, StrangersJson};
pub use request::is_visit_to_a_page;
pub use reservation::Reservation;
pub use ringbox_proto::limits::http as limits;
pub use server::{serve, serve_redirects};
pub use stale::{refuse_if_stale, refuse_if_stale_and_empty};
