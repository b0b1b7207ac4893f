//! A script that has been checked: what `compile` makes and `run` carries out.

use crate::address::AddressPart;
use crate::flags::FlagChange;
use crate::matching::Matcher;
use crate::text::{Modifier, Text, Variable};

/// A command or a test, with the line on which it begins.
#[derive(Debug)]
pub struct Lined<T> {
    pub line: u32,
    pub item: T,
}

pub type Block = Vec<Lined<Command>>;

#[derive(Debug)]
pub enum Command {
    /// An `if` with its `elsif`s. An `else` has the test `true`.
    If(Vec<(Lined<Test>, Block)>),
    Stop,
    Discard,
    /// `fileinto`, and `keep`, which files into INBOX.
    File {
        mailbox: Text,
        copy: bool,
        create: bool,
        flags: Option<Vec<Text>>,
    },
    Redirect {
        address: Text,
        copy: bool,
    },
    Reject(Text),
    Vacation(Box<Vacation>),
    Set {
        variable: Variable,
        modifiers: Vec<Modifier>,
        value: Text,
    },
    Flags {
        change: FlagChange,
        variable: Variable,
        flags: Vec<Text>,
    },
}

#[derive(Debug)]
pub struct Vacation {
    pub days: u64,
    pub subject: Option<Text>,
    pub from: Option<Text>,
    pub addresses: Vec<Text>,
    pub is_mime: bool,
    pub handle: Text,
    pub reason: Text,
}

#[derive(Debug)]
pub enum Test {
    Constant(bool),
    Not(Box<Lined<Test>>),
    AllOf(Vec<Lined<Test>>),
    AnyOf(Vec<Lined<Test>>),
    Exists(Vec<Text>),
    MailboxExists(Vec<Text>),
    SizeOver(u64),
    SizeUnder(u64),
    Compare { values: Values, matcher: Matcher, keys: Vec<Text> },
}

/// What a test compares with its keys.
#[derive(Debug)]
pub enum Values {
    Header(Vec<Text>),
    Address(AddressPart, Vec<Text>),
    Envelope(AddressPart, Vec<Text>),
    Strings(Vec<Text>),
    Flags(Vec<Variable>),
    RawBody,
    BodyText,
    BodyContent(Vec<Text>),
    /// Of the time of delivery if there is no field.
    Date {
        field: Option<Text>,
        zone: Zone,
        part: Text,
    },
}

#[derive(Debug)]
pub enum Zone {
    Local,
    Original,
    Given(Text),
}
