//! Who a request is from: a bearer token, Basic auth or the session cookie.
//!
//! A script cannot delete that cookie. So a page that signs out and reaches no node sets a second
//! cookie, the mark. The first node to get both ends the session, and deletes them.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ringbox_node_base::App;
use ringbox_services::auth::{Caller, SignInError};
use ringbox_store::Ctx;

use super::audit::Actor;
use super::extract::extension;
use super::{ApiError, ApiResult, Client};

pub const SESSION_COOKIE: &str = "ringbox_session";

/// The signed-in caller, with the node and the request's context; 401 if there is none. A page that
/// redirects instead takes `Result<SignedIn, ApiError>` and looks at the error's status.
pub struct SignedIn {
    pub app: App,
    pub ctx: Ctx,
    pub caller: Caller,
}

impl FromRequestParts<App> for SignedIn {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let ctx: Ctx = extension(parts)?;
        let caller = match credential(&parts.headers) {
            Some(Credential::Token(token)) => app.auth.check_token(&ctx, token).await?,
            Some(Credential::Password { user, password }) => {
                let client: Client = extension(parts)?;
                app.auth.check_password(&ctx, &user, &password, client.address).await?
            }
            None => {
                let message = "sign in first: send a bearer token, Basic auth or the cookie";
                return Err(ApiError::unauthorized("not_signed_in", message));
            }
        };
        Ok(Self { app: app.clone(), ctx, caller })
    }
}

/// A signed-in admin; 401 or 403 for anyone else.
pub struct Admin {
    pub app: App,
    pub ctx: Ctx,
    pub caller: Caller,
}

impl FromRequestParts<App> for Admin {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let SignedIn { app, ctx, caller } = SignedIn::from_request_parts(parts, app).await?;
        caller.require_admin()?;
        if let Some(Actor(name)) = parts.extensions.get() {
            name.get_or_init(|| caller.account().name.clone());
        }
        Ok(Self { app, ctx, caller })
    }
}

/// The value of the request's first cookie of this name.
pub fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    // As bytes, since another program on this host may have set a cookie that is not ASCII.
    let lines = headers.get_all(header::COOKIE).iter();
    lines
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'))
        .find_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(name)?.strip_prefix('='))
}

/// The session's token or API token that the request comes with. It has not been checked.
pub fn token(headers: &HeaderMap) -> Option<&str> {
    match credential(headers)? {
        Credential::Token(token) => Some(token),
        Credential::Password { .. } => None,
    }
}

#[derive(Debug, PartialEq, Eq)]
enum Credential<'a> {
    Token(&'a str),
    Password { user: String, password: String },
}

fn credential(headers: &HeaderMap) -> Option<Credential<'_>> {
    let Some(authorization) = headers.get(header::AUTHORIZATION) else {
        return cookie(headers, SESSION_COOKIE).map(Credential::Token);
    };
    let (scheme, value) = authorization.to_str().ok()?.trim().split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(Credential::Token(value.trim()));
    }
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    // Older programs, Windows among them, send Latin-1 (RFC 7617, appendix B.2).
    let text = String::from_utf8(BASE64_STANDARD.decode(value.trim()).ok()?)
        .unwrap_or_else(|error| error.into_bytes().into_iter().map(char::from).collect());
    let (user, password) = text.split_once(':')?;
    Some(Credential::Password { user: user.to_owned(), password: password.to_owned() })
}

/// The web door's `assets/frame/sign-out.js` sets it.
const MARK_COOKIE: &str = "ringbox_signed_out";

/// `Lax`, so that a link to a page of the drive finds its user signed in.
fn set_cookie(name: &str, value: &str, seconds: u32, client: Client) -> (HeaderName, String) {
    let secure = if client.secure { "; Secure" } else { "" };
    let attributes = format!("Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}");
    (header::SET_COOKIE, format!("{name}={value}; {attributes}"))
}

/// With no seconds, it deletes the cookie.
pub fn set_session_cookie(token: &str, seconds: u32, client: Client) -> [(HeaderName, String); 1] {
    [set_cookie(SESSION_COOKIE, token, seconds, client)]
}

/// A request that came with the mark.
pub(super) struct Marked {
    is_ended: bool,
    client: Client,
}

impl Marked {
    /// Ends the session of a marked request, and takes its cookies away from it.
    pub async fn end_session(app: &App, request: &mut HeaderMap, client: Client) -> Option<Self> {
        cookie(request, MARK_COOKIE)?;
        let token = cookie(request, SESSION_COOKIE).unwrap_or_default().to_owned();
        request.remove(header::COOKIE);
        let ended = app.auth.sign_out(&Ctx::strict(), &token).await;
        Some(Self { is_ended: !matches!(ended, Err(SignInError::Unavailable(_))), client })
    }

    /// A reply that starts a new session must delete the mark in any case, or that would end too.
    pub fn delete_cookies(self, reply: &mut HeaderMap) {
        let mut set = reply.get_all(header::SET_COOKIE).iter();
        let names: &[&str] = if set.any(|it| it.as_bytes().starts_with(SESSION_COOKIE.as_bytes())) {
            &[MARK_COOKIE]
        } else if self.is_ended {
            &[SESSION_COOKIE, MARK_COOKIE]
        } else {
            &[]
        };
        for name in names {
            let (header, value) = set_cookie(name, "", 0, self.client);
            if let Ok(value) = HeaderValue::try_from(value) {
                reply.append(header, value);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use axum::http::{HeaderName, HeaderValue};

    use super::*;

    fn headers(name: HeaderName, value: &[u8]) -> HeaderMap {
        HeaderMap::from_iter([(name, HeaderValue::from_bytes(value).unwrap())])
    }

    #[test]
    fn basic_auth_is_read_as_utf8_or_latin1() {
        for pair in ["ann:cl\u{e9}:1".as_bytes(), b"ann:cl\xe9:1"] {
            let value = format!("basic {}", BASE64_STANDARD.encode(pair));
            assert_eq!(
                credential(&headers(header::AUTHORIZATION, value.as_bytes())),
                Some(Credential::Password { user: "ann".into(), password: "cl\u{e9}:1".into() })
            );
        }
    }

    #[test]
    fn the_cookie_is_found_among_foreign_ones() {
        let line = b"a=\xff; ringbox_session_2=no; ringbox_session=yes";
        assert_eq!(credential(&headers(header::COOKIE, line)), Some(Credential::Token("yes")));
    }
}
