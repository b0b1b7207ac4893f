//! The JSON API, under `/api/v1`. Each area gives its routes with paths from there on.

/// Gives a module its `routes()`. Handlers of one path are joined by `&`.
macro_rules! route_table {
    ($($($plain:ident)&+),* $(; at any depth: $($($deep:ident)&+),+)?) => {
        pub(super) fn routes() -> utoipa_axum::router::OpenApiRouter<ringbox_node_base::App> {
            utoipa_axum::router::OpenApiRouter::default()
                $(.routes(utoipa_axum::routes!($($plain),+)))*
                $($(.merge(super::at_any_depth(utoipa_axum::routes!($($deep),+))))+)?
        }
    };
}

mod account;
mod admin;
mod backups;
mod care;
mod drive;
mod export;
mod groups;
mod importing;
mod kv;
mod mail;
mod monitor;
mod openapi;
mod outbox;
mod people;
pub mod raw;
mod reports;
mod reset;
mod ring;
mod rules;
mod sign_ins;
mod writing;

use axum::Router;
use axum::http::header;
use axum::routing::{any, get};
use bytes::Bytes;
use ringbox_node_base::App;
use ringbox_node_http::ApiError;
use utoipa_axum::router::OpenApiRouter;

const BASE: &str = "/api/v1";

pub fn routes() -> Router<App> {
    let (router, description) = OpenApiRouter::default()
        .merge(account::routes())
        .merge(sign_ins::routes())
        .merge(admin::routes())
        .merge(people::routes())
        .merge(reset::routes())
        .merge(export::routes())
        .merge(ring::routes())
        .merge(care::routes())
        .merge(backups::routes())
        .merge(monitor::routes())
        .merge(raw::routes())
        .merge(kv::routes())
        .merge(drive::routes())
        .merge(mail::routes())
        .merge(writing::routes())
        .merge(importing::routes())
        .merge(rules::routes())
        .merge(groups::routes())
        .merge(reports::routes())
        .merge(outbox::routes())
        .merge(crate::mail_programs::api_routes())
        .split_for_parts();
    let document = Bytes::from(openapi::document(&description).to_string());
    let describe = || async { ([(header::CONTENT_TYPE, "application/json")], document) };
    let no_route = || async {
        ApiError::not_found(format!("there is no such route; {BASE}/openapi.json lists them all"))
    };
    Router::new()
        .nest(BASE, router.route("/openapi.json", get(describe)))
        .route("/api/{*rest}", any(no_route))
}
