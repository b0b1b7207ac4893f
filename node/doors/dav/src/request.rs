//! A WebDAV request whose caller and path have been checked, and its headers.

use axum::http::{StatusCode, request::Parts};
use ringbox_node_base::App;
use ringbox_node_http::drive::guard_from;
use ringbox_node_http::{ApiError, ApiResult};
use ringbox_services::drive::{DrivePath, DriveSpace, Entry, Error, Guard};

use super::href;

pub(super) struct Dav {
    app: App,
    pub drive: DriveSpace,
    pub parts: Parts,
    pub path: DrivePath,
    /// HTTP's conditions, and the lock tokens that `If` submits.
    pub guard: Guard,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Depth {
    Zero,
    One,
    Infinity,
}

impl Dav {
    pub fn new(app: App, drive: DriveSpace, parts: Parts) -> ApiResult<Self> {
        let path = match href::parse(parts.uri.path(), "") {
            // Finder looks for names that cannot exist here, such as "Icon\r".
            Err(error) if matches!(parts.method.as_str(), "GET" | "HEAD" | "PROPFIND") => {
                return Err(ApiError::not_found(error.message));
            }
            path => path?.unwrap_or_default(),
        };
        let guard = Guard { parent_must_exist: true, ..guard_from(&parts.headers) };
        Ok(Self { app, drive, parts, path, guard })
    }

    pub fn now_ms(&self) -> i64 {
        self.app.store.now_ms()
    }

    pub fn date_ms(&self) -> i64 {
        self.app.store.date_ms()
    }

    pub fn header(&self, name: &str) -> ApiResult<Option<&str>> {
        let value = self.parts.headers.get(name).map(|value| str::from_utf8(value.as_bytes()));
        value.transpose().map_err(|_| bad_header(name, "UTF-8 text"))
    }

    pub fn depth(&self) -> ApiResult<Depth> {
        match self.header("depth")? {
            Some("0") => Ok(Depth::Zero),
            Some("1") => Ok(Depth::One),
            None => Ok(Depth::Infinity),
            Some(text) if text.eq_ignore_ascii_case("infinity") => Ok(Depth::Infinity),
            Some(_) => Err(bad_header("Depth", "0, 1 or infinity")),
        }
    }

    /// For the methods that take a folder alone or with all it holds.
    pub fn is_deep(&self) -> ApiResult<bool> {
        match self.depth()? {
            Depth::One => Err(bad_header("Depth", "0 or infinity for this method")),
            depth => Ok(depth == Depth::Infinity),
        }
    }

    /// The path of a URL in a header, if it is one of this drive.
    pub fn resolve(&self, url: &str) -> ApiResult<Option<DrivePath>> {
        href::parse(url, self.header("host")?.unwrap_or_default())
    }

    pub fn destination(&self) -> ApiResult<Option<DrivePath>> {
        let elsewhere = || {
            let message = "the destination must be under /dav/ on the host that the request is for";
            ApiError::new(StatusCode::BAD_GATEWAY, "foreign_destination", message)
        };
        let url = self.header("destination")?;
        url.map(|url| self.resolve(url)?.ok_or_else(elsewhere)).transpose()
    }

    /// `None` only if it is certain that nothing is there.
    pub async fn entry_at(&self, path: &DrivePath) -> ApiResult<Option<Entry>> {
        match self.drive.stat(path).await {
            Err(Error::NotFound(_)) => Ok(None),
            entry => Ok(Some(entry?)),
        }
    }
}

pub(super) fn bad_header(name: &str, wanted: &str) -> ApiError {
    ApiError::bad_request("invalid_header", format!("the header {name} must be {wanted}"))
}
