//! Sorts the arguments of one command or test into its tags and the rest (RFC 5228 §2.6).

use std::collections::VecDeque;

use crate::syntax::Argument;
use crate::{Error, Result};

/// The tags that a value follows. A tag means the same to every command that has it.
const VALUED: [&str; 11] = [
    "addresses",
    "comparator",
    "content",
    "count",
    "days",
    "flags",
    "from",
    "handle",
    "subject",
    "value",
    "zone",
];

/// Each is taken out as it is understood, and [`finish`](Self::finish) refuses any that is left.
pub struct Arguments {
    name: String,
    pub line: u32,
    tags: Vec<Tag>,
    rest: VecDeque<Value>,
}

struct Tag {
    name: String,
    line: u32,
    value: Option<Value>,
}

pub struct Value {
    argument: Argument,
    pub line: u32,
}

impl Arguments {
    pub fn new(name: &str, line: u32, given: Vec<(Argument, u32)>) -> Result<Self> {
        let (mut tags, mut rest) = (Vec::new(), VecDeque::new());
        let mut given = given.into_iter().map(|(argument, line)| Value { argument, line });
        while let Some(Value { argument, line }) = given.next() {
            let Argument::Tag(name) = argument else {
                rest.push_back(Value { argument, line });
                continue;
            };
            if !rest.is_empty() {
                return Err(Error::at(line, "a tag must stand before the other arguments"));
            }
            let lacking = || Error::at(line, format!(":{name} needs a value"));
            let value = VALUED.contains(&name.as_str()).then(|| given.next().ok_or_else(lacking));
            let value = value.transpose()?;
            tags.push(Tag { name, line, value });
        }
        Ok(Self { name: name.to_owned(), line, tags, rest })
    }

    pub fn has(&mut self, tag: &str) -> bool {
        self.take(tag).is_some()
    }

    pub fn value_of(&mut self, tag: &str) -> Option<Value> {
        self.take(tag)?.value
    }

    /// Of tags that exclude each other, the one that is given, with its value if it has one.
    pub fn one_of<T: Copy>(&mut self, group: &[(&str, T)]) -> Result<Option<(T, Option<Value>)>> {
        let mut given =
            group.iter().filter_map(|(name, meaning)| Some((self.take(name)?, meaning)));
        match (given.next(), given.next()) {
            (Some((first, _)), Some((second, _))) => {
                let why = format!(":{} and :{} exclude each other", first.name, second.name);
                Err(Error::at(second.line, why))
            }
            (first, _) => Ok(first.map(|(tag, meaning)| (*meaning, tag.value))),
        }
    }

    /// How many arguments without a tag are left.
    pub fn count(&self) -> usize {
        self.rest.len()
    }

    /// The next argument without a tag. All known tags must have been taken.
    pub fn next(&mut self, what: &str) -> Result<Value> {
        self.refuse_tags()?;
        let lacking = || Error::at(self.line, format!("{} needs {what}", self.name));
        self.rest.pop_front().ok_or_else(lacking)
    }

    pub fn finish(self) -> Result<()> {
        self.refuse_tags()?;
        match self.rest.front() {
            Some(extra) => {
                Err(Error::at(extra.line, format!("{} has too many arguments", self.name)))
            }
            None => Ok(()),
        }
    }

    fn refuse_tags(&self) -> Result<()> {
        let Some(tag) = self.tags.first() else { return Ok(()) };
        let shown = Error::quote(&format!(":{}", tag.name));
        Err(Error::at(tag.line, format!("{} has no tag {shown}, or it is given twice", self.name)))
    }

    fn take(&mut self, tag: &str) -> Option<Tag> {
        let at = self.tags.iter().position(|given| given.name == tag)?;
        Some(self.tags.remove(at))
    }
}

impl Value {
    pub fn number(self) -> Result<u64> {
        match self.argument {
            Argument::Number(number) => Ok(number),
            _ => Err(Error::at(self.line, "expected a number, without quotes")),
        }
    }

    pub fn string(self) -> Result<String> {
        match self.argument {
            Argument::String(string) => Ok(string),
            _ => Err(Error::at(self.line, "expected one string in quotes")),
        }
    }

    pub fn strings(self) -> Result<Vec<String>> {
        match self.argument {
            Argument::String(string) => Ok(vec![string]),
            Argument::List(list) => Ok(list),
            _ => Err(Error::at(self.line, "expected a string in quotes, or a list of them")),
        }
    }
}
