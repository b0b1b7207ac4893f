//! Reads a server's responses (RFC 3501 §7). It is lenient, since one odd value must not end an
//! import, and it holds no more than its limits, whatever the server announces.

use std::io::{self, ErrorKind};

use bytes::Bytes;
use ringbox_proto::limits::importing::{LIST_DEPTH, RESPONSE_BYTES, SILENCE};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};

const STATUSES: [&str; 5] = ["OK", "NO", "BAD", "BYE", "PREAUTH"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Nil,
    /// An atom, a number or a string.
    Text(Bytes),
    /// A literal that was passed over.
    TooLarge,
    List(Vec<Value>),
}

impl Value {
    pub fn bytes(&self) -> Option<&Bytes> {
        if let Self::Text(bytes) = self { Some(bytes) } else { None }
    }

    pub fn text(&self) -> Option<String> {
        Some(String::from_utf8_lossy(self.bytes()?).into_owned())
    }

    pub fn number<N: std::str::FromStr>(&self) -> Option<N> {
        self.text()?.parse().ok()
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    pub fn texts(&self) -> impl Iterator<Item = String> {
        self.items().iter().filter_map(Self::text)
    }

    /// In a list of names and values, the value of `name`.
    pub fn get(&self, name: &str) -> Option<&Self> {
        let is_named =
            |key: &Self| key.bytes().is_some_and(|it| it.eq_ignore_ascii_case(name.as_bytes()));
        self.items().as_chunks().0.iter().find(|[key, _]| is_named(key)).map(|[_, value]| value)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Response {
    /// `*`, `+` or a command's tag.
    pub tag: String,
    /// What stands before a kind such as `EXISTS`.
    pub number: Option<u64>,
    /// In upper case, such as `OK` or `FETCH`.
    pub kind: String,
    /// What follows a status.
    pub text: String,
    /// What follows any other kind.
    pub values: Vec<Value>,
}

impl Response {
    /// Literals that come to more than `literal_bytes` together are passed over.
    pub async fn read(
        input: &mut (impl AsyncBufRead + Unpin),
        mut literal_bytes: u64,
    ) -> io::Result<Self> {
        let mut line = Vec::new();
        read_line(input, &mut line).await?;
        let (tag, rest) = word(&line);
        let (second, rest) = word(rest);
        let number = second.parse().ok();
        let (kind, rest) = if number.is_some() { word(rest) } else { (second, rest) };
        let mut response = Self { tag, number, kind: kind.to_ascii_uppercase(), ..Self::default() };
        if response.tag != "*" || STATUSES.contains(&response.kind.as_str()) {
            response.text = String::from_utf8_lossy(rest).trim().replace(char::is_control, " ");
            return Ok(response);
        }
        let (start, mut last_line, mut literals) = (line.len() - rest.len(), 0, Vec::new());
        while let Some(length) = announced(&line[last_line..]) {
            let fits = length <= literal_bytes;
            literal_bytes -= if fits { length } else { 0 };
            literals.push(read_literal(input, length, fits).await?);
            last_line = line.len();
            read_line(input, &mut line).await?;
        }
        response.values = values(&mut &line[start..], &mut literals.into_iter(), 0)?;
        Ok(response)
    }

    /// What follows `name` in a status's code, as in `[UIDVALIDITY 7]`.
    pub fn code(&self, name: &str) -> Option<&str> {
        let (code, _) = self.text.strip_prefix('[')?.split_once(']')?;
        let (own, rest) = code.split_once(' ').unwrap_or((code, ""));
        own.eq_ignore_ascii_case(name).then_some(rest)
    }
}

fn word(bytes: &[u8]) -> (String, &[u8]) {
    let bytes = bytes.trim_ascii_start();
    let end = bytes.iter().position(u8::is_ascii_whitespace).unwrap_or(bytes.len());
    (String::from_utf8_lossy(&bytes[..end]).into_owned(), &bytes[end..])
}

fn invalid(why: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, why)
}

/// Waits for bytes, and gives those that have come.
async fn more(input: &mut (impl AsyncBufRead + Unpin)) -> io::Result<&[u8]> {
    match tokio::time::timeout(SILENCE, input.fill_buf()).await {
        Err(_) => Err(io::Error::new(ErrorKind::TimedOut, "it stopped answering")),
        Ok(Ok([])) => Err(io::Error::new(ErrorKind::UnexpectedEof, "it closed the connection")),
        Ok(read) => read,
    }
}

/// Adds one line, with its end, to `line`.
async fn read_line(input: &mut (impl AsyncBufRead + Unpin), line: &mut Vec<u8>) -> io::Result<()> {
    loop {
        let ready = more(input).await?.len() as u64;
        (&mut *input).take(ready).read_until(b'\n', line).await?;
        if line.len() > RESPONSE_BYTES {
            return Err(invalid("a response is too long"));
        } else if line.ends_with(b"\n") {
            return Ok(());
        }
    }
}

async fn read_literal(
    input: &mut (impl AsyncBufRead + Unpin),
    mut left: u64,
    keep: bool,
) -> io::Result<Value> {
    let mut bytes = Vec::new();
    while left > 0 {
        let ready = more(input).await?;
        let length = ready.len().min(usize::try_from(left).unwrap_or(usize::MAX));
        bytes.extend_from_slice(if keep { &ready[..length] } else { &[] });
        input.consume(length);
        left -= length as u64;
    }
    Ok(if keep { Value::Text(bytes.into()) } else { Value::TooLarge })
}

/// The length of the literal that a line ends by announcing.
fn announced(line: &[u8]) -> Option<u64> {
    let before = line.trim_ascii_end().strip_suffix(b"}")?;
    let digits = &before[before.iter().rposition(|byte| *byte == b'{')? + 1..];
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Takes values off `rest`, up to a closing parenthesis or the end.
fn values(
    rest: &mut &[u8],
    literals: &mut impl Iterator<Item = Value>,
    depth: usize,
) -> io::Result<Vec<Value>> {
    if depth > LIST_DEPTH {
        return Err(invalid("a response nests too deeply"));
    }
    let mut found = Vec::new();
    loop {
        let text = rest.trim_ascii_start();
        let Some((first, after)) = text.split_first() else { return Ok(found) };
        *rest = after;
        found.push(match first {
            b')' => return Ok(found),
            b'(' => Value::List(values(rest, literals, depth + 1)?),
            b'"' => Value::Text(quoted(rest).into()),
            _ => {
                let ends = |byte: &u8| byte.is_ascii_whitespace() || b"()".contains(byte);
                let atom;
                (atom, *rest) = text.split_at(text.iter().position(ends).unwrap_or(text.len()));
                let ends_line = rest.starts_with(b"\r\n") || rest.starts_with(b"\n");
                if ends_line && announced(atom).is_some() {
                    literals.next().unwrap_or(Value::Nil)
                } else if atom.eq_ignore_ascii_case(b"NIL") {
                    Value::Nil
                } else {
                    Value::Text(Bytes::copy_from_slice(atom))
                }
            }
        });
    }
}

/// Takes the rest of a quoted string off `rest`.
fn quoted(rest: &mut &[u8]) -> Vec<u8> {
    let (mut bytes, mut text) = (rest.iter(), Vec::new());
    while let Some(byte) = bytes.next().filter(|byte| **byte != b'"') {
        text.extend(if *byte == b'\\' { bytes.next() } else { Some(byte) });
    }
    *rest = bytes.as_slice();
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn values_are_read_in_each_of_their_spellings() {
        let mut input =
            &b"* 3 fetch (X-GM-LABELS (\"\\\\Inbox\" \"a \\\"b\") BODY[] {4}\r\n)\r\n\0 \
            UID 9 A NIL B {7}\r\ntoo big)\r\nt1 NO [ALERT] not {5}\r\n"[..];
        let fetch = Response::read(&mut input, 10).await.unwrap();
        let items = &fetch.values[0];
        assert_eq!(fetch.kind, "FETCH");
        assert_eq!(Vec::from_iter(items.get("x-gm-labels").unwrap().texts()), ["\\Inbox", "a \"b"]);
        assert_eq!(items.get("BODY[]").unwrap().text().unwrap(), ")\r\n\0");
        assert_eq!(items.get("UID").unwrap().number(), Some(9));
        assert_eq!((items.get("A"), items.get("B")), (Some(&Value::Nil), Some(&Value::TooLarge)));
        let end = Response::read(&mut input, 10).await.unwrap();
        assert_eq!((&*end.tag, &*end.kind, end.code("alert")), ("t1", "NO", Some("")));
    }

    #[tokio::test]
    async fn a_response_beyond_the_limits_or_cut_short_is_an_error() {
        let long = format!("* LIST {}\r\n", "a".repeat(RESPONSE_BYTES));
        let deep = format!("* LIST {}\r\n", "(".repeat(LIST_DEPTH + 1));
        for text in [&*long, &*deep, "* 1 FETCH (BODY[] {99999999999}\r\nshort", "* OK"] {
            assert!(Response::read(&mut text.as_bytes(), 100).await.is_err());
        }
    }
}
