//! The commands that `imap-codec` cannot read: it lacks their extensions, or refuses what real
//! programs send. Each `read` starts after the command's name.

use imap_types::IntoStatic;
use imap_types::command::CommandBody;
use imap_types::fetch::{MacroOrMessageDataItemNames as Names, MessageDataItemName};
use imap_types::flag::StoreType;
use imap_types::mailbox::Mailbox;
use imap_types::sequence::SequenceSet;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::strtime;
use jiff::tz::Offset;
use ringbox_proto::limits::imap as limits;

use super::{Arguments, decode};
use crate::numbers::Numbering;
use crate::outcome::{Failure, Outcome};

fn unknown(word: &str, what: &str) -> Failure {
    Failure::bad(format!("{word:.40} is not {what}"))
}

/// An APPEND whose message, of so many `bytes`, is the next thing on the connection.
#[derive(Debug)]
pub struct Append {
    pub mailbox: Mailbox<'static>,
    pub flags: Vec<String>,
    pub date: Option<(Timestamp, Offset)>,
    pub bytes: u64,
}

impl Append {
    pub fn read(mut arguments: Arguments, bytes: u64) -> Outcome<Self> {
        let mailbox = arguments.mailbox()?;
        let flags = arguments.optional_list(flag)?;
        let mut date = None;
        if arguments.peek() == Some(b'"') {
            let why = "a date is a real time, written like \"01-Feb-2024 18:30:00 +0100\"";
            date = Some(date_time(&arguments.string()?).ok_or_else(|| Failure::bad(why))?);
        }
        // The mark of a binary literal (RFC 3516). Every message is kept byte for byte anyway.
        arguments.take(b'~');
        arguments.end()?;
        Ok(Self { mailbox, flags, date, bytes })
    }
}

fn flag(arguments: &mut Arguments) -> Outcome<String> {
    Ok(arguments.word()?.to_owned())
}

/// Programs leave out the padding of the day and of the hour, and scripts the zone.
fn date_time(text: &[u8]) -> Option<(Timestamp, Offset)> {
    let mut words = str::from_utf8(text).ok()?.split_ascii_whitespace();
    let local = format!("{} {}", words.next()?, words.next()?);
    let local = DateTime::strptime("%d-%b-%Y %H:%M:%S", local).ok().filter(|it| it.year() >= 0)?;
    let zone = match words.next() {
        None | Some("GMT" | "UT" | "UTC" | "Z") => Offset::UTC,
        Some(zone) => strtime::parse("%z", zone.replace(':', "")).ok()?.offset()?,
    };
    words.next().is_none().then_some((zone.to_timestamp(local).ok()?, zone))
}

/// SELECT or EXAMINE.
#[derive(Debug)]
pub struct Select {
    pub mailbox: Mailbox<'static>,
    pub read_only: bool,
    pub condstore: bool,
    pub known: Option<Known>,
}

/// What a client remembers of a mailbox (RFC 7162, section 3.2.5).
#[derive(Debug)]
pub struct Known {
    pub uid_validity: u32,
    pub modseq: u64,
    pub uids: Option<SequenceSet>,
}

impl Select {
    pub fn read(arguments: &mut Arguments, read_only: bool) -> Outcome<Self> {
        let mailbox = arguments.mailbox()?;
        let mut select = Self { mailbox, read_only, condstore: false, known: None };
        arguments.optional_list(|arguments| {
            match arguments.keyword()?.as_str() {
                "CONDSTORE" => select.condstore = true,
                "QRESYNC" => select.known = Some(Known::read(arguments)?),
                word => return Err(unknown(word, "an option of SELECT")),
            }
            Ok(())
        })?;
        Ok(select)
    }
}

impl Known {
    fn read(arguments: &mut Arguments) -> Outcome<Self> {
        let malformed = || Failure::bad("QRESYNC takes (UIDVALIDITY MODSEQ), and perhaps UIDs");
        arguments.take(b'(').then_some(()).ok_or_else(malformed)?;
        let (uid_validity, modseq) = (arguments.number()?, arguments.number()?);
        let has_uids = !matches!(arguments.peek(), Some(b'(' | b')'));
        let uids = has_uids.then(|| arguments.set()).transpose()?;
        // Samples of the client's numbering, by which a server may shorten its answer.
        arguments.optional_list(|arguments| arguments.set())?;
        arguments.take(b')').then_some(Self { uid_validity, modseq, uids }).ok_or_else(malformed)
    }
}

#[derive(Debug)]
pub struct Fetch {
    pub numbering: Numbering,
    pub set: SequenceSet,
    pub names: Vec<MessageDataItemName<'static>>,
    pub modseq: bool,
    /// iOS sends 0, which the grammar forbids, to mean every message.
    pub changed_since: Option<u64>,
    pub vanished: bool,
}

impl Fetch {
    pub fn read(arguments: &mut Arguments, numbering: Numbering) -> Outcome<Self> {
        let (set, items) = (arguments.set()?, arguments.one_or_list(|it| it.fetch_item())?);
        if !(1..=limits::FETCH_ITEMS).contains(&items.len()) {
            return Err(Failure::bad(format!("FETCH takes 1 to {} items", limits::FETCH_ITEMS)));
        }
        let (mut names, mut modseq) = (Vec::new(), false);
        for item in items {
            match item.eq_ignore_ascii_case(b"MODSEQ") {
                true => modseq = true,
                false => names.extend(fetch_names(item)?),
            }
        }
        let (mut changed_since, mut vanished) = (None, false);
        arguments.optional_list(|arguments| {
            match arguments.keyword()?.as_str() {
                "CHANGEDSINCE" => changed_since = Some(arguments.number::<u64>()?),
                "VANISHED" => vanished = true,
                word => return Err(unknown(word, "an option of FETCH")),
            }
            Ok(())
        })?;
        if vanished && (changed_since.is_none() || numbering != Numbering::Uid) {
            return Err(Failure::bad("VANISHED goes with UID FETCH and CHANGEDSINCE"));
        }
        modseq |= changed_since.is_some();
        Ok(Self { numbering, set, names, modseq, changed_since, vanished })
    }
}

/// What one item stands for. Read singly, a macro such as FAST works inside a list too.
fn fetch_names(item: &[u8]) -> Outcome<Vec<MessageDataItemName<'static>>> {
    match decode(&[b"a FETCH 1 ", item].concat()) {
        Ok(CommandBody::Fetch { macro_or_item_names, .. }) => Ok(match macro_or_item_names {
            Names::Macro(short) => short.expand().into_iter().map(|it| it.into_static()).collect(),
            Names::MessageDataItemNames(names) => names,
        }),
        _ => Err(unknown(&String::from_utf8_lossy(item), "an item that can be fetched")),
    }
}

#[derive(Debug)]
pub struct Store {
    pub numbering: Numbering,
    pub set: SequenceSet,
    pub unchanged_since: Option<u64>,
    pub kind: StoreType,
    pub silent: bool,
    pub flags: Vec<String>,
}

impl Store {
    pub fn read(arguments: &mut Arguments, numbering: Numbering) -> Outcome<Self> {
        let set = arguments.set()?;
        let conditions = arguments.optional_list(|it| match it.keyword()?.as_str() {
            "UNCHANGEDSINCE" => it.number::<u64>(),
            word => Err(unknown(word, "an option of STORE")),
        })?;
        let word = arguments.keyword()?;
        let kind = match word.strip_suffix(".SILENT").unwrap_or(&word) {
            "FLAGS" => StoreType::Replace,
            "+FLAGS" => StoreType::Add,
            "-FLAGS" => StoreType::Remove,
            word => return Err(unknown(word, "FLAGS, +FLAGS or -FLAGS")),
        };
        let flags = match arguments.peek() {
            Some(b'(') => arguments.list(flag)?,
            _ => arguments.all(flag)?,
        };
        let (unchanged_since, silent) = (conditions.into_iter().min(), word.ends_with(".SILENT"));
        Ok(Self { numbering, set, unchanged_since, kind, silent, flags })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatusItem {
    Messages,
    Recent,
    UidNext,
    UidValidity,
    Unseen,
    HighestModSeq,
    Deleted,
    DeletedStorage,
}

impl StatusItem {
    const NAMED: [(&str, Self); 8] = [
        ("MESSAGES", Self::Messages),
        ("RECENT", Self::Recent),
        ("UIDNEXT", Self::UidNext),
        ("UIDVALIDITY", Self::UidValidity),
        ("UNSEEN", Self::Unseen),
        ("HIGHESTMODSEQ", Self::HighestModSeq),
        ("DELETED", Self::Deleted),
        ("DELETED-STORAGE", Self::DeletedStorage),
    ];

    /// Each item once, with its name.
    pub fn read_list(arguments: &mut Arguments) -> Outcome<StatusItems> {
        let mut items = Vec::new();
        for word in arguments.list(|it| it.keyword())? {
            let item = Self::NAMED.into_iter().find(|(name, _)| *name == word);
            let item = item.ok_or_else(|| unknown(&word, "an item of STATUS"))?;
            if !items.contains(&item) {
                items.push(item);
            }
        }
        Ok(items)
    }
}

pub type StatusItems = Vec<(&'static str, StatusItem)>;

/// LIST with the options of RFC 5258, RFC 5819 and RFC 6154, or XLIST.
#[derive(Debug, Default)]
pub struct List {
    pub is_xlist: bool,
    /// Each with the reference before it. None at all asks for the separator.
    pub patterns: Vec<Vec<u8>>,
    pub only_subscribed: bool,
    pub only_special: bool,
    /// Parents are listed for the sake of subscriptions inside them.
    pub recursive: bool,
    pub marks_subscribed: bool,
    pub status: Option<StatusItems>,
}

impl List {
    pub fn read(arguments: &mut Arguments, is_xlist: bool) -> Outcome<Self> {
        let mut list = Self { is_xlist, ..Self::default() };
        for word in arguments.optional_list(|it| it.keyword())? {
            match word.as_str() {
                "SUBSCRIBED" => (list.only_subscribed, list.marks_subscribed) = (true, true),
                "SPECIAL-USE" => list.only_special = true,
                "RECURSIVEMATCH" => list.recursive = true,
                "REMOTE" => {}
                word => return Err(unknown(word, "an option of LIST")),
            }
        }
        if list.recursive && !list.only_subscribed {
            return Err(Failure::bad("RECURSIVEMATCH goes with SUBSCRIBED"));
        }
        let (reference, mut bytes) = (arguments.string()?, 0);
        for pattern in arguments.one_or_list(|it| it.string())? {
            bytes += reference.len() + pattern.len();
            check_pattern_bytes(bytes)?;
            if !pattern.is_empty() {
                list.patterns.push([&reference[..], &pattern[..]].concat());
            }
        }
        if arguments.take_word("RETURN") {
            arguments.list(|arguments| {
                match arguments.keyword()?.as_str() {
                    "SUBSCRIBED" => list.marks_subscribed = true,
                    "STATUS" => list.status = Some(StatusItem::read_list(arguments)?),
                    // Every LIST tells these.
                    "CHILDREN" | "SPECIAL-USE" => {}
                    word => return Err(unknown(word, "something that LIST returns")),
                }
                Ok(())
            })?;
        }
        Ok(list)
    }
}

pub fn check_pattern_bytes(bytes: usize) -> Outcome<()> {
    let most = limits::PATTERN_BYTES;
    match bytes > most {
        true => Err(Failure::no("LIMIT", format!("the patterns have at most {most} bytes"))),
        false => Ok(()),
    }
}

/// SEARCH, SORT or THREAD.
#[derive(Debug)]
pub struct Search {
    pub numbering: Numbering,
    pub form: Form,
    /// As SEARCH takes them. They can be parsed only against the selected mailbox.
    pub keys: Vec<u8>,
}

/// How the messages that match are given.
#[derive(Debug)]
pub enum Form {
    Plain,
    /// RFC 4731. The reply repeats the command's tag.
    Extended {
        tag: String,
        returns: Returns,
    },
    Sorted(Vec<Criterion>),
    Threaded(Threading),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Returns {
    pub min: bool,
    pub max: bool,
    pub all: bool,
    pub count: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Criterion {
    pub key: SortKey,
    pub reverse: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SortKey {
    Arrival,
    Size,
    Date,
    Subject,
    /// The first address in the header field of this name.
    Address(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Threading {
    OrderedSubject,
    References,
}

impl Search {
    pub fn read(arguments: &mut Arguments, numbering: Numbering, tag: &str) -> Outcome<Self> {
        let mut form = Form::Plain;
        if arguments.take_word("RETURN") {
            let mut returns = Returns::default();
            for word in arguments.list(|it| it.keyword())? {
                match word.as_str() {
                    "MIN" => returns.min = true,
                    "MAX" => returns.max = true,
                    "ALL" => returns.all = true,
                    "COUNT" => returns.count = true,
                    word => return Err(unknown(word, "something that SEARCH returns")),
                }
            }
            returns.all |= returns == Returns::default();
            form = Form::Extended { tag: tag.to_owned(), returns };
        }
        Ok(Self { numbering, form, keys: std::mem::take(&mut arguments.0).to_vec() })
    }

    pub fn read_sort(arguments: &mut Arguments, numbering: Numbering) -> Outcome<Self> {
        let mut criteria: Vec<Criterion> = Vec::new();
        arguments.list(|arguments| {
            let reverse = arguments.take_word("REVERSE");
            let key = match arguments.keyword()?.as_str() {
                "ARRIVAL" => SortKey::Arrival,
                "SIZE" => SortKey::Size,
                "DATE" => SortKey::Date,
                "SUBJECT" => SortKey::Subject,
                "FROM" => SortKey::Address("From"),
                "TO" => SortKey::Address("To"),
                "CC" => SortKey::Address("Cc"),
                word => return Err(unknown(word, "something to sort by")),
            };
            // A key that is repeated can decide nothing.
            if criteria.iter().all(|earlier| earlier.key != key) {
                criteria.push(Criterion { key, reverse });
            }
            Ok(())
        })?;
        if criteria.is_empty() {
            return Err(Failure::bad("SORT needs something to sort by"));
        }
        Ok(Self::with_charset(arguments, numbering, Form::Sorted(criteria)))
    }

    pub fn read_thread(arguments: &mut Arguments, numbering: Numbering) -> Outcome<Self> {
        let threading = match arguments.keyword()?.as_str() {
            "ORDEREDSUBJECT" => Threading::OrderedSubject,
            "REFERENCES" => Threading::References,
            word => return Err(unknown(word, "REFERENCES or ORDEREDSUBJECT")),
        };
        Ok(Self::with_charset(arguments, numbering, Form::Threaded(threading)))
    }

    /// SORT and THREAD name their charset without the word CHARSET.
    fn with_charset(arguments: &mut Arguments, numbering: Numbering, form: Form) -> Self {
        Self {
            numbering,
            form,
            keys: [&b"CHARSET "[..], std::mem::take(&mut arguments.0)].concat(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_is_read_as_programs_write_it() {
        for (written, instant, zone_s) in [
            ("3-Feb-2025 18:28:47 +0000", "2025-02-03T18:28:47Z", 0),
            (" 3-feb-2025 8:28:47 -0530", "2025-02-03T13:58:47Z", -19_800),
            ("03-FEB-2025 18:28:47 +01:00", "2025-02-03T17:28:47Z", 3600),
            ("03-Feb-2025 18:28:47 GMT", "2025-02-03T18:28:47Z", 0),
        ] {
            let (at, zone) = date_time(written.as_bytes()).expect(written);
            assert_eq!((at.to_string().as_str(), zone.seconds()), (instant, zone_s));
        }
        for written in ["", "31-Feb-2025 18:28:47 +0000", "3-Feb-2025", "3-Feb-2025 1:02:03 noon"] {
            assert_eq!(date_time(written.as_bytes()), None, "{written}");
        }
    }
}
