//! What is to be done with one message, by all of an account's rules together. No I/O.
//!
//! The order is: blocked senders, the plain rules, the script, and then forwarding and the holiday
//! reply, which are only for mail that the others have not thrown out.

use std::time::Duration;

use jiff::Timestamp;
use ringbox_proto::pb::rules as pb;
use ringbox_sieve::{Actions, Error as SieveError, Message};

use super::matching::{Matcher, is_blocked};
use super::plain::forwardable;
use super::{limits, vacation};
use crate::mail::{Flag, FlagChange, Flags, MailboxName, Role};

const DAY_SECONDS: u64 = 24 * 60 * 60;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// Each in a different mailbox. There may be none.
    pub copies: Vec<Keep>,
    /// Addresses, each once.
    pub redirects: Vec<String>,
    /// The reason. With it, the plan has nothing else.
    pub reject: Option<String>,
    pub reply: Option<Reply>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Keep {
    pub place: Place,
    pub flags: Flags,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    Inbox,
    Junk,
    /// A valid name of any other mailbox, which may be missing.
    Named {
        name: String,
        create: bool,
    },
}

/// A holiday reply, if this sender may have one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub subject: Option<String>,
    pub text: String,
    /// The text is a MIME part with its header.
    pub is_mime: bool,
    /// What the script asks for, which may not be the account's to use.
    pub from: Option<String>,
    /// More addresses that count as the account's own in To and Cc.
    pub addresses: Vec<String>,
    /// A sender gets one reply with this handle in the time `every`.
    pub handle: String,
    pub every: Duration,
}

impl Plan {
    pub(super) fn only(place: Place) -> Self {
        Self { copies: vec![Keep { place, flags: Flags::default() }], ..Self::default() }
    }

    fn keep(&mut self, place: Place, flags: &Flags) {
        let same = self.copies.iter_mut().find(|copy| copy.place.name() == place.name());
        let Some(earlier) = same else {
            return self.copies.push(Keep { place, flags: flags.clone() });
        };
        add_flags(&mut earlier.flags, flags);
        if matches!(place, Place::Named { create: true, .. }) {
            earlier.place = place;
        }
    }

    fn redirect(&mut self, address: &str) {
        if !self.redirects.iter().any(|earlier| earlier.eq_ignore_ascii_case(address)) {
            self.redirects.push(address.to_owned());
        }
    }
}

impl Place {
    fn parse(name: &str, create: bool) -> Result<Self, String> {
        let name = MailboxName::parse(name).map_err(|error| error.to_string())?;
        Ok(match name.role() {
            Some(Role::Inbox) => Self::Inbox,
            Some(Role::Junk) => Self::Junk,
            _ => Self::Named { name: name.to_string(), create },
        })
    }

    fn name(&self) -> &str {
        match self {
            Self::Inbox => Role::Inbox.name(),
            Self::Junk => Role::Junk.name(),
            Self::Named { name, .. } => name,
        }
    }
}

/// A plan while it is made.
struct Draft {
    plan: Plan,
    /// The flags of the copy that goes to INBOX because nothing has said otherwise.
    implicit_keep: Option<Flags>,
    /// From the plain rules, for every copy.
    marks: Flags,
}

/// `script` runs the active script. The second result is its failure, which keeps the message.
pub(super) fn make(
    settings: &pb::Settings,
    message: &Message,
    now: Timestamp,
    script: impl FnOnce() -> Option<Result<Actions, SieveError>>,
) -> (Plan, Option<SieveError>) {
    if is_blocked(&settings.blocked, message) {
        return (Plan::only(Place::Junk), None);
    }
    let none = Flags::default();
    let mut draft =
        Draft { plan: Plan::default(), implicit_keep: Some(none.clone()), marks: none.clone() };
    let is_stopped = draft.apply_plain(&settings.rules, message);
    let actions = if is_stopped { None } else { script() };
    let failure = actions.and_then(|ran| ran.and_then(|it| draft.apply_script(it)).err());
    if failure.is_some() {
        draft.plan.keep(Place::Inbox, &none);
    }
    if draft.is_wanted() {
        draft.forward_and_answer(settings, now);
    }
    let Draft { mut plan, implicit_keep, marks } = draft;
    if let Some(flags) = implicit_keep {
        plan.keep(Place::Inbox, &flags);
    }
    plan.copies.iter_mut().for_each(|copy| add_flags(&mut copy.flags, &marks));
    (plan, failure)
}

impl Draft {
    /// Tells whether a rule has said to stop.
    fn apply_plain(&mut self, rules: &[pb::Rule], message: &Message) -> bool {
        let mut matcher = Matcher::new(message);
        for rule in rules.iter().filter(|rule| matcher.applies(rule)) {
            if let Some(name) = &rule.move_to {
                self.plan.keep(Place::parse(name, true).unwrap_or(Place::Inbox), &Flags::default());
            }
            if rule.move_to.is_some() || rule.discard {
                self.implicit_keep = None;
            }
            rule.forward_to.iter().for_each(|address| self.plan.redirect(address));
            for (is_set, flag) in [(rule.mark_read, Flag::Seen), (rule.flag, Flag::Flagged)] {
                if is_set {
                    add_flags(&mut self.marks, &flag.into());
                }
            }
            if rule.stop {
                return true;
            }
        }
        false
    }

    /// Changes nothing if it fails.
    fn apply_script(&mut self, actions: Actions) -> Result<(), SieveError> {
        let mut plan = self.plan.clone();
        for filing in &actions.filings {
            let place = Place::parse(&filing.mailbox, filing.create);
            plan.keep(
                place.map_err(|why| SieveError::at(filing.line, why))?,
                &flags(&filing.flags),
            );
        }
        for redirect in &actions.redirects {
            let address = forwardable(&redirect.address);
            plan.redirect(&address.map_err(|why| SieveError::at(redirect.line, why))?);
        }
        // The sender must not be told that a message was refused if a plain rule has taken it.
        if plan == Plan::default() {
            plan.reject = actions.reject;
        }
        plan.reply = actions.vacation.map(|it| Reply {
            subject: it.subject,
            text: it.text,
            is_mime: it.is_mime,
            from: it.from,
            addresses: it.addresses,
            handle: format!("script {}", blake3::hash(it.handle.as_bytes())),
            every: Duration::from_secs(it.days * DAY_SECONDS),
        });
        let implicit_keep = actions.implicit_keep.filter(|_| self.implicit_keep.is_some());
        (self.plan, self.implicit_keep) = (plan, implicit_keep.as_deref().map(flags));
        Ok(())
    }

    /// Whether the message goes anywhere but to Junk or the Trash.
    fn is_wanted(&self) -> bool {
        let thrown_out = [Role::Junk.name(), Role::Trash.name()];
        self.implicit_keep.is_some()
            || !self.plan.redirects.is_empty()
            || self.plan.copies.iter().any(|copy| !thrown_out.contains(&copy.place.name()))
    }

    fn forward_and_answer(&mut self, settings: &pb::Settings, now: Timestamp) {
        if let Some(forwarding) = settings.forwarding.as_ref().filter(|it| it.enabled) {
            forwarding.to.iter().for_each(|address| self.plan.redirect(address));
            if !forwarding.keep_copy && !forwarding.to.is_empty() {
                self.implicit_keep = None;
            }
        }
        if let Some(holiday) = settings.vacation.as_ref().filter(|it| vacation::is_on(it, now)) {
            self.plan.reply.get_or_insert_with(|| Reply {
                subject: Some(holiday.subject.trim().to_owned()).filter(|it| !it.is_empty()),
                text: holiday.text.clone(),
                is_mime: false,
                from: None,
                addresses: Vec::new(),
                handle: format!("holiday {:016x}", holiday.id),
                every: Duration::from_secs(limits::VACATION_DAYS * DAY_SECONDS),
            });
        }
    }
}

/// A flag that a message cannot carry is left out (RFC 5232 §2).
fn flags(names: &[String]) -> Flags {
    let mut all = Flags::default();
    let valid = names.iter().filter_map(|name| Flags::parse([name]).ok());
    valid.for_each(|flag| add_flags(&mut all, &flag));
    all
}

fn add_flags(flags: &mut Flags, more: &Flags) {
    if let Ok(both) = FlagChange::Add(more.clone()).apply(flags) {
        *flags = both;
    }
}
