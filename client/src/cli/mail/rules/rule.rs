//! One plain rule in words: as it is typed, and as it is listed.

use ringbox_proto::api::rules::{MailRule, RuleCondition, RuleField, RuleTest};

use crate::cli::input;
use crate::{Error, Result};

const FIELDS: [(&str, RuleField); 5] = [
    ("from", RuleField::From),
    ("to", RuleField::To),
    ("subject", RuleField::Subject),
    ("body", RuleField::Body),
    ("size", RuleField::Size),
];
const HEADER: &str = "header:";
const TESTS: [(&str, RuleTest); 5] = [
    ("contains", RuleTest::Contains),
    ("is", RuleTest::Is),
    ("begins-with", RuleTest::BeginsWith),
    ("ends-with", RuleTest::EndsWith),
    ("larger-than", RuleTest::LargerThan),
];
const CONDITION: [&str; 3] = ["FIELD", "TEST", "VALUE"];

#[derive(clap::Args)]
#[command(after_help = "\
FIELD is from, to, subject, body or header:NAME, and TEST is contains, is, begins-with or
ends-with; or they are size and larger-than. Letter case never matters.

Examples:
  ringbox mail rules add Rust --if header:List-Id contains rust --move-to Lists/Rust
  ringbox mail rules add Large --if size larger-than 5MB --unless from contains ada --flag")]
pub struct NewRule {
    name: String,
    /// A condition
    #[arg(long = "if", value_names = CONDITION, num_args = 3, allow_hyphen_values = true)]
    #[arg(required_unless_present_any = ["unless", "always"])]
    when: Vec<String>,
    /// A condition that holds if its test fails
    #[arg(long, value_names = CONDITION, num_args = 3, allow_hyphen_values = true)]
    unless: Vec<String>,
    /// One condition is enough [default: all must hold]
    #[arg(long)]
    any: bool,
    /// For every message
    #[arg(long, conflicts_with_all = ["when", "unless", "any"])]
    always: bool,
    #[command(flatten)]
    actions: Actions,
    /// Run the later rules and the Sieve script too [default: stop after this rule]
    #[arg(long)]
    go_on: bool,
}

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
struct Actions {
    /// File it there; the mailbox is made if it is missing
    #[arg(long, value_name = "MAILBOX")]
    move_to: Option<String>,
    /// Mark it read
    #[arg(long)]
    mark_read: bool,
    /// Star it
    #[arg(long)]
    flag: bool,
    /// Send a copy there
    #[arg(long, value_name = "ADDRESS")]
    forward_to: Option<String>,
    /// Do not keep it
    #[arg(long, conflicts_with = "move_to")]
    discard: bool,
    /// Only keep it from the later rules and the script
    #[arg(long, conflicts_with = "go_on")]
    stop: bool,
}

impl NewRule {
    pub fn build(self) -> Result<MailRule> {
        let mut rule = MailRule::default();
        for (words, negate) in [(&self.when, false), (&self.unless, true)] {
            for words in words.as_chunks().0 {
                rule.conditions.push(condition(words, negate).map_err(Error::Invalid)?);
            }
        }
        let Actions { move_to, mark_read, flag, forward_to, discard, stop } = self.actions;
        (rule.name, rule.any, rule.stop) = (self.name, self.any, stop || !self.go_on);
        (rule.move_to, rule.forward_to) = (move_to, forward_to);
        (rule.mark_read, rule.flag, rule.discard) = (mark_read, flag, discard);
        Ok(rule)
    }
}

fn condition([field, test, value]: &[String; 3], negate: bool) -> Result<RuleCondition, String> {
    let header = (field.split_at_checked(HEADER.len()))
        .and_then(|(start, name)| start.eq_ignore_ascii_case(HEADER).then(|| name.to_owned()));
    let field = match header {
        Some(_) => RuleField::Header,
        None => meaning(&FIELDS, field).map_err(|why| format!("{why}, {HEADER}NAME"))?,
    };
    let value = match field {
        RuleField::Size => input::size(value)?.to_string(),
        _ => value.clone(),
    };
    let mut condition = RuleCondition::new(field, meaning(&TESTS, test)?, value);
    (condition.header, condition.negate) = (header, negate);
    Ok(condition)
}

/// The API's spelling, with an underscore, is taken too.
fn meaning<T: Copy>(words: &[(&str, T)], typed: &str) -> Result<T, String> {
    let found = words.iter().find(|(word, _)| word.eq_ignore_ascii_case(&typed.replace('_', "-")));
    found.map(|(_, meaning)| *meaning).ok_or_else(|| {
        format!("{typed:?} is none of {}", Vec::from_iter(words.iter().map(|it| it.0)).join(", "))
    })
}

fn word<T: PartialEq>(words: &[(&'static str, T)], meaning: &T) -> &'static str {
    words.iter().find(|(_, own)| own == meaning).map_or("?", |(word, _)| word)
}

pub fn describe(rule: &MailRule) -> String {
    let condition = |it: &RuleCondition| {
        let header = it.header.as_ref().map(|name| format!("{HEADER}{name}"));
        let field = header.as_deref().unwrap_or(word(&FIELDS, &it.field));
        let text = format!("{field} {} \"{}\"", word(&TESTS, &it.test), it.value);
        if it.negate { format!("not ({text})") } else { text }
    };
    let conditions = Vec::from_iter(rule.conditions.iter().map(condition));
    let when = match conditions.is_empty() {
        true => "always".to_owned(),
        false => format!("if {}", conditions.join(if rule.any { " or " } else { " and " })),
    };
    let actions = [
        rule.move_to.as_ref().map(|mailbox| format!("move to {mailbox}")),
        rule.mark_read.then(|| "mark read".to_owned()),
        rule.flag.then(|| "flag".to_owned()),
        rule.forward_to.as_ref().map(|address| format!("forward to {address}")),
        rule.discard.then(|| "discard".to_owned()),
        rule.stop.then(|| "stop".to_owned()),
    ];
    format!("{when}: {}", Vec::from_iter(actions.into_iter().flatten()).join(", "))
}
