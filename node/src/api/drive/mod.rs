//! The drive routes, and what other doors need to take and send files the same way.

mod archive;
mod download;
mod error;
mod files;
mod folders;
mod links;
mod media;
mod range;
mod replies;
mod request;
mod search;
mod shares;
mod trash;
mod tus;
mod tus_metadata;
mod usage;
mod versions;
mod visitors;
mod zip;

use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};

pub use download::{http_date, send_file};
pub use media::{Showing, content_headers, content_type};
pub use request::{MyDrive, guard_from, refuse_partial_put};

use crate::app::App;

pub fn routes() -> OpenApiRouter<App> {
    let areas = [
        files::routes(),
        folders::routes(),
        search::routes(),
        links::routes(),
        tus::routes(),
        trash::routes(),
        versions::routes(),
        usage::routes(),
        shares::routes(),
        visitors::routes(),
        zip::routes(),
    ];
    areas.into_iter().fold(OpenApiRouter::new(), OpenApiRouter::merge)
}

/// Serves routes documented as `…/{path}` for paths of any depth, the root among them. OpenAPI has
/// no way to write that.
fn at_any_depth(routes: UtoipaMethodRouter<App>) -> OpenApiRouter<App> {
    let methods = routes.2.clone();
    let bases: Vec<_> = routes.1.paths.keys().map(|path| path.replace("/{path}", "")).collect();
    let mut router =
        OpenApiRouter::with_openapi(OpenApiRouter::new().routes(routes).into_openapi());
    for base in bases {
        for rest in ["", "/", "/{*path}"] {
            router = router.route(&format!("{base}{rest}"), methods.clone());
        }
    }
    router
}
