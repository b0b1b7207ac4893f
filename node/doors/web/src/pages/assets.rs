//! The scripts, styles and pictures that `build.rs` embeds.
//!
//! Their addresses hold a hash of them all, so a browser keeps them for good and still never runs
//! an old one after an upgrade.

use axum::http::header;
use axum::response::{IntoResponse, Response};
use ringbox_node_http::{ApiError, ApiResult, Path};

include!(concat!(env!("OUT_DIR"), "/web_assets.rs"));

/// What comes before an asset's path in its address.
pub fn base() -> String {
    format!("/assets/{VERSION}")
}

/// The modules that every page needs, and those in `folder`.
pub fn modules(folder: &str) -> Vec<&'static str> {
    let is_wanted = |path: &&str| {
        let top = path.split('/').next().unwrap_or_default();
        path.ends_with(".js") && ["lib", "frame", folder].contains(&top)
    };
    FILES.iter().map(|(path, _)| *path).filter(is_wanted).collect()
}

pub async fn serve(Path((version, path)): Path<(String, String)>) -> ApiResult<Response> {
    // During an upgrade, a page from one release may ask a node of another.
    file(&path, if version == VERSION { "max-age=31536000, immutable" } else { "no-store" })
}

/// A worker is known by its address, and serves only the pages below it. So this one has no hash.
pub async fn service_worker() -> ApiResult<Response> {
    file("app/worker.js", "no-store")
}

fn file(path: &str, caching: &'static str) -> ApiResult<Response> {
    let (_, bytes) = FILES
        .iter()
        .find(|(name, _)| *name == path)
        .ok_or_else(|| ApiError::not_found("there is no such asset; load the page again"))?;
    let kind = mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream");
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CACHE_CONTROL, caching),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    Ok((headers, *bytes).into_response())
}
