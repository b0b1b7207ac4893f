//! The XML of requests and replies.

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use http_body_util::LengthLimitError;
use ringbox_proto::limits::dav::BODY_BYTES;

use super::element;
pub(super) use super::element::{DAV, Element, Name};
use ringbox_node_http::{ApiError, ApiResult};

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n";
pub(super) const MULTISTATUS_END: &str = "</D:multistatus>\n";

impl Element {
    /// A request's body must be this element of the `DAV:` namespace.
    pub fn require(&self, local: &str) -> ApiResult<()> {
        let is_wanted = self.name.is(DAV, local);
        is_wanted.then_some(()).ok_or_else(|| invalid(format!("its root must be DAV:{local}")))
    }
}

/// The root element of a request's body, or `None` if the body is empty.
pub(super) async fn read(body: Body) -> ApiResult<Option<Element>> {
    let bytes = axum::body::to_bytes(body, BODY_BYTES).await.map_err(|error| {
        if error.into_inner().is::<LengthLimitError>() {
            ApiError::too_large(format!("a body of XML can be {} KiB at most", BODY_BYTES >> 10))
        } else {
            invalid("it was cut off")
        }
    })?;
    element::document(&bytes).map_err(invalid)
}

pub(super) fn invalid(cause: impl std::fmt::Display) -> ApiError {
    let message = format!("the body is not the XML that this method takes: {cause}");
    ApiError::bad_request("invalid_xml", message)
}

/// The start of a reply whose root is this element of `DAV:`, which has the prefix `D` throughout.
pub(super) fn opening(root: &str) -> String {
    format!("{DECLARATION}<D:{root} xmlns:D=\"{DAV}\">")
}

pub(super) fn reply(status: StatusCode, xml: impl Into<Body>) -> Response {
    (status, [(header::CONTENT_TYPE, "application/xml; charset=utf-8")], xml.into()).into_response()
}

/// A refusal that names the precondition which failed (RFC 4918 §16).
pub(super) fn refusal(status: StatusCode, precondition: &str) -> Response {
    reply(status, format!("{}<D:{precondition}/></D:error>\n", opening("error")))
}

/// One entry of a multistatus, with its properties by status. Empty groups are left out.
pub(super) fn response(href: &str, groups: &[(StatusCode, &str)]) -> String {
    let propstat = |(status, properties): &(StatusCode, &str)| {
        let status = format!("<D:status>HTTP/1.1 {status}</D:status>");
        format!("<D:propstat><D:prop>{properties}</D:prop>{status}</D:propstat>")
    };
    let mut all: String = groups.iter().filter(|group| !group.1.is_empty()).map(propstat).collect();
    if all.is_empty() {
        all = propstat(&(StatusCode::OK, ""));
    }
    format!("<D:response><D:href>{href}</D:href>{all}</D:response>\n")
}
