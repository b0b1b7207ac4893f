//! A request, described so that it can be sent to one node after another.

use std::fmt::Display;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde::Serialize;

use crate::{Error, RemotePath, Result};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Gives a body's bytes from their start, once for each attempt.
pub(crate) type OpenBody = Arc<dyn Fn() -> BoxStream<'static, Result<Bytes>> + Send + Sync>;

#[derive(Clone)]
pub(crate) enum Body {
    Empty,
    Whole(Bytes),
    Streamed(OpenBody),
}

/// A request of a route under `/api/v1`. A mistake in building it is reported when it is sent.
#[must_use]
#[derive(Clone)]
pub struct Request {
    pub(crate) method: Method,
    /// What stands between the node's URL and the route.
    pub(crate) base: &'static str,
    pub(crate) route: String,
    pub(crate) query: Vec<(&'static str, String)>,
    pub(crate) headers: Vec<(&'static str, String)>,
    pub(crate) body: Body,
    pub(crate) repeatable: bool,
    pub(crate) mistake: Option<Error>,
}

impl Request {
    /// `route` is the fixed start, such as `/files`. What users type goes in by [`Self::name`] or
    /// [`Self::path`], which encode it.
    pub fn new(method: Method, route: &str) -> Self {
        Self {
            repeatable: method.is_safe(),
            method,
            base: "/api/v1",
            route: route.to_owned(),
            query: Vec::new(),
            headers: Vec::new(),
            body: Body::Empty,
            mistake: None,
        }
    }

    pub fn get(route: &str) -> Self {
        Self::new(Method::GET, route)
    }

    pub fn put(route: &str) -> Self {
        Self::new(Method::PUT, route)
    }

    pub fn post(route: &str) -> Self {
        Self::new(Method::POST, route)
    }

    pub fn patch(route: &str) -> Self {
        Self::new(Method::PATCH, route)
    }

    pub fn delete(route: &str) -> Self {
        Self::new(Method::DELETE, route)
    }

    /// For a route that is not under `/api/v1`, such as `/ca.pem`.
    pub(crate) fn outside_api(self) -> Self {
        Self { base: "", ..self }
    }

    /// Adds one segment to the route. A slash in it is encoded.
    pub fn name(mut self, name: impl Display) -> Self {
        let name = name.to_string();
        // A URL drops these, however they are encoded, and would name something else.
        if matches!(name.as_str(), "" | "." | "..") {
            self.mistake = Some(Error::Invalid(format!("{name:?} cannot be a name")));
        }
        self.route.push('/');
        self.route.extend(utf8_percent_encode(&name, RESERVED));
        self
    }

    /// Adds a path in the drive to the route.
    pub fn path(mut self, path: &RemotePath) -> Self {
        if path.names().is_empty() {
            self.route.push('/');
        }
        path.names().iter().fold(self, Self::name)
    }

    pub fn query(mut self, key: &'static str, value: impl Display) -> Self {
        self.query.push((key, value.to_string()));
        self
    }

    /// Adds the parameter if it has a value.
    pub fn query_if(self, key: &'static str, value: Option<impl Display>) -> Self {
        value.into_iter().fold(self, |request, value| request.query(key, value))
    }

    pub fn header(mut self, name: &'static str, value: impl Display) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn json(mut self, body: &impl Serialize) -> Self {
        match serde_json::to_vec(body) {
            Ok(bytes) => self.body = Body::Whole(bytes.into()),
            Err(cause) => self.mistake = Some(Error::Invalid(format!("cannot send it: {cause}"))),
        }
        self.header("content-type", "application/json")
    }

    pub fn body(self, bytes: impl Into<Bytes>) -> Self {
        Self { body: Body::Whole(bytes.into()), ..self }
    }

    /// A body of `length` bytes that is not held in memory. `open` is called for each attempt.
    pub fn streamed(
        self,
        length: u64,
        open: impl Fn() -> BoxStream<'static, Result<Bytes>> + Send + Sync + 'static,
    ) -> Self {
        Self { body: Body::Streamed(Arc::new(open)), ..self }.header("content-length", length)
    }

    /// Says that doing it twice does no harm, so that it goes on to the next node even when the
    /// last may have carried it out. Reads are repeatable already.
    pub fn repeatable(self) -> Self {
        Self { repeatable: true, ..self }
    }
}
