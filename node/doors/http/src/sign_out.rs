//! The session's cookies, and the end of a sign-out that a page began while its node was away.
//!
//! A script cannot delete the session's cookie. So a page that reaches no node sets a second
//! cookie, the mark. The first node to get both ends the session, and deletes them.

use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use ringbox_node_base::App;
use ringbox_services::auth::SignInError;
use ringbox_store::Ctx;

use super::{Client, SESSION_COOKIE, cookie};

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
