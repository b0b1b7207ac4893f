//! Checks the commands that do something.

use super::{Compiler, simple};
use crate::arguments::Arguments;
use crate::flags::FlagChange;
use crate::program::{Command, Vacation};
use crate::syntax::Call;
use crate::text::{Modifier, Text, Variable};
use crate::{Error, INBOX, Result, address, limits};

/// RFC 5230 §4.1.
const USUAL_VACATION_DAYS: u64 = 7;

type Check = fn(&mut Compiler, &mut Arguments) -> Result<Command>;

impl Compiler {
    pub(super) fn action(&mut self, call: Call) -> Result<Command> {
        let (extension, check): (_, Check) = match call.name.as_str() {
            "stop" => (None, |_, _| Ok(Command::Stop)),
            "discard" => (None, |_, _| Ok(Command::Discard)),
            "keep" => (None, Self::keep),
            "redirect" => (None, Self::redirect),
            "fileinto" => (Some("fileinto"), Self::file_into),
            "reject" => (Some("reject"), Self::reject),
            "ereject" => (Some("ereject"), Self::reject),
            "vacation" => (Some("vacation"), Self::vacation),
            "set" => (Some("variables"), Self::set),
            "setflag" => (Some("imap4flags"), |it, given| it.flags(FlagChange::Set, given)),
            "addflag" => (Some("imap4flags"), |it, given| it.flags(FlagChange::Add, given)),
            "removeflag" => (Some("imap4flags"), |it, given| it.flags(FlagChange::Remove, given)),
            other => {
                let why = format!("there is no command {}", Error::quote(other));
                return Err(Error::at(call.line, why));
            }
        };
        extension.map(|extension| self.need(extension, call.line)).transpose()?;
        let mut given = simple(call)?;
        let command = check(self, &mut given)?;
        given.finish().and(Ok(command))
    }

    fn keep(&mut self, given: &mut Arguments) -> Result<Command> {
        let (mailbox, flags) = (Text::Fixed(INBOX.to_owned()), self.flags_tag(given)?);
        Ok(Command::File { mailbox, copy: false, create: false, flags })
    }

    fn file_into(&mut self, given: &mut Arguments) -> Result<Command> {
        let (copy, flags) = (self.switch(given, "copy", "copy")?, self.flags_tag(given)?);
        let create = self.switch(given, "create", "mailbox")?;
        Ok(Command::File { mailbox: self.text(given.next("a mailbox")?)?, copy, create, flags })
    }

    fn redirect(&mut self, given: &mut Arguments) -> Result<Command> {
        let copy = self.switch(given, "copy", "copy")?;
        let address = self.checked(given.next("an address")?, address::single)?;
        Ok(Command::Redirect { address, copy })
    }

    fn reject(&mut self, given: &mut Arguments) -> Result<Command> {
        Ok(Command::Reject(self.text(given.next("a reason")?)?))
    }

    fn vacation(&mut self, given: &mut Arguments) -> Result<Command> {
        let days = given.value_of("days").map_or(Ok(USUAL_VACATION_DAYS), |it| it.number())?;
        let addresses = given.value_of("addresses").map(|it| self.texts(it)).transpose()?;
        let handle = given.value_of("handle").map(|it| self.text(it)).transpose()?;
        let subject = given.value_of("subject").map(|it| it.string()).transpose()?;
        let from = given.value_of("from").map(|it| it.string()).transpose()?;
        let (is_mime, line) = (given.has("mime"), given.line);
        let reason = given.next("the text of the reply")?.string()?;
        // Made before variables are put in, or a reply that quotes the subject would be a new one
        // for each message (RFC 5230 §4.2).
        let implied = || Text::Fixed(format!("{:?}", (&subject, &from, is_mime, &reason)));
        let handle = handle.unwrap_or_else(implied);
        let from = from.map(|from| self.interpret(from, line)).transpose()?;
        let fixed_from = from.as_ref().and_then(Text::fixed);
        fixed_from.map(address::single).transpose().map_err(|why| Error::at(line, why))?;
        Ok(Command::Vacation(Box::new(Vacation {
            days: days.clamp(1, limits::VACATION_DAYS),
            subject: subject.map(|subject| self.interpret(subject, line)).transpose()?,
            from,
            addresses: addresses.unwrap_or_default(),
            is_mime,
            handle,
            reason: self.interpret(reason, line)?,
        })))
    }

    fn set(&mut self, given: &mut Arguments) -> Result<Command> {
        let mut modifiers = Vec::new();
        for group in Modifier::GROUPS {
            modifiers.extend(given.one_of(group)?.map(|(modifier, _)| modifier));
        }
        let variable = self.variable(&given.next("a name")?.string()?, given.line)?;
        Ok(Command::Set { variable, modifiers, value: self.text(given.next("a value")?)? })
    }

    fn flags(&mut self, change: FlagChange, given: &mut Arguments) -> Result<Command> {
        let variable = match given.count() {
            2.. => self.variable(&given.next("a name")?.string()?, given.line)?,
            _ => Variable::FLAGS,
        };
        Ok(Command::Flags { change, variable, flags: self.texts(given.next("flags")?)? })
    }

    fn flags_tag(&mut self, given: &mut Arguments) -> Result<Option<Vec<Text>>> {
        let Some(flags) = given.value_of("flags") else { return Ok(None) };
        self.need("imap4flags", flags.line)?;
        self.texts(flags).map(Some)
    }

    /// Whether a tag is given that takes no value and belongs to an extension.
    fn switch(&self, given: &mut Arguments, tag: &str, extension: &str) -> Result<bool> {
        if given.has(tag) { self.need(extension, given.line).and(Ok(true)) } else { Ok(false) }
    }
}
