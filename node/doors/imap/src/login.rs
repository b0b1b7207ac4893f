//! Takes a user name and a password from LOGIN or AUTHENTICATE PLAIN, never in the clear.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use imap_types::auth::AuthMechanism;
use ringbox_node_base::listen::sasl::{self, Credentials};

use super::connection::Connection;
use super::limits;
use super::outcome::{Failure, Outcome};

pub fn login(link: &Connection, username: &[u8], password: &[u8]) -> Outcome<Credentials> {
    require_privacy(link)?;
    // Older programs send Latin-1.
    let text = |bytes: &[u8]| match str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    };
    Ok(Credentials { username: text(username), password: text(password) })
}

/// `initial` is the response that came with the command (RFC 4959).
pub async fn authenticate(
    link: &mut Connection,
    mechanism: &AuthMechanism<'static>,
    initial: Option<Vec<u8>>,
) -> Outcome<Credentials> {
    require_privacy(link)?;
    if *mechanism != AuthMechanism::Plain {
        return Err(Failure::no("CANNOT", "the only mechanism is PLAIN"));
    }
    let response = match initial {
        Some(response) => response,
        None => {
            link.ask_for_more("").await?;
            let line = link.line(limits::COMMAND_BYTES_BEFORE_LOGIN).await?;
            if line.text == "*" {
                return Err(Failure::bad("authentication was cancelled"));
            }
            let response = BASE64_STANDARD.decode(&line.text).ok().filter(|_| !line.too_long);
            response.ok_or_else(|| Failure::bad("the response is too long, or is not base64"))?
        }
    };
    sasl::plain(&response).ok_or_else(|| {
        let why = "the PLAIN response is malformed, or asks to act as someone else";
        Failure::no("AUTHENTICATIONFAILED", why)
    })
}

fn require_privacy(link: &Connection) -> Outcome<()> {
    match link.stream().is_private() {
        true => Ok(()),
        false => Err(Failure::no("PRIVACYREQUIRED", "use STARTTLS before logging in")),
    }
}
