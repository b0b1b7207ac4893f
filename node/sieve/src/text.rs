//! What `${…}` means in a string: encoded characters (RFC 5228 §2.4.2.4) and variables (RFC 5229).

use crate::limits;
use crate::syntax::{is_identifier, is_in_word};

/// A string of a script, which may be known only once the script runs.
#[derive(Debug)]
pub enum Text {
    Fixed(String),
    Pieces(Vec<Piece>),
}

#[derive(Debug)]
pub enum Piece {
    Fixed(String),
    Variable(Variable),
    /// What a wildcard stood for in the last `:matches`. 0 is the whole value.
    Matched(usize),
}

/// A place among a script's variables.
#[derive(Clone, Copy, Debug)]
pub struct Variable(pub usize);

impl Variable {
    /// The one without a name, which holds the flags of a copy that names none (RFC 5232 §3).
    pub const FLAGS: Self = Self(0);
}

/// The names of a script's variables, in lower case.
#[derive(Default)]
pub struct Names(Vec<String>);

impl Names {
    pub fn variable(&mut self, name: &str) -> Result<Variable, String> {
        let known = self.0.iter().position(|known| known.eq_ignore_ascii_case(name));
        if known.is_none() {
            if self.0.len() >= limits::VARIABLES {
                return Err(format!("a script has at most {} variables", limits::VARIABLES));
            }
            self.0.push(name.to_ascii_lowercase());
        }
        Ok(Variable(known.map_or(self.0.len(), |at| at + 1)))
    }

    /// With [`Variable::FLAGS`].
    pub fn count(&self) -> usize {
        self.0.len() + 1
    }
}

impl Text {
    pub fn fixed(&self) -> Option<&str> {
        match self {
            Self::Fixed(text) => Some(text),
            Self::Pieces(_) => None,
        }
    }

    /// A `${` that begins no reference stands for itself.
    pub fn with_variables(mut rest: &str, names: &mut Names) -> Result<Self, String> {
        let (mut pieces, mut fixed) = (Vec::new(), String::new());
        while let Some((before, after)) = rest.split_once("${") {
            fixed.push_str(before);
            let (name, tail) = after.split_at(span(after, |c| is_in_word(c) || c == '.'));
            match tail.starts_with('}').then(|| reference(name, names)).transpose()?.flatten() {
                Some(piece) => {
                    pieces.extend([Piece::Fixed(std::mem::take(&mut fixed)), piece]);
                    rest = &tail[1..];
                }
                None => {
                    fixed.push_str("${");
                    rest = after;
                }
            }
        }
        fixed.push_str(rest);
        if pieces.is_empty() {
            return Ok(Self::Fixed(fixed));
        }
        pieces.push(Piece::Fixed(fixed));
        Ok(Self::Pieces(pieces))
    }
}

fn reference(name: &str, names: &mut Names) -> Result<Option<Piece>, String> {
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit());
    if is_identifier(name) {
        Ok(Some(Piece::Variable(names.variable(name)?)))
    } else if is_number(name) {
        match name.parse() {
            Ok(index @ ..=limits::WILDCARDS) => Ok(Some(Piece::Matched(index))),
            _ => Err(format!("the last match variable is ${{{}}}", limits::WILDCARDS)),
        }
    } else if name.split_once('.').is_some_and(|(space, rest)| {
        is_identifier(space) && rest.split('.').all(|part| is_identifier(part) || is_number(part))
    }) {
        Err("a variable's name cannot have a dot".to_owned())
    } else {
        Ok(None)
    }
}

/// Replaces each `${hex:…}` and `${unicode:…}`. One that is malformed stands for itself.
pub fn decode_characters(mut rest: &str) -> Result<String, String> {
    let mut bytes = Vec::new();
    while let Some((before, after)) = rest.split_once("${") {
        bytes.extend(before.as_bytes());
        let Some((is_hex, numbers, tail)) = encoded(after) else {
            bytes.extend(b"${");
            rest = after;
            continue;
        };
        for digits in numbers.split_ascii_whitespace() {
            let number = u32::from_str_radix(digits, 16).ok();
            match number.and_then(char::from_u32).ok_or("that is no Unicode character")? {
                c if is_hex => bytes.push(c as u8),
                c => bytes.extend(c.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        rest = tail;
    }
    bytes.extend(rest.as_bytes());
    String::from_utf8(bytes).map_err(|_| "the bytes of ${hex:…} are not UTF-8".to_owned())
}

/// For what follows `${`: whether it encodes bytes, its numbers, and what follows its `}`.
fn encoded(text: &str) -> Option<(bool, &str, &str)> {
    let (kind, rest) = text.split_at(span(text, is_in_word));
    let (is_hex, rest) = (kind.eq_ignore_ascii_case("hex"), rest.strip_prefix(':')?);
    let (numbers, rest) =
        rest.split_at(span(rest, |c| c.is_ascii_hexdigit() || c.is_ascii_whitespace()));
    let is_sound = match is_hex {
        true => numbers.split_ascii_whitespace().all(|pair| pair.len() <= 2),
        false => kind.eq_ignore_ascii_case("unicode"),
    };
    (is_sound && !numbers.trim_ascii().is_empty()).then_some((
        is_hex,
        numbers,
        rest.strip_prefix('}')?,
    ))
}

fn span(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.find(|c| !belongs(c)).unwrap_or(text.len())
}

/// What `set` does to a value before it stores it (RFC 5229 §4.1).
#[derive(Clone, Copy, Debug)]
pub enum Modifier {
    Lower,
    Upper,
    LowerFirst,
    UpperFirst,
    QuoteWildcard,
    Length,
}

impl Modifier {
    /// In the order in which they apply. Those of one group exclude each other.
    pub const GROUPS: [&[(&str, Self)]; 4] = [
        &[("lower", Self::Lower), ("upper", Self::Upper)],
        &[("lowerfirst", Self::LowerFirst), ("upperfirst", Self::UpperFirst)],
        &[("quotewildcard", Self::QuoteWildcard)],
        &[("length", Self::Length)],
    ];

    pub fn apply(self, mut value: String) -> String {
        match self {
            Self::Lower => value.make_ascii_lowercase(),
            Self::Upper => value.make_ascii_uppercase(),
            Self::LowerFirst => value.get_mut(..1).into_iter().for_each(str::make_ascii_lowercase),
            Self::UpperFirst => value.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase),
            Self::QuoteWildcard => {
                value = value.replace('\\', "\\\\").replace('*', "\\*").replace('?', "\\?");
            }
            Self::Length => value = value.chars().count().to_string(),
        }
        value
    }
}
