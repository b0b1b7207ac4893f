//! Reading one command line.
//!
//! smtp-proto reads the verbs and the parameters. The paths are read here, since it refuses forms
//! that real senders use (no brackets, an address literal, two dots in a row), takes the quotes off
//! a local part and loses `<postmaster>`.

use ringbox_services::outbox::limits::ADDRESS_BYTES;
use smtp_proto::{AUTH_LOGIN, AUTH_PLAIN, Error, MAIL_BODY_BINARYMIME, MAIL_SMTPUTF8, Request};

use super::reply::Reply;

const MAIL_FORM: &str = "MAIL FROM:<address> [parameters]";
const RCPT_FORM: &str = "RCPT TO:<address>";

#[derive(Debug, PartialEq, Eq)]
pub enum Command {
    Hello { name: String, extended: bool },
    Mail { sender: String, size: u64, utf8: bool },
    Recipient(String),
    Data,
    Auth { mechanism: Mechanism, initial: String },
    StartTls,
    Reset,
    Noop,
    Verify,
    Help,
    Quit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mechanism {
    Plain,
    Login,
}

pub fn parse(line: &[u8]) -> Result<Command, Reply> {
    let text =
        str::from_utf8(line).map_err(|_| Reply::new(500, "5.5.2", "the line is not UTF-8"))?;
    let (verb, rest) = text.split_once([' ', '\t']).unwrap_or((text, ""));
    match verb.to_ascii_uppercase().as_str() {
        "MAIL" => mail(rest),
        "RCPT" => match path(rest, "TO") {
            Some((address, _)) if !address.is_empty() => Ok(Command::Recipient(address.to_owned())),
            _ => Err(Reply::syntax(RCPT_FORM)),
        },
        // A web page can make a browser send commands as the body of a request.
        "GET" | "POST" | "PUT" | "CONNECT" => Err(Reply::new(421, "4.7.0", "this is a mail port")),
        _ => other(text),
    }
}

fn mail(rest: &str) -> Result<Command, Reply> {
    let (sender, parameters) = path(rest, "FROM").ok_or_else(|| Reply::syntax(MAIL_FORM))?;
    if sender.len() > ADDRESS_BYTES || sender.contains(char::is_control) {
        return Err(Reply::new(501, "5.1.7", "the sender is not a mail address"));
    }
    match request(&format!("MAIL FROM:<> {parameters}"))? {
        Request::Mail { from } if from.flags & MAIL_BODY_BINARYMIME == 0 => Ok(Command::Mail {
            sender: sender.to_owned(),
            size: from.size as u64,
            utf8: from.flags & MAIL_SMTPUTF8 != 0,
        }),
        _ => Err(Reply::new(555, "5.5.4", "BODY=BINARYMIME is not supported")),
    }
}

fn other(line: &str) -> Result<Command, Reply> {
    Ok(match request(line)? {
        Request::Ehlo { host } => Command::Hello { name: host, extended: true },
        Request::Helo { host } => Command::Hello { name: host, extended: false },
        Request::Auth { mechanism, initial_response: initial } => match mechanism {
            AUTH_PLAIN => Command::Auth { mechanism: Mechanism::Plain, initial },
            AUTH_LOGIN => Command::Auth { mechanism: Mechanism::Login, initial },
            _ => return Err(Reply::new(504, "5.5.4", "sign in with PLAIN or LOGIN")),
        },
        Request::Data => Command::Data,
        Request::StartTls => Command::StartTls,
        Request::Rset => Command::Reset,
        Request::Noop { .. } => Command::Noop,
        Request::Vrfy { .. } => Command::Verify,
        Request::Help { .. } => Command::Help,
        Request::Quit => Command::Quit,
        _ => return Err(Reply::new(502, "5.5.1", "this command is not supported")),
    })
}

fn request(line: &str) -> Result<Request<String>, Reply> {
    let line = format!("{}\r\n", line.trim_end());
    let parsed = Request::parse(&mut line.as_bytes().iter()).map(Request::into_owned);
    parsed.map_err(|error| match error {
        Error::SyntaxError { syntax } => Reply::syntax(syntax),
        Error::InvalidParameter { param } => {
            Reply::new(501, "5.5.4", format_args!("the value of {param} is not valid"))
        }
        Error::UnsupportedParameter { param } => {
            Reply::new(555, "5.5.4", format_args!("the parameter {param} is not supported"))
        }
        _ => Reply::new(500, "5.5.2", "unknown command"),
    })
}

/// Splits `KEYWORD:<address> parameters`. Spaces round the colon, missing brackets, a display name
/// and a source route (RFC 5321 §4.1.1.3) are let pass.
fn path<'a>(text: &'a str, keyword: &str) -> Option<(&'a str, &'a str)> {
    let (given, rest) = text.split_once(':')?;
    let rest = Some(rest.trim()).filter(|rest| !rest.is_empty())?;
    if !given.trim().eq_ignore_ascii_case(keyword) {
        return None;
    }
    let (address, parameters) = match split_unquoted(rest, '<') {
        Some((name, inner)) if !name.contains('=') => split_unquoted(inner, '>')?,
        _ => split_unquoted(rest, ' ').unwrap_or((rest, "")),
    };
    let address = address.trim();
    let address = if address.starts_with('@') { address.split_once(':')?.1 } else { address };
    Some((address, parameters.trim()))
}

fn split_unquoted(text: &str, separator: char) -> Option<(&str, &str)> {
    let mut quoted = false;
    let mut chars = text.char_indices();
    while let Some((at, c)) = chars.next() {
        match c {
            '"' => quoted = !quoted,
            '\\' if quoted => drop(chars.next()),
            _ if c == separator && !quoted => return Some((&text[..at], &text[at + 1..])),
            _ => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn harmless_slips_in_a_path_are_let_pass() {
        for (line, sender, size) in [
            ("MAIL FROM:<>", "", 0),
            ("mail from: <a@x.test>  SIZE=12 BODY=8BITMIME", "a@x.test", 12),
            ("MAIL  FROM : a@x.test SIZE=3", "a@x.test", 3),
            ("MAIL FROM:a@x.test AUTH=<>", "a@x.test", 0),
            ("MAIL FROM:Ada L <a..b.@[127.0.0.1]> AUTH=<>", "a..b.@[127.0.0.1]", 0),
            ("MAIL FROM:<@r.test,@s.test:root>", "root", 0),
            (r#"MAIL FROM:<"a >\" b"@x.test>"#, r#""a >\" b"@x.test"#, 0),
        ] {
            let expected = Command::Mail { sender: sender.to_owned(), size, utf8: false };
            assert_eq!(parse(line.as_bytes()), Ok(expected), "{line}");
        }
        assert_eq!(parse(b"RCPT TO:<Postmaster>"), Ok(Command::Recipient("Postmaster".into())));
    }

    #[test]
    fn what_cannot_be_understood_gets_its_code() {
        for (line, code) in [
            ("", "500"),
            ("MAIL", "501"),
            ("MAIL FROM:", "501"),
            ("MAIL TO:<a@x.test>", "501"),
            ("MAIL FROM:<a@x.test", "501"),
            ("MAIL FROM:<a\rb@x.test>", "501"),
            ("MAIL FROM:<a@x.test> SIZE=big", "501"),
            ("MAIL FROM:<a@x.test> COLOUR=red", "555"),
            ("RCPT TO:<>", "501"),
            ("AUTH CRAM-MD5", "504"),
            ("BDAT 4 LAST", "502"),
            ("POST / HTTP/1.1", "421"),
        ] {
            let reply = parse(line.as_bytes()).unwrap_err().to_string();
            assert!(reply.starts_with(code), "{line:?} gave {reply}");
        }
    }
}
