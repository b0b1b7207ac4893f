//! What a FETCH asks for, and how much of each message that takes.

use std::num::NonZeroU32;
use std::ops::Range;

use imap_types::fetch::{self, MessageDataItemName as Name};
use ringbox_services::mail::{Depth, Head};

use super::describe::{ENVELOPE_FIELDS, Extensions};
use super::section::{FieldFilter, Section};
use crate::limits;
use crate::numbers::Numbering;
use crate::outcome::{Failure, Outcome};
use crate::request::Fetch;
use crate::wire::Text;

/// UID, FLAGS and MODSEQ are written first, and `items` after them.
#[derive(Debug, Default)]
pub struct Wanted {
    pub uid: bool,
    pub flags: bool,
    pub modseq: bool,
    pub marks_seen: bool,
    pub items: Vec<Item>,
}

#[derive(Debug)]
pub enum Item {
    InternalDate,
    Size,
    Envelope,
    Structure(Extensions),
    /// The bytes of a section, as far as they lie within `window`.
    Bytes {
        label: Text,
        section: Section,
        window: Range<usize>,
    },
    /// The same of a part's decoded body, or with no `window` its size (RFC 3516).
    Binary {
        label: Text,
        section: Section,
        window: Option<Range<usize>>,
    },
}

/// How much of a message's own bytes must be at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    Nothing,
    Header,
    Whole,
}

impl Wanted {
    pub fn new(command: &Fetch) -> Outcome<Self> {
        let (uid, modseq) = (command.numbering == Numbering::Uid, command.modseq);
        let mut wanted = Self { uid, modseq, ..Self::default() };
        for name in &command.names {
            wanted.uid |= matches!(name, Name::Uid);
            wanted.flags |= matches!(name, Name::Flags);
            wanted.marks_seen |= matches!(
                name,
                Name::BodyExt { peek: false, .. }
                    | Name::Binary { peek: false, .. }
                    | Name::Rfc822
                    | Name::Rfc822Text
            );
            wanted.items.extend(Item::named(name)?);
        }
        // Programs that read a reply line by line expect the short items before the literals.
        wanted.items.sort_by_key(|item| {
            matches!(item, Item::Bytes { .. } | Item::Binary { window: Some(_), .. })
        });
        Ok(wanted)
    }

    pub fn depth(&self) -> Depth {
        let depth = |item: &Item| match item {
            Item::InternalDate | Item::Size => Depth::State,
            _ if item.only_fields().is_some() => Depth::Head,
            _ => Depth::Body,
        };
        let least = if self.modseq { Depth::State } else { Depth::Flags };
        self.items.iter().map(depth).max().unwrap_or(least)
    }

    pub fn is_covered_by(&self, head: &Head) -> bool {
        self.items.iter().filter_map(Item::only_fields).flatten().all(|name| head.covers(name))
    }

    /// `knows_parts` says whether it is already known where the message's parts lie, and
    /// `mapped` which part has been decoded before.
    pub fn reach(&self, knows_parts: bool, mapped: Option<&[u32]>) -> Reach {
        let reach = |item: &Item| match item {
            Item::InternalDate | Item::Size => Reach::Nothing,
            Item::Envelope => Reach::Header,
            Item::Binary { section, .. } if mapped == Some(section.path()) => Reach::Nothing,
            Item::Structure(_) | Item::Binary { .. } => Reach::Whole,
            Item::Bytes { section, .. } if section.is_whole_message() => Reach::Nothing,
            Item::Bytes { section, .. } if knows_parts && section.filter().is_none() => {
                Reach::Nothing
            }
            Item::Bytes { section, .. } if section.is_in_a_part() => Reach::Whole,
            Item::Bytes { .. } => Reach::Header,
        };
        self.items.iter().map(reach).max().unwrap_or(Reach::Nothing)
    }
}

impl Item {
    fn named(name: &Name) -> Outcome<Option<Self>> {
        let old = |word: &str, section: Option<fetch::Section>| {
            let mut label = Text::default();
            label.put(word);
            let section = section.as_ref().map(Section::from).unwrap_or_default();
            Self::Bytes { label, section, window: 0..usize::MAX }
        };
        Ok(Some(match name {
            Name::Uid | Name::Flags => return Ok(None),
            Name::InternalDate => Self::InternalDate,
            Name::Rfc822Size => Self::Size,
            Name::Envelope => Self::Envelope,
            Name::Body => Self::Structure(Extensions::Without),
            Name::BodyStructure => Self::Structure(Extensions::With),
            Name::Rfc822 => old("RFC822", None),
            Name::Rfc822Header => old("RFC822.HEADER", Some(fetch::Section::Header(None))),
            Name::Rfc822Text => old("RFC822.TEXT", Some(fetch::Section::Text(None))),
            Name::BodyExt { section, partial, .. } => {
                let section = section.as_ref().map(Section::from).unwrap_or_default();
                if section.filter().is_some_and(|filter| filter.names.len() > limits::FIELD_NAMES) {
                    let most = limits::FIELD_NAMES;
                    return Err(Failure::bad(format!("a section names at most {most} fields")));
                }
                let (label, window) = labelled("BODY", &section, *partial);
                Self::Bytes { label, section, window }
            }
            Name::Binary { section, partial, .. } => {
                let section = Section::of_part(section);
                let (label, window) = labelled("BINARY", &section, *partial);
                Self::Binary { label, section, window: Some(window) }
            }
            Name::BinarySize { section } => {
                let section = Section::of_part(section);
                Self::Binary {
                    label: labelled("BINARY.SIZE", &section, None).0,
                    section,
                    window: None,
                }
            }
        }))
    }

    /// The fields of the message's header that the item is made from, if it needs nothing else.
    fn only_fields(&self) -> Option<Vec<&str>> {
        match self {
            Self::Envelope => Some(ENVELOPE_FIELDS.to_vec()),
            Self::Bytes { section, .. } if !section.is_in_a_part() => match section.filter()? {
                FieldFilter { names, keep: true } => {
                    names.iter().map(|name| str::from_utf8(name).ok()).collect()
                }
                FieldFilter { keep: false, .. } => None,
            },
            _ => None,
        }
    }
}

/// What a section is called in the response, and which of its bytes are wanted.
fn labelled(
    word: &str,
    section: &Section,
    partial: Option<(u32, NonZeroU32)>,
) -> (Text, Range<usize>) {
    let mut label = Text::default();
    section.write_name(label.put(word).put("["));
    label.put("]");
    let window = partial.map_or(0..usize::MAX, |(start, length)| {
        label.put(format_args!("<{start}>"));
        start as usize..(start as usize).saturating_add(length.get() as usize)
    });
    (label, window)
}
