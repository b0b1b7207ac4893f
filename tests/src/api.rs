//! HTTP requests to one node, as one user.

use std::fmt::{self, Write};
use std::path::Path;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use reqwest::header::HeaderMap;
use reqwest::{Body, Client, Method, RequestBuilder, redirect};
use serde_json::{Value, json};

use crate::DEADLINE;

/// How much of a body a failure shows.
const SHOWN_BYTES: usize = 2000;

/// A client that follows no redirect, uses no proxy and trusts only the authority in the file `ca`.
pub fn http_client(ca: Option<&Path>) -> Client {
    #[allow(deprecated, reason = "the provider that Ringbox itself uses")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let ca = ca.map(|path| reqwest::Certificate::from_pem(&std::fs::read(path).unwrap()).unwrap());
    let builder = Client::builder().no_proxy().redirect(redirect::Policy::none());
    // By default a body that a slow node leaves unread for 30 s would end the request before that.
    builder.tls_certs_only(ca).read_timeout(DEADLINE).tcp_user_timeout(DEADLINE).build().unwrap()
}

/// Percent-encodes a drive path for a URL, keeping its slashes.
pub fn encode_path(path: &str) -> String {
    path.bytes().fold(String::new(), |mut encoded, byte| {
        if byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) {
            encoded.push(byte.into());
        } else {
            write!(encoded, "%{byte:02X}").unwrap();
        }
        encoded
    })
}

/// An account that is signed in.
#[derive(Clone, Debug)]
pub struct User {
    pub name: String,
    pub password: String,
    pub token: String,
}

impl User {
    pub fn address(&self) -> String {
        format!("{}@{}", self.name, crate::DOMAIN)
    }
}

/// Makes requests of one node. Routes are under `/api/v1`, except with [`Api::at_root`].
#[derive(Clone, Debug)]
pub struct Api {
    client: Client,
    url: String,
    token: Option<String>,
}

impl Api {
    /// Not signed in.
    pub fn new(client: Client, url: &str) -> Self {
        Self { client, url: url.to_owned(), token: None }
    }

    #[must_use]
    pub fn with_token(self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self }
    }

    pub fn get(&self, route: &str) -> Request {
        self.request("GET", route)
    }

    pub fn head(&self, route: &str) -> Request {
        self.request("HEAD", route)
    }

    pub fn put(&self, route: &str) -> Request {
        self.request("PUT", route)
    }

    pub fn post(&self, route: &str) -> Request {
        self.request("POST", route)
    }

    pub fn delete(&self, route: &str) -> Request {
        self.request("DELETE", route)
    }

    pub fn request(&self, method: &str, route: &str) -> Request {
        self.at_root(method, &format!("/api/v1{route}"))
    }

    /// A request for any path, such as `/dav/` or `/readyz`.
    pub fn at_root(&self, method: &str, path: &str) -> Request {
        let method = Method::from_bytes(method.as_bytes()).unwrap();
        let builder = self.client.request(method, format!("{}{path}", self.url));
        Request(match &self.token {
            Some(token) => builder.bearer_auth(token),
            None => builder,
        })
    }

    pub async fn log_in(&self, name: &str, password: &str) -> User {
        let reply = self.post("/login").json(json!({"username": name, "password": password})).await;
        let token = reply.expect(200).json()["token"].as_str().expect("no token").to_owned();
        User { name: name.to_owned(), password: password.to_owned(), token }
    }

    /// Makes an account and signs it in.
    pub async fn sign_up(&self, name: &str) -> User {
        let password = format!("correct-horse-{name}-battery");
        let body = json!({"username": name, "password": password});
        self.post("/signup").json(body).await.expect(201);
        self.log_in(name, &password).await
    }
}

/// Await it to get the [`Reply`]. That panics if the node does not answer; [`Self::try_send`] does not.
#[must_use]
#[derive(Debug)]
pub struct Request(pub RequestBuilder);

impl Request {
    pub fn header(self, name: &str, value: impl AsRef<str>) -> Self {
        Self(self.0.header(name, value.as_ref()))
    }

    pub fn query(self, name: &str, value: impl fmt::Display) -> Self {
        Self(self.0.query(&[(name, value.to_string())]))
    }

    pub fn basic_auth(self, name: &str, password: &str) -> Self {
        Self(self.0.basic_auth(name, Some(password)))
    }

    pub fn body(self, body: impl Into<Body>) -> Self {
        Self(self.0.body(body))
    }

    pub fn json(self, body: Value) -> Self {
        Self(self.0.json(&body))
    }

    pub async fn try_send(self) -> reqwest::Result<Reply> {
        let (client, request) = self.0.build_split();
        let request = request?;
        let asked = format!("{} {}", request.method(), request.url());
        let response = client.execute(request).await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Ok(Reply { status, headers, body: response.bytes().await?, asked })
    }
}

impl IntoFuture for Request {
    type Output = Reply;
    type IntoFuture = BoxFuture<'static, Reply>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async { self.try_send().await.expect("the node did not answer") })
    }
}

#[derive(Clone)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
    asked: String,
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert!(self.status == status, "expected {status}, but {self:?}");
        self
    }

    /// Asserts an error's status and its code.
    #[track_caller]
    pub fn expect_error(self, status: u16, code: &str) -> Self {
        assert!(self.status == status && self.json()["error"] == code, "not {code}: {self:?}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_slice(&self.body) {
            Ok(value) => value,
            Err(error) => panic!("not JSON ({error}): {self:?}"),
        }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn is_stale(&self) -> bool {
        self.header("ringbox-stale") == Some("true")
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = String::from_utf8_lossy(&self.body[..self.body.len().min(SHOWN_BYTES)]);
        let id = self.header("x-correlation-id").unwrap_or("none");
        write!(f, "{} gave {} (correlation id {id}): {shown}", self.asked, self.status)
    }
}
