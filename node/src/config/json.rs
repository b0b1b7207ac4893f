//! JSON values that know their line and key, so that a mistake can be pointed at.
//!
//! serde_json checks the syntax. Each value is then a slice of the file's text, which gives its line.

use std::collections::HashMap;
use std::fmt;
use std::ops::RangeInclusive;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// How alike (Jaro-Winkler) a wrong word and a right one must be for us to suggest it.
const SUGGEST_FROM: f64 = 0.8;

/// What is wrong in a file, where, and what to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mistake {
    pub line: usize,
    /// Such as `nodes[1].http`; empty for the file as a whole.
    pub key: String,
    pub problem: String,
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self { line, key, problem } if key.is_empty() => write!(f, "line {line}: {problem}"),
            Self { line, key, problem } => write!(f, "line {line}, {key}: {problem}"),
        }
    }
}

impl std::error::Error for Mistake {}

pub(super) type Result<T> = std::result::Result<T, Mistake>;

#[derive(Clone)]
pub(super) struct Value<'a> {
    file: &'a str,
    /// A slice of `file`.
    text: &'a str,
    key: String,
}

impl<'a> Value<'a> {
    pub fn parse(file: &'a str) -> Result<Self> {
        match serde_json::from_str::<serde_json::Value>(file) {
            Ok(_) => Ok(Self { file, text: file.trim(), key: String::new() }),
            Err(error) => Err(syntax_mistake(file, &error)),
        }
    }

    pub fn plain(&self) -> serde_json::Value {
        serde_json::from_str(self.text).unwrap_or_default()
    }

    pub fn line(&self) -> usize {
        let offset = self.text.as_ptr().addr() - self.file.as_ptr().addr();
        self.file[..offset].matches('\n').count() + 1
    }

    pub fn mistake(&self, problem: impl Into<String>) -> Mistake {
        Mistake { line: self.line(), key: self.key.clone(), problem: problem.into() }
    }

    fn expected(&self, wanted: &str) -> Mistake {
        let found = match self.text.as_bytes().first() {
            Some(b'{') => "an object",
            Some(b'[') => "a list",
            _ => self.text,
        };
        self.mistake(format!("found {found}; write {wanted}"))
    }

    fn child(&self, key: String, raw: &'a RawValue) -> Self {
        Self { file: self.file, text: raw.get(), key }
    }

    /// A string, without white space round it.
    pub fn string(&self) -> Result<String> {
        match serde_json::from_str::<String>(self.text) {
            Ok(text) if text.trim().is_empty() => Err(self.mistake("it is empty; fill it in")),
            Ok(text) => Ok(text.trim().to_owned()),
            Err(_) => Err(self.expected("text in double quotes")),
        }
    }

    /// A string or a number, read by `parse`.
    pub fn parsed<T>(&self, parse: impl Fn(&str) -> std::result::Result<T, String>) -> Result<T> {
        let is_number = self.text.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        let text = if is_number { self.text.to_owned() } else { self.string()? };
        parse(&text).map_err(|problem| self.mistake(problem))
    }

    pub fn integer<T>(&self, range: RangeInclusive<T>) -> Result<T>
    where
        T: std::str::FromStr + PartialOrd + fmt::Display,
    {
        let number = self.text.trim_matches('"').trim().trim_end_matches(".0").parse().ok();
        number.filter(|number| range.contains(number)).ok_or_else(|| {
            self.expected(&format!("a whole number from {} to {}", range.start(), range.end()))
        })
    }

    pub fn boolean(&self) -> Result<bool> {
        self.text.parse().map_err(|_| self.expected("true or false, with no quotes"))
    }

    /// The meaning of one of the words in `choices`, in any letter case.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let given = self.string().unwrap_or_default();
        let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(&given));
        found.map(|&(_, meaning)| meaning).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|(word, _)| format!("{word:?}")).collect();
            self.expected(&format!("one of {}", words.join(", ")))
        })
    }

    pub fn list(&self) -> Result<Vec<Self>> {
        let items: Vec<&RawValue> =
            serde_json::from_str(self.text).map_err(|_| self.expected("a list, in [ ]"))?;
        let item = |(index, raw)| self.child(format!("{}[{index}]", self.key), raw);
        Ok(items.into_iter().enumerate().map(item).collect())
    }

    /// The members of an object whose keys are the user's own. No key may come twice.
    pub fn members(&self) -> Result<Vec<(String, Self)>> {
        let RawMembers(raw_members) =
            serde_json::from_str(self.text).map_err(|_| self.expected("an object, in { }"))?;
        let mut members: Vec<(String, Self)> = Vec::new();
        let mut places = HashMap::new();
        for (name, raw) in raw_members {
            let dot = if self.key.is_empty() { "" } else { "." };
            let value = self.child(format!("{}{dot}{}", self.key, name.escape_debug()), raw);
            if let Some(first) = places.insert(name.clone(), members.len()) {
                let line = members[first].1.line();
                return Err(value.mistake(format!("it is also set on line {line}; remove one")));
            }
            members.push((name, value));
        }
        Ok(members)
    }

    /// An object that has no other keys than the words of `known`.
    pub fn object(&self, known: &str) -> Result<Object<'a>> {
        let (members, known) = (self.members()?, Vec::from_iter(known.split(' ')));
        match members.iter().find(|(name, _)| !known.contains(&name.as_str())) {
            Some((name, value)) => Err(value.mistake(unknown_key(name, &known))),
            None => Ok(Object { whole: self.clone(), members }),
        }
    }
}

pub(super) struct Object<'a> {
    whole: Value<'a>,
    members: Vec<(String, Value<'a>)>,
}

impl<'a> Object<'a> {
    /// A key whose value is `null` counts as left out.
    pub fn get(&self, key: &str) -> Option<&Value<'a>> {
        let found = self.members.iter().find(|(name, value)| name == key && value.text != "null");
        found.map(|(_, value)| value)
    }

    pub fn required(&self, key: &str, example: &str) -> Result<&Value<'a>> {
        self.get(key).ok_or_else(|| {
            self.whole.mistake(format!("{key:?} is missing; add it, as in {key:?}: {example}"))
        })
    }

    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// The items of a list that may be left out.
    pub fn list(&self, key: &str) -> Result<Vec<Value<'a>>> {
        Ok(self.optional(key, Value::list)?.unwrap_or_default())
    }

    /// An object that may be left out, and then has no members.
    pub fn section(&self, key: &str, known: &str) -> Result<Self> {
        let section = self.optional(key, |value| value.object(known))?;
        Ok(section.unwrap_or_else(|| Self { whole: self.whole.clone(), members: Vec::new() }))
    }
}

fn unknown_key(name: &str, known: &[&str]) -> String {
    let name = name.trim().to_lowercase();
    if name == "secret" {
        return "the secret does not belong in this file; remove it, and give it to each node in \
                RINGBOX_SECRET or with --secret-file"
            .to_owned();
    }
    let likeness = known.iter().map(|key| (strsim::jaro_winkler(&name, key), key));
    match likeness.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, key)) if score >= SUGGEST_FROM => {
            format!("there is no such key; did you mean {key:?}?")
        }
        _ => format!("there is no such key here; use one of {}", known.join(", ")),
    }
}

fn syntax_mistake(file: &str, error: &serde_json::Error) -> Mistake {
    let line = error.line().max(1);
    let text = file.lines().nth(line - 1).unwrap_or_default();
    let rest = text.get(error.column().saturating_sub(1)..).unwrap_or_default();
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    let advice = match rest.chars().next() {
        _ if file.trim().is_empty() => "the file is empty; `ringbox-node init` writes one",
        _ if error.is_eof() => "the file ends early; close each {, [ and \"",
        _ if cause == "trailing comma" => "remove the comma before the closing bracket",
        _ if cause == "trailing characters" => "remove what follows the last }",
        _ if cause == "invalid escape" => "write each backslash twice, or use / in paths",
        _ if cause.starts_with("control character") => "close the quotes before the line ends",
        Some('/' | '#') => "JSON has no comments; remove this one",
        Some('\'' | '“' | '”' | '„' | '‘' | '’') => "use straight double quotes (\")",
        Some(c) if c.is_whitespace() && !c.is_ascii() => "use plain spaces, not no-break ones",
        _ if cause.starts_with("expected `,`") => "add a comma before this, or quote the value",
        _ => "keys and text go in double quotes, with a colon after each key",
    };
    Mistake {
        line,
        key: String::new(),
        problem: format!("this is not JSON ({cause} at column {}): {advice}", error.column()),
    }
}

/// An object's members in the order of the file, with any that are repeated.
struct RawMembers<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for RawMembers<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for RawMembers<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> std::result::Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
