//! The `Upload-Metadata` header of tus, which lists keys, each with a space and its value in base64.

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD};
use jiff::Timestamp;
use ringbox_node_http::{ApiError, ApiResult};
use ringbox_services::drive::{DrivePath, Name};

pub fn invalid(message: impl Into<String>) -> ApiError {
    ApiError::bad_request("invalid", message)
}

fn value_of(metadata: &str, key: &str) -> ApiResult<Option<String>> {
    let mut pairs = metadata.split(',').filter_map(|pair| pair.trim().split_once(' '));
    let Some((_, encoded)) = pairs.find(|(name, _)| *name == key) else { return Ok(None) };
    let bytes = BASE64_STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).ok();
    let text = bytes.and_then(|bytes| String::from_utf8(bytes).ok());
    text.map(Some)
        .ok_or_else(|| invalid(format!("`{key}` in Upload-Metadata must be UTF-8 in base64")))
}

pub fn destination(metadata: &str) -> ApiResult<DrivePath> {
    match (value_of(metadata, "path")?, value_of(metadata, "filename")?) {
        (Some(path), _) => Ok(path.parse()?),
        (None, Some(name)) => Ok(DrivePath::root().join(Name::new(&name)?)),
        (None, None) => Err(invalid("say where the file goes, as `path` in Upload-Metadata")),
    }
}

pub fn modified(metadata: &str) -> ApiResult<Option<Timestamp>> {
    let time = value_of(metadata, "modified")?.map(|text| text.parse()).transpose();
    time.map_err(|_| invalid("`modified` in Upload-Metadata must be like 2024-05-01T12:00:00Z"))
}
