//! What a user types to search mail.

use ringbox_store::{Field, Term};

use super::{MailError, Result, limits};

/// Words that must all be found.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query(pub(super) Vec<Term>);

impl Query {
    /// Reads what a user typed: words, which may go on, and `"exact phrases"`, each perhaps after
    /// `from:`, `to:`, `subject:` or `body:`. Nothing else has a meaning.
    pub fn parse(mut text: &str) -> Result<Self> {
        const FIELDS: [(&str, Field); 4] = [
            ("from:", Field::From),
            ("to:", Field::To),
            ("subject:", Field::Title),
            ("body:", Field::Body),
        ];
        let mut terms = Vec::new();
        while let Some(start) = text.find(|c: char| !c.is_whitespace()) {
            text = &text[start..];
            let named = FIELDS.iter().find(|(name, _)| {
                text.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
            });
            let (name, field) = named.copied().unwrap_or(("", Field::Any));
            text = &text[name.len()..];
            let quoted = text.strip_prefix('"');
            let (phrase, rest) = match quoted {
                Some(inside) => inside.split_once('"').unwrap_or((inside, "")),
                None => text.split_once(char::is_whitespace).unwrap_or((text, "")),
            };
            if phrase.contains(char::is_alphanumeric) {
                let prefix = quoted.is_none();
                terms.push(Term { field: field.into(), phrase: phrase.to_owned(), prefix });
            }
            text = rest;
        }
        if terms.len() > limits::SEARCH_TERMS {
            let most = limits::SEARCH_TERMS;
            return Err(MailError::Invalid(format!("a search has at most {most} words")));
        }
        Ok(Self(terms))
    }

    /// Words that stand together in one field, the last of which may go on.
    pub fn beginning(field: Field, phrase: &str) -> Self {
        let term = Term { field: field.into(), phrase: phrase.to_owned(), prefix: true };
        Self(phrase.contains(char::is_alphanumeric).then_some(term).into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_is_words_phrases_and_fields() {
        let Query(terms) = Query::parse(r#" From:ann "blue moon" OR * subject:"tax 20"#).unwrap();
        let terms: Vec<_> =
            terms.iter().map(|t| (t.field(), t.phrase.as_str(), t.prefix)).collect();
        let expected = [
            (Field::From, "ann", true),
            (Field::Any, "blue moon", false),
            (Field::Any, "OR", true),
            (Field::Title, "tax 20", false),
        ];
        assert_eq!(terms, expected);
    }
}
