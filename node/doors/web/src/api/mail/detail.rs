//! The JSON of one message, written a piece at a time if the message is large.
//!
//! Escapes can make a text six times as long, which a small node could not hold whole.

use std::convert::Infallible;
use std::iter;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use ringbox_node_http::{ApiError, ApiResult, Json};
use ringbox_proto::api::mail::MessageDetail;
use ringbox_services::mail::{MemoryPermit, limits};
use serde_json::Value;

const PIECE_BYTES: usize = 64 << 10;

/// `permit` is kept until the last piece has been made.
pub(super) fn reply(mut detail: MessageDetail, permit: MemoryPermit) -> ApiResult<Response> {
    let bytes = detail.text.len() + detail.html.as_ref().map_or(0, String::len);
    if bytes as u64 <= limits::SMALL_MESSAGE_BYTES {
        return Ok(Json(detail).into_response());
    }
    let long = [("text", Some(std::mem::take(&mut detail.text))), ("html", detail.html.take())];
    let long: Vec<_> = long.into_iter().filter_map(|(name, text)| Some((name, text?))).collect();
    let mut rest = serde_json::to_value(detail).map_err(ApiError::internal)?;
    if let Value::Object(fields) = &mut rest {
        fields.retain(|name, _| long.iter().all(|(long, _)| name != long));
    }
    // The long fields go in before the closing brace.
    let mut start = rest.to_string();
    start.pop();
    let fields = long.into_iter().flat_map(|(name, text)| {
        iter::once(format!(",\"{name}\":\"")).chain(escaped(text)).chain(["\"".to_owned()])
    });
    let pieces = iter::once(start).chain(fields).chain(["}".to_owned()]).map(move |piece| {
        let _kept = &permit;
        Ok::<_, Infallible>(piece)
    });
    let body = Body::from_stream(futures_util::stream::iter(pieces));
    Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
}

/// The inside of a JSON string.
fn escaped(text: String) -> impl Iterator<Item = String> {
    let mut at = 0;
    iter::from_fn(move || {
        let piece = &text[at..text.floor_char_boundary(at + PIECE_BYTES)];
        at += piece.len();
        let quoted = Value::from(piece).to_string();
        (!piece.is_empty()).then(|| quoted[1..quoted.len() - 1].to_owned())
    })
}
