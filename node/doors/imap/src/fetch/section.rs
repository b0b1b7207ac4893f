//! The sections of a message that FETCH can name (RFC 3501, section 6.4.5).

use std::num::NonZeroU32;
use std::ops::Range;

use imap_codec::imap_types::core::{AString, Vec1};
use imap_codec::imap_types::fetch;
use ringbox_message::{Header, Inside, Part};

use crate::wire::Text;

#[derive(Clone, Debug, Default)]
pub struct Section {
    /// Part numbers, each from 1. Empty for the message itself.
    path: Vec<u32>,
    portion: Portion,
}

#[derive(Clone, Debug, Default)]
enum Portion {
    #[default]
    All,
    Header(Option<FieldFilter>),
    Text,
    Mime,
}

/// HEADER.FIELDS or HEADER.FIELDS.NOT.
#[derive(Clone, Debug)]
pub struct FieldFilter {
    pub names: Vec<Vec<u8>>,
    pub keep: bool,
}

impl From<&fetch::Section<'_>> for Section {
    fn from(section: &fetch::Section) -> Self {
        let fields = |names: &Vec1<AString>, keep| {
            let names = names.as_ref().iter().map(|name| name.as_ref().to_vec()).collect();
            Portion::Header(Some(FieldFilter { names, keep }))
        };
        let (part, portion) = match section {
            fetch::Section::Part(part) => (Some(part), Portion::All),
            fetch::Section::Header(part) => (part.as_ref(), Portion::Header(None)),
            fetch::Section::HeaderFields(part, names) => (part.as_ref(), fields(names, true)),
            fetch::Section::HeaderFieldsNot(part, names) => (part.as_ref(), fields(names, false)),
            fetch::Section::Text(part) => (part.as_ref(), Portion::Text),
            fetch::Section::Mime(part) => (Some(part), Portion::Mime),
        };
        let numbers = part.into_iter().flat_map(|part| part.0.as_ref());
        Self { path: numbers.map(|number| number.get()).collect(), portion }
    }
}

impl Section {
    /// The body of the part with these numbers, or with none the whole message.
    pub fn of_part(numbers: &[NonZeroU32]) -> Self {
        Self { path: numbers.iter().map(|number| number.get()).collect(), portion: Portion::All }
    }

    pub fn path(&self) -> &[u32] {
        &self.path
    }

    pub fn is_whole_message(&self) -> bool {
        self.path.is_empty() && matches!(self.portion, Portion::All)
    }

    /// Whether finding it takes more than the message's own header.
    pub fn is_in_a_part(&self) -> bool {
        !self.path.is_empty()
    }

    pub fn filter(&self) -> Option<&FieldFilter> {
        match &self.portion {
            Portion::Header(filter) => filter.as_ref(),
            _ => None,
        }
    }

    /// Where it lies, before any filter. A section that the message lacks is empty.
    pub fn locate(&self, root: &Part) -> Range<usize> {
        self.try_locate(root).unwrap_or_default()
    }

    /// The part that its numbers name, and the message that this is or holds, which is what HEADER
    /// and TEXT speak of.
    pub fn find<'a>(&self, root: &'a Part) -> Option<(&'a Part, Option<&'a Part>)> {
        let mut part = root;
        let mut message = Some(root);
        for &number in &self.path {
            let parent = message.unwrap_or(part);
            part = match &parent.inside {
                Inside::Parts(parts) => parts.get(number as usize - 1)?,
                // A message that is not a multipart is its own part 1.
                _ if number == 1 && message.is_some() => parent,
                _ => return None,
            };
            message = match &part.inside {
                Inside::Message(inner) => Some(inner),
                _ => None,
            };
        }
        Some((part, message))
    }

    fn try_locate(&self, root: &Part) -> Option<Range<usize>> {
        let (part, message) = self.find(root)?;
        Some(match self.portion {
            Portion::All if self.path.is_empty() => 0..root.body.end,
            Portion::All => part.body.clone(),
            Portion::Header(_) => message?.header.clone(),
            Portion::Text => message?.body.clone(),
            Portion::Mime => part.header.clone(),
        })
    }

    /// Writes what stands between the brackets of `BODY[…]`.
    pub fn write_name(&self, out: &mut Text) {
        let mut words: Vec<_> = self.path.iter().map(u32::to_string).collect();
        let portion = match &self.portion {
            Portion::All => None,
            Portion::Header(None) => Some("HEADER"),
            Portion::Header(Some(filter)) if filter.keep => Some("HEADER.FIELDS"),
            Portion::Header(Some(_)) => Some("HEADER.FIELDS.NOT"),
            Portion::Text => Some("TEXT"),
            Portion::Mime => Some("MIME"),
        };
        words.extend(portion.map(str::to_owned));
        out.put(words.join("."));
        if let Some(filter) = self.filter() {
            out.put(" ").list(&filter.names, |out, name| out.astring(name));
        }
    }
}

impl FieldFilter {
    /// The chosen fields, and the header's blank line if it has one.
    pub fn apply(&self, header: Header) -> Vec<u8> {
        let mut chosen = Vec::new();
        let mut length = 0;
        for field in header.fields() {
            length += field.raw.len();
            if self.names.iter().any(|name| field.is(name)) == self.keep {
                chosen.extend_from_slice(field.raw);
            }
        }
        chosen.extend_from_slice(&header.raw()[length..]);
        chosen
    }
}
