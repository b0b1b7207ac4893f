//! The Ringbox client. It speaks only the HTTP API, to whichever of its nodes answers.
//!
//! ```no_run
//! use ringbox::{Client, Request};
//!
//! # async fn example() -> ringbox::Result<()> {
//! let client = Client::new("http://10.0.0.1:8101,http://10.0.0.2:8101".parse()?, None)?;
//! let client = client.with_token("the token of a login")?;
//! let value = client.bytes(&Request::get("/kv").name("settings").name("colour")).await?;
//! # Ok(())
//! # }
//! ```
//!
//! - [`Client`] sends a [`Request`], and fails over along its [`Nodes`].
//! - [`Client::upload`] and [`Client::download`] move files of any size.
//! - [`cli`] is the `ringbox` program.

pub mod cli;
mod client;
mod drive;
mod error;
mod nodes;
mod path;
mod reply;
mod request;
mod transfer;

pub use client::Client;
pub use error::{Error, Refusal, Result};
pub use nodes::Nodes;
pub use path::RemotePath;
pub use reply::{Reply, decode};
pub use request::Request;
pub use transfer::{Progress, Replace, Source};

/// Never run. It stops compiling if a type or a future can no longer be sent to another thread,
/// which no signature shows, and which programs rely on all the same.
#[cfg(test)]
fn _stays_fit_for_threads(
    client: &Client,
    request: &Request,
    path: &RemotePath,
    reply: &mut Reply,
) {
    fn shared<T: Send + Sync + Unpin>() {}
    fn sent(_: impl Send) {}
    shared::<(Client, Request, Reply, Error, Refusal, Nodes, RemotePath, Source, Replace)>();
    sent((client.send(request), client.json(request), client.bytes(request), reply.json()));
    sent((client.all_pages(request, ""), client.stat(path), client.list(path)));
}
