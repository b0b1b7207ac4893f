//! The interpreter: control, variables and actions. `conditions` has the tests.

mod conditions;

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::ControlFlow;
use std::rc::Rc;

use ringbox_message::one_line;

use crate::budget::{self, Budget, Failure};
use crate::program::{self, Block, Command};
use crate::text::{Piece, Text, Variable};
use crate::{
    Actions, Error, Filing, INBOX, Message, Redirect, Result, Script, Surroundings, Vacation,
    address, flags, limits,
};

struct Run<'a> {
    message: &'a Message,
    around: &'a Surroundings<'a>,
    budget: Budget,
    /// Of the command or the test that was begun last.
    line: u32,
    variables: Vec<String>,
    /// `${0}`, `${1}` and so on.
    matched: Vec<String>,
    /// The values or the addresses of the fields that tests have named, by name in lower case.
    fields: HashMap<(conditions::Reading, String), Rc<[String]>>,
    keeps_implicitly: bool,
    actions: Actions,
}

pub fn run(script: &Script, message: &Message, around: &Surroundings) -> Result<Actions> {
    let mut run = Run {
        message,
        around,
        budget: Budget::full(),
        line: 1,
        variables: vec![String::new(); script.variables],
        matched: Vec::new(),
        fields: HashMap::new(),
        keeps_implicitly: true,
        actions: Actions::default(),
    };
    if let Err(Failure(why)) = run.block(&script.commands) {
        return Err(Error::at(run.line, why));
    }
    let implicit_keep = run.keeps_implicitly.then(|| flags::listed(run.get(Variable::FLAGS)));
    Ok(Actions { implicit_keep, ..run.actions })
}

impl Run<'_> {
    /// Breaks at a `stop`.
    fn block(&mut self, block: &Block) -> Result<ControlFlow<()>, Failure> {
        for command in block {
            self.line = command.line;
            self.budget.spend(budget::ITEM)?;
            if self.command(&command.item)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            self.check_actions()?;
        }
        Ok(ControlFlow::Continue(()))
    }

    fn command(&mut self, command: &Command) -> Result<ControlFlow<()>, Failure> {
        match command {
            Command::If(branches) => {
                for (test, block) in branches {
                    if self.test(test)? {
                        return self.block(block);
                    }
                }
            }
            Command::Stop => return Ok(ControlFlow::Break(())),
            Command::Discard => self.keeps_implicitly = false,
            Command::File { mailbox, copy, create, flags } => {
                self.keeps_implicitly &= copy;
                self.file(mailbox, *create, flags.as_deref())?;
            }
            Command::Redirect { address, copy } => {
                self.keeps_implicitly &= copy;
                let address = address::single(&self.expand(address)?).map_err(Failure)?;
                if self.actions.redirects.iter().all(|earlier| earlier.address != address) {
                    self.actions.redirects.push(Redirect { address, line: self.line });
                }
            }
            Command::Reject(reason) => {
                self.keeps_implicitly = false;
                let reason = self.expand(reason)?.into_owned();
                if self.actions.reject.replace(reason).is_some() {
                    return Err(Failure("a message can be rejected only once".to_owned()));
                }
            }
            Command::Vacation(vacation) => {
                let vacation = self.vacation(vacation)?;
                if self.actions.vacation.replace(vacation).is_some() {
                    return Err(Failure("a message can get only one vacation reply".to_owned()));
                }
            }
            Command::Set { variable, modifiers, value } => {
                let value = self.expand(value)?.into_owned();
                self.set(*variable, modifiers.iter().fold(value, |value, it| it.apply(value)))?;
            }
            Command::Flags { change, variable, flags } => {
                let given = self.expand_all(flags)?.join(" ");
                self.budget.spend(self.get(*variable).len() * budget::BYTE_MADE)?;
                let mut changed = change.apply(self.get(*variable), &given);
                // Half a flag would be another flag.
                if changed.len() > limits::VARIABLE_BYTES {
                    changed.truncate(changed[..=limits::VARIABLE_BYTES].rfind(' ').unwrap_or(0));
                }
                self.set(*variable, changed)?;
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// A mailbox gets one copy however often it is named, with the last flags (RFC 5232 §3).
    fn file(
        &mut self,
        mailbox: &Text,
        create: bool,
        flags: Option<&[Text]>,
    ) -> Result<(), Failure> {
        let mailbox = self.expand(mailbox)?;
        let mailbox = if mailbox.eq_ignore_ascii_case(INBOX) { INBOX } else { &mailbox };
        let words = match flags {
            Some(flags) => self.expand_all(flags)?.join(" "),
            None => self.get(Variable::FLAGS).to_owned(),
        };
        self.budget.spend(words.len() * budget::BYTE_MADE)?;
        let (flags, line) = (flags::listed(&words), self.line);
        match self.actions.filings.iter_mut().find(|earlier| earlier.mailbox == mailbox) {
            Some(earlier) => (earlier.create, earlier.flags) = (earlier.create || create, flags),
            None => {
                let mailbox = mailbox.to_owned();
                self.actions.filings.push(Filing { mailbox, create, flags, line });
            }
        }
        Ok(())
    }

    fn vacation(&mut self, given: &program::Vacation) -> Result<Vacation, Failure> {
        let subject = given.subject.as_ref().map(|it| self.expand(it)).transpose()?;
        let from = given.from.as_ref().map(|it| self.expand(it)).transpose()?;
        let addresses = self.expand_all(&given.addresses)?;
        Ok(Vacation {
            days: given.days,
            subject: subject.map(|subject| one_line(&subject)),
            // RFC 5230 §4.3 would rather have the reply come from the account than fail.
            from: from.filter(|from| address::single(from).is_ok()).map(Cow::into_owned),
            addresses: addresses.iter().filter_map(|it| address::single(it).ok()).collect(),
            is_mime: given.is_mime,
            handle: self.expand(&given.handle)?.into_owned(),
            text: self.expand(&given.reason)?.into_owned(),
        })
    }

    fn check_actions(&self) -> Result<(), Failure> {
        let Actions { filings, redirects, reject, vacation, .. } = &self.actions;
        let is_taken = !filings.is_empty() || !redirects.is_empty() || vacation.is_some();
        Err(Failure(if filings.len() > limits::COPIES {
            format!("a message can be filed in at most {} mailboxes", limits::COPIES)
        } else if redirects.len() > limits::REDIRECTS {
            format!("a message can be redirected to at most {} addresses", limits::REDIRECTS)
        } else if reject.is_some() && is_taken {
            // RFC 5429 §2.4.
            "a message that is rejected cannot also be kept, redirected or answered".to_owned()
        } else {
            return Ok(());
        }))
    }

    fn get(&self, variable: Variable) -> &str {
        &self.variables[variable.0]
    }

    fn set(&mut self, variable: Variable, value: String) -> Result<(), Failure> {
        self.budget.spend(value.len())?;
        self.variables[variable.0] = cut(&value).to_owned();
        Ok(())
    }

    fn expand<'t>(&mut self, text: &'t Text) -> Result<Cow<'t, str>, Failure> {
        let pieces = match text {
            Text::Fixed(fixed) => return Ok(fixed.into()),
            Text::Pieces(pieces) => pieces,
        };
        let mut whole = String::new();
        for piece in pieces {
            let part = match piece {
                Piece::Fixed(fixed) => fixed,
                Piece::Variable(variable) => &self.variables[variable.0],
                Piece::Matched(index) => self.matched.get(*index).map_or("", String::as_str),
            };
            self.budget.spend(part.len() * budget::BYTE_MADE)?;
            whole.push_str(part);
            if whole.len() > limits::SCRIPT_BYTES {
                return Err(Failure("the variables make this string too long".to_owned()));
            }
        }
        Ok(whole.into())
    }

    fn expand_all<'t>(&mut self, texts: &'t [Text]) -> Result<Vec<Cow<'t, str>>, Failure> {
        texts.iter().map(|text| self.expand(text)).collect()
    }
}

/// As much as a variable holds.
fn cut(value: &str) -> &str {
    &value[..value.floor_char_boundary(limits::VARIABLE_BYTES)]
}
