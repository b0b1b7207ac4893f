//! What a search looks for in a name.
//!
//! Globs are matched here a character at a time. The usual crates match bytes, so that `caf?`
//! would miss `café`.

use ringbox_store::folded;
use unicode_normalization::UnicodeNormalization;

use super::{Error, Result, limits};

#[derive(Clone, Debug)]
pub struct Pattern(Form);

#[derive(Clone, Debug)]
enum Form {
    Glob { literal: String, choices: Vec<Vec<Token>> },
    Words(Vec<String>),
}

#[derive(Clone, Debug)]
enum Token {
    Star,
    /// One character that is in one of the ranges, or in none if `negated`.
    One {
        negated: bool,
        ranges: Vec<(char, char)>,
    },
}

impl Token {
    /// The only character that fits.
    fn plain(&self) -> Option<char> {
        let Self::One { negated: false, ranges } = self else { return None };
        match ranges[..] {
            [(first, last)] if first == last => Some(first),
            _ => None,
        }
    }
}

impl Pattern {
    /// A whole name, with `*`, `?`, `[a-z]`, `[!a-z]` and `{one,other}`; `\` makes the next
    /// character plain. A name always matches itself, whatever it contains.
    pub fn glob(text: &str) -> Result<Self> {
        let literal = checked(text)?;
        if literal.contains('/') {
            return Err(Error::Invalid("a name has no / in it; give the folder as `in`".into()));
        }
        let choices = expand(&literal)?.iter().map(|choice| tokens(choice)).collect();
        Ok(Self(Form::Glob { literal, choices }))
    }

    /// Words that a name must all contain, in any letter case and with or without their marks.
    pub fn words(text: &str) -> Result<Self> {
        let typed = checked(text.trim())?;
        let words = folded(&typed);
        if words.trim().is_empty() {
            // Marks alone fold to nothing, which every name contains.
            return Ok(Self(Form::Words(vec![typed])));
        }
        Ok(Self(Form::Words(words.split_whitespace().map(str::to_owned).collect())))
    }

    /// Whether it is matched against the [`folded`] name.
    pub fn is_folded(&self) -> bool {
        matches!(self.0, Form::Words(_))
    }

    /// For each way in which a name can match, texts that it then contains, as it is or folded.
    pub(super) fn fixed_parts(&self) -> Vec<Vec<String>> {
        let (literal, choices) = match &self.0 {
            Form::Words(words) => return vec![words.clone()],
            Form::Glob { literal, choices } => (literal, choices),
        };
        let parts = |tokens: &Vec<Token>| {
            let runs = tokens.split(|token| token.plain().is_none());
            runs.map(|run| run.iter().filter_map(Token::plain).collect()).collect()
        };
        choices.iter().map(parts).chain([vec![literal.clone()]]).collect()
    }

    /// `name` must be in NFC.
    pub(super) fn matches(&self, name: &str) -> bool {
        match &self.0 {
            Form::Glob { literal, choices } => {
                name == literal || choices.iter().any(|tokens| fits(tokens, name))
            }
            Form::Words(words) => {
                let plain = folded(name);
                words.iter().all(|word| plain.contains(word) || name.contains(word))
            }
        }
    }
}

fn checked(text: &str) -> Result<String> {
    if text.is_empty() || text.len() > limits::PATTERN_BYTES {
        let most = limits::PATTERN_BYTES;
        return Err(Error::Invalid(format!("say what to look for, in 1 to {most} bytes")));
    }
    Ok(text.nfc().collect())
}

/// Writes out each `{one,other}`, the innermost first.
fn expand(pattern: &str) -> Result<Vec<String>> {
    let (mut done, mut open) = (Vec::new(), vec![pattern.to_owned()]);
    while let Some(pattern) = open.pop() {
        match first_group(&pattern).as_deref() {
            Some(marks @ &[start, .., end]) => {
                let (before, after) = (&pattern[..start], &pattern[end + 1..]);
                let choices = marks.windows(2).map(|pair| &pattern[pair[0] + 1..pair[1]]);
                open.extend(choices.map(|choice| [before, choice, after].concat()));
            }
            _ => done.push(pattern),
        }
        if done.len() + open.len() > limits::PATTERN_CHOICES {
            let most = limits::PATTERN_CHOICES;
            return Err(Error::Invalid(format!("a pattern can have {most} alternatives at most")));
        }
    }
    Ok(done)
}

/// Where the braces and commas are, of the first group to close that has a comma.
fn first_group(pattern: &str) -> Option<Vec<usize>> {
    let mut open: Vec<Vec<usize>> = Vec::new();
    let mut characters = pattern.char_indices();
    while let Some((at, c)) = characters.next() {
        match (c, open.last_mut()) {
            ('\\', _) => _ = characters.next(),
            ('{', _) => open.push(vec![at]),
            (',', Some(marks)) => marks.push(at),
            ('}', Some(marks)) if marks.len() > 1 => return Some([marks, &[at][..]].concat()),
            ('}', _) => _ = open.pop(),
            _ => {}
        }
    }
    None
}

fn tokens(pattern: &str) -> Vec<Token> {
    let plain = |c: char| Token::One { negated: false, ranges: vec![(c, c)] };
    let characters: Vec<char> = pattern.chars().collect();
    let (mut tokens, mut rest) = (Vec::new(), characters.as_slice());
    loop {
        let token;
        (token, rest) = match rest {
            [] => return tokens,
            ['*', rest @ ..] => (Token::Star, rest),
            ['?', rest @ ..] => (Token::One { negated: true, ranges: Vec::new() }, rest),
            ['[', rest @ ..] => class(rest).unwrap_or((plain('['), rest)),
            ['\\', c, rest @ ..] | [c, rest @ ..] => (plain(*c), rest),
        };
        tokens.push(token);
    }
}

/// Reads what follows a `[`. `None` if it is never closed.
fn class(text: &[char]) -> Option<(Token, &[char])> {
    let negated = matches!(text.first(), Some('!' | '^'));
    let (mut ranges, mut rest) = (Vec::new(), &text[usize::from(negated)..]);
    loop {
        let range;
        (range, rest) = match rest {
            [] => return None,
            [']', rest @ ..] if !ranges.is_empty() => {
                return Some((Token::One { negated, ranges }, rest));
            }
            [first, '-', last, rest @ ..] if *last != ']' => ((*first, *last), rest),
            [only, rest @ ..] => ((*only, *only), rest),
        };
        ranges.push(range);
    }
}

/// Only the last star is ever tried again, so the cost is at most the two lengths multiplied.
fn fits(mut tokens: &[Token], name: &str) -> bool {
    let mut name = name.chars();
    let mut last_star = None;
    loop {
        if let [Token::Star, rest @ ..] = tokens {
            tokens = rest;
            last_star = Some((rest, name.clone()));
            continue;
        }
        match (tokens, name.next()) {
            ([], None) => return true,
            ([Token::One { negated, ranges }, rest @ ..], Some(c))
                if ranges.iter().any(|(first, last)| (*first..=*last).contains(&c)) != *negated =>
            {
                tokens = rest;
            }
            _ => {
                let Some((after_star, taken_to)) = &mut last_star else { return false };
                if taken_to.next().is_none() {
                    return false;
                }
                (tokens, name) = (*after_star, taken_to.clone());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn globs_match_whole_names_by_character() {
        for (pattern, name, matches) in [
            ("*.rs", "main.rs", true),
            ("*.rs", "main.rsx", false),
            ("*", ".hidden", true),
            ("a*b*c", "aXbXbXc", true),
            ("caf?", "café", true),
            ("cafe\u{301}", "café", true),
            ("[a-c]1", "b1", true),
            ("[!a-c]1", "b1", false),
            ("*.{jpg,png}", "cat.png", true),
            ("*.{jpg,png}", "cat.gif", false),
            ("{x}*", "{x}1", true),
            ("photo [1].jpg", "photo [1].jpg", true),
            ("a[*", "a[b", true),
            ("\\*", "x", false),
            ("{a\\,b,c}", "a,b", true),
            ("{a\\},\\{b}", "{b", true),
            ("\\\\{a,b}", "\\b", true),
            ("{a,{b}}", "{b}", true),
            ("readme", "README", false),
        ] {
            assert_eq!(Pattern::glob(pattern).unwrap().matches(name), matches, "{pattern} {name}");
        }
    }

    #[test]
    fn words_match_anywhere_in_any_case() {
        let pattern = Pattern::words(" ÉTÉ  2024").unwrap();
        assert!(pattern.matches("2024-Photos d'été"));
        assert!(!pattern.matches("été 2023"));
        for (typed, name) in [("lodz", "Łódź.jpg"), ("STRASSE", "Straße"), ("ΑΘΗΝΑ", "Αθήνα")]
        {
            assert!(Pattern::words(typed).unwrap().matches(name), "{name}");
            assert!(Pattern::words(name).unwrap().matches(&format!("{typed}.jpg")), "{name}");
        }
        assert!(!Pattern::words("\u{301}").unwrap().matches("any"));
        assert!(Pattern::words("ΠΑΣ").unwrap().matches("Πασχα"));
    }

    #[test]
    fn too_many_alternatives_are_refused() {
        assert!(Pattern::glob(&"{a,b}".repeat(100)).is_err());
    }
}
