//! The drive routes.

pub(super) mod archive;
mod files;
mod folders;
mod links;
mod path;
mod replies;
mod search;
mod shares;
mod trash;
mod tus;
mod tus_metadata;
mod usage;
mod visitors;
mod zip;

use ringbox_node_base::App;
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};

pub fn routes() -> OpenApiRouter<App> {
    let areas = [
        files::routes(),
        folders::routes(),
        search::routes(),
        links::routes(),
        tus::routes(),
        trash::routes(),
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
