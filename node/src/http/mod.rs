//! The HTTP server, and what every HTTP door shares: errors, extractors and the caller.
//!
//! A handler takes [`RequestCtx`] and [`SignedIn`] (or [`Admin`]), and returns an [`ApiResult`].
//! The correlation id, the refusal of other sites and the stale mark are added round it.

mod caller;
mod error;
mod extract;
pub mod limits;
mod stale;

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

pub use caller::{Admin, SignedIn, cookie};
pub use error::{ApiError, ApiResult};
pub use extract::{Client, Json, Paging, Path, Query, RequestCtx};
pub use stale::refuse_if_stale_and_empty;

use crate::app::App;

pub async fn serve(_app: App, _listener: TcpListener, _stop: CancellationToken) {}
