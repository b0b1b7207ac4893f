//! The web door: the JSON API, the pages that use it, and the documents that other programs fetch.

mod api;
mod mail_programs;
mod metrics;
mod mta_sts;
mod pages;

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use ringbox_node_base::App;
use ringbox_node_http::record_admin_changes;

pub use api::raw::answer_peers;

/// Has the fallback for the whole HTTP server.
pub fn routes(app: &App) -> Router<App> {
    Router::new()
        .route("/metrics", get(metrics::serve))
        .route("/.well-known/mta-sts.txt", get(mta_sts::serve))
        .merge(api::routes().route_layer(from_fn_with_state(app.clone(), record_admin_changes)))
        .merge(mail_programs::routes())
        .merge(pages::routes())
}
