//! The grammar (RFC 5228 §8): text becomes commands with arguments, whatever their names.

use crate::{Error, Result, limits};

/// A command or a test.
#[derive(Debug)]
pub struct Call {
    /// In lower case.
    pub name: String,
    pub line: u32,
    pub arguments: Vec<(Argument, u32)>,
    pub tests: Vec<Call>,
    /// The tests stood in parentheses.
    pub has_test_list: bool,
    pub block: Option<Vec<Call>>,
}

#[derive(Debug)]
pub enum Argument {
    /// In lower case, without its colon.
    Tag(String),
    Number(u64),
    String(String),
    List(Vec<String>),
}

pub fn parse(text: &str) -> Result<Vec<Call>> {
    let mut parser = Parser { rest: text.strip_prefix('\u{feff}').unwrap_or(text), line: 1 };
    let commands = parser.commands(0)?;
    match parser.peek()? {
        None => Ok(commands),
        Some(_) => Err(parser.expected("a command")),
    }
}

pub fn is_identifier(text: &str) -> bool {
    text.starts_with(begins_word) && text.chars().all(is_in_word)
}

fn begins_word(c: char) -> bool {
    c.is_ascii_alphabetic() || c == '_'
}

pub fn is_in_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

struct Parser<'a> {
    rest: &'a str,
    line: u32,
}

impl<'a> Parser<'a> {
    fn commands(&mut self, depth: usize) -> Result<Vec<Call>> {
        let mut commands = Vec::new();
        while self.peek()?.is_some_and(begins_word) {
            let mut command = self.call(0)?;
            if self.eat('{')? {
                let opened = self.line;
                command.block = Some(self.commands(self.deeper(depth)?)?);
                if self.peek()?.is_none() {
                    return Err(Error::at(opened, "the { on this line is never closed"));
                }
                self.expect('}', "a command or }")?;
            } else {
                self.expect(';', &format!("a ; after {}", Error::quote(&command.name)))?;
            }
            commands.push(command);
        }
        Ok(commands)
    }

    fn call(&mut self, depth: usize) -> Result<Call> {
        if !self.peek()?.is_some_and(begins_word) {
            return Err(self.expected("a test"));
        }
        let (line, name) = (self.line, self.word());
        let (mut arguments, mut tests) = (Vec::new(), Vec::new());
        while let Some(argument) = self.argument()? {
            arguments.push(argument);
        }
        let has_test_list = self.eat('(')?;
        if has_test_list {
            tests.push(self.call(self.deeper(depth)?)?);
            while self.eat(',')? {
                tests.push(self.call(depth + 1)?);
            }
            self.expect(')', "a comma or )")?;
        } else if self.peek()?.is_some_and(begins_word) {
            tests.push(self.call(self.deeper(depth)?)?);
        }
        Ok(Call { name, line, arguments, tests, has_test_list, block: None })
    }

    fn argument(&mut self) -> Result<Option<(Argument, u32)>> {
        let (next, line) = (self.peek()?, self.line);
        let argument = match next {
            Some(':') => {
                self.advance(1);
                if !self.rest.starts_with(begins_word) {
                    return Err(self.expected("a tag's name after the colon"));
                }
                Argument::Tag(self.word())
            }
            Some('0'..='9') => Argument::Number(self.number()?),
            Some('[') => {
                self.advance(1);
                let mut list = Vec::new();
                while list.is_empty() || self.eat(',')? {
                    list.push(self.string()?.ok_or_else(|| self.expected("a string"))?);
                }
                self.expect(']', "a comma or ]")?;
                Argument::List(list)
            }
            _ => match self.string()? {
                Some(string) => Argument::String(string),
                None => return Ok(None),
            },
        };
        Ok(Some((argument, line)))
    }

    fn number(&mut self) -> Result<u64> {
        let digits = self.advance(self.rest.bytes().take_while(u8::is_ascii_digit).count());
        let unit: u64 = match self.rest.bytes().next().map(|byte| byte.to_ascii_uppercase()) {
            Some(b'K') => 1 << 10,
            Some(b'M') => 1 << 20,
            Some(b'G') => 1 << 30,
            _ => 1,
        };
        self.advance(usize::from(unit > 1));
        let number = digits.parse::<u64>().ok().and_then(|number| number.checked_mul(unit));
        number.ok_or_else(|| Error::at(self.line, "the number is too large"))
    }

    /// Its lines end in CRLF, however the file's do.
    fn string(&mut self) -> Result<Option<String>> {
        if self.eat('"')? {
            self.quoted().map(Some)
        } else if self.rest.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("text:")) {
            self.advance(5);
            self.multi_line().map(Some)
        } else {
            Ok(None)
        }
    }

    fn quoted(&mut self) -> Result<String> {
        let (mut string, mut chars) = (String::new(), self.rest.char_indices());
        while let Some((at, c)) = chars.next() {
            match c {
                '"' => {
                    self.advance(at + 1);
                    return Ok(string);
                }
                '\\' => string.extend(chars.next().map(|(_, escaped)| escaped)),
                '\n' if !string.ends_with('\r') => string.push_str("\r\n"),
                c => string.push(c),
            }
        }
        Err(Error::at(self.line, "the string that begins on this line has no closing quote"))
    }

    fn multi_line(&mut self) -> Result<String> {
        let (opened, mut string) = (self.line, String::new());
        let after = self.take_line().trim_start_matches([' ', '\t']);
        if !after.is_empty() && !after.starts_with('#') {
            return Err(Error::at(opened, "the text must begin on the line after text:"));
        }
        while !self.rest.is_empty() {
            match self.take_line() {
                "." => return Ok(string),
                line => string.extend([&line[usize::from(line.starts_with(".."))..], "\r\n"]),
            }
        }
        Err(Error::at(opened, "this text: is never ended by a line that has only a dot"))
    }

    fn word(&mut self) -> String {
        let length = self.rest.find(|c| !is_in_word(c)).unwrap_or(self.rest.len());
        self.advance(length).to_ascii_lowercase()
    }

    /// Without its end.
    fn take_line(&mut self) -> &'a str {
        let line = self.advance(self.rest.find('\n').map_or(self.rest.len(), |at| at + 1));
        line.lines().next().unwrap_or_default()
    }

    /// Passes over spaces and comments, and tells what follows.
    fn peek(&mut self) -> Result<Option<char>> {
        loop {
            self.advance(self.rest.len() - self.rest.trim_ascii_start().len());
            if self.rest.starts_with('#') {
                self.take_line();
            } else if let Some(comment) = self.rest.strip_prefix("/*") {
                let unclosed = || Error::at(self.line, "the /* on this line is never closed");
                self.advance(comment.find("*/").ok_or_else(unclosed)? + "/**/".len());
            } else {
                return Ok(self.rest.chars().next());
            }
        }
    }

    fn eat(&mut self, sign: char) -> Result<bool> {
        let is_next = self.peek()? == Some(sign);
        self.advance(usize::from(is_next));
        Ok(is_next)
    }

    fn expect(&mut self, sign: char, wanted: &str) -> Result<()> {
        if self.eat(sign)? { Ok(()) } else { Err(self.expected(wanted)) }
    }

    fn advance(&mut self, bytes: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(bytes);
        // The end of the last line begins no other.
        let counted = taken.strip_suffix('\n').filter(|_| self.rest.is_empty()).unwrap_or(taken);
        self.line += counted.matches('\n').count() as u32;
        taken
    }

    fn deeper(&self, depth: usize) -> Result<usize> {
        let most = limits::NESTING;
        let too_deep = || Error::at(self.line, format!("this is nested more than {most} deep"));
        (depth < most).then_some(depth + 1).ok_or_else(too_deep)
    }

    fn expected(&self, wanted: &str) -> Error {
        let found = match self.rest.chars().next() {
            None => "the end of the script".to_owned(),
            Some('“' | '”' | '„') => {
                "a curly quote, where Sieve needs a straight one".to_owned()
            }
            Some('\r' | '\n') => "the end of the line".to_owned(),
            Some(c) => format!("{c:?}"),
        };
        Error::at(self.line, format!("expected {wanted}, but found {found}"))
    }
}
