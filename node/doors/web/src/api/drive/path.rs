//! The drive path that a request names, in its URL, its query or its body.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use ringbox_node_base::App;
use ringbox_node_http::drive::MyDrive;
use ringbox_node_http::{ApiError, ApiResult, Path};
use ringbox_services::drive::{DrivePath, DriveSpace};
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct PathParameter {
    /// Names with slashes between them; nothing for the root.
    #[serde(default)]
    path: String,
}

/// The drive path that a URL ends with.
pub(super) struct UrlPath(pub DrivePath);

impl FromRequestParts<App> for UrlPath {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let Path(PathParameter { path }) = Path::from_request_parts(parts, app).await?;
        Ok(Self(DrivePath::from_names(path.split('/'))?))
    }
}

/// The caller's drive, and the [`UrlPath`] in it.
pub(super) struct AtPath(pub DriveSpace, pub DrivePath);

impl FromRequestParts<App> for AtPath {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let MyDrive(drive) = MyDrive::from_request_parts(parts, app).await?;
        Ok(Self(drive, UrlPath::from_request_parts(parts, app).await?.0))
    }
}

/// A path from a query or a body, where none means the root.
pub(super) fn path_or_root(text: Option<&str>) -> ApiResult<DrivePath> {
    Ok(text.filter(|text| !text.is_empty()).unwrap_or("/").parse()?)
}
