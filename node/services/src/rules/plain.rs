//! What webmail's editor changes: ordered rules, blocked senders and forwarding. This file checks
//! and stores them; `matching` applies them.

use std::collections::BTreeSet;

use ringbox_proto::api::rules::{MailRule, MailRules, RuleCondition, RuleField, RuleTest};
use ringbox_proto::pb::rules::{self as pb, condition};
use ringbox_sieve::Error as SieveError;

use super::{Result, RuleBook, RulesError, limits};
use crate::mail::MailboxName;
use crate::outbox::Address;

/// A field's name must fit the first line (RFC 5322 §2.1.1).
const FIELD_NAME_BYTES: usize = 76;

const FIELDS: [(RuleField, condition::Field); 6] = [
    (RuleField::From, condition::Field::From),
    (RuleField::To, condition::Field::To),
    (RuleField::Subject, condition::Field::Subject),
    (RuleField::Body, condition::Field::Body),
    (RuleField::Header, condition::Field::Header),
    (RuleField::Size, condition::Field::Size),
];
const TESTS: [(RuleTest, condition::Test); 5] = [
    (RuleTest::Contains, condition::Test::Contains),
    (RuleTest::Is, condition::Test::Is),
    (RuleTest::BeginsWith, condition::Test::BeginsWith),
    (RuleTest::EndsWith, condition::Test::EndsWith),
    (RuleTest::LargerThan, condition::Test::LargerThan),
];

impl RuleBook<'_> {
    pub async fn plain_rules(self) -> Result<MailRules> {
        Ok(shown(&self.settings().await?))
    }

    /// Replaces them all, and gives them back as they are stored.
    pub async fn set_plain_rules(self, given: &MailRules) -> Result<MailRules> {
        let new = stored(given).map_err(RulesError::Invalid)?;
        self.change(&[], |settings| {
            let forwarding = new.forwarding.clone();
            let (rules, blocked) = (new.rules.clone(), new.blocked.clone());
            let changed = pb::Settings { rules, blocked, forwarding, ..settings.clone() };
            // A request that is sent again after a lost reply changes nothing, and so is no conflict.
            if changed != *settings {
                if given.revision.is_some_and(|read| read != settings.revision) {
                    return Err(RulesError::ChangedMeanwhile);
                }
                *settings = pb::Settings { revision: settings.revision + 1, ..changed };
            }
            Ok(shown(settings))
        })
        .await
    }

    /// `sender` is an address or a domain.
    pub async fn set_blocked(self, sender: &str, is_blocked: bool) -> Result<()> {
        let sender = blockable(sender).map_err(RulesError::Invalid)?;
        self.change(&[], |settings| {
            if settings.blocked.contains(&sender) != is_blocked {
                settings.blocked.retain(|other| *other != sender);
                settings.blocked.extend(is_blocked.then(|| sender.clone()));
                settings.revision += 1;
            }
            check_counts(settings).map_err(RulesError::Invalid)
        })
        .await
    }
}

/// The form in which a blocked sender is stored and compared: `ann@a.test` or `a.test`.
pub(super) fn blockable(given: &str) -> Result<String, String> {
    let typed = bare(given).to_lowercase();
    let domain = typed.strip_prefix("*@").or(typed.strip_prefix('@'));
    let parsed = match domain.or((!typed.contains('@')).then_some(&typed)) {
        // A bare word is more likely meant as an account than as a top-level domain.
        Some(domain) if domain.contains('@') || !typed.contains(['@', '.']) => None,
        Some(domain) => Address::parse(&format!("x@{domain}")).ok().map(|it| it.domain),
        None => Address::parse(&typed).ok().map(|it| it.to_string()),
    };
    parsed.ok_or_else(|| format!("{} is not a mail address or a domain", SieveError::quote(given)))
}

pub(super) fn forwardable(given: &str) -> Result<String, String> {
    let address = Address::parse(bare(given)).map(|address| address.to_string());
    address.map_err(|_| format!("{} is not a mail address", SieveError::quote(given)))
}

/// People paste `Ann <ann@a.test>`.
fn bare(given: &str) -> &str {
    let bracketed = given.trim().strip_suffix('>').and_then(|rest| rest.rsplit_once('<'));
    bracketed.map_or(given, |(_, address)| address).trim()
}

pub(super) fn stored(given: &MailRules) -> Result<pb::Settings, String> {
    at_most(limits::PLAIN_RULES, given.rules.len(), "rules")?;
    at_most(limits::BLOCKED_SENDERS, given.blocked.len(), "blocked senders")?;
    at_most(limits::FORWARD_ADDRESSES, given.forwarding.to.len(), "addresses to forward to")?;
    let rules = given
        .rules
        .iter()
        .zip(1..)
        .map(|(rule, number)| stored_rule(rule).map_err(|why| format!("rule {number}: {why}")));
    let (enabled, keep_copy) = (given.forwarding.enabled, given.forwarding.keep_copy);
    let to = each_once(&given.forwarding.to, forwardable)?;
    let is_usual = enabled && keep_copy && to.is_empty();
    let settings = pb::Settings {
        rules: rules.collect::<Result<_, _>>()?,
        blocked: each_once(&given.blocked, blockable)?,
        forwarding: (!is_usual).then_some(pb::Forwarding { enabled, to, keep_copy }),
        ..Default::default()
    };
    check_counts(&settings).and(Ok(settings))
}

pub(super) fn check_counts(settings: &pb::Settings) -> Result<(), String> {
    let of_rules = settings.rules.iter().flat_map(|rule| &rule.forward_to);
    let all = BTreeSet::from_iter(settings.forwarding.iter().flat_map(|it| &it.to).chain(of_rules));
    at_most(limits::FORWARD_ADDRESSES, all.len(), "addresses to forward to")?;
    at_most(limits::PLAIN_RULES, settings.rules.len(), "rules")?;
    // Each may search all of a message. So many cost about as much as a script may.
    let conditions = settings.rules.iter().flat_map(|rule| &rule.conditions);
    let on_the_body = conditions.filter(|it| it.field() == condition::Field::Body).count();
    at_most(limits::PLAIN_RULES, on_the_body, "conditions on the body, in all rules together")?;
    at_most(limits::BLOCKED_SENDERS, settings.blocked.len(), "blocked senders")
}

pub(super) fn at_most(most: usize, count: usize, what: &str) -> Result<(), String> {
    (count <= most).then_some(()).ok_or_else(|| format!("there can be at most {most} {what}"))
}

fn each_once(
    given: &[String],
    parse: fn(&str) -> Result<String, String>,
) -> Result<Vec<String>, String> {
    let mut all = given.iter().map(|text| parse(text)).collect::<Result<Vec<_>, _>>()?;
    let mut seen = BTreeSet::new();
    all.retain(|one| seen.insert(one.clone()));
    Ok(all)
}

fn stored_rule(given: &MailRule) -> Result<pb::Rule, String> {
    at_most(limits::PHRASE_BYTES, given.name.len(), "bytes in its name")?;
    at_most(limits::CONDITIONS, given.conditions.len(), "conditions")?;
    let move_to = given.move_to.as_deref().map(MailboxName::parse).transpose();
    let rule = pb::Rule {
        name: given.name.clone(),
        enabled: given.enabled,
        any: given.any,
        conditions: given.conditions.iter().map(stored_condition).collect::<Result<_, _>>()?,
        move_to: move_to.map_err(|error| error.to_string())?.map(|name| name.to_string()),
        mark_read: given.mark_read,
        flag: given.flag,
        forward_to: given.forward_to.as_deref().map(forwardable).transpose()?,
        discard: given.discard,
        stop: given.stop,
    };
    let sends = rule.move_to.is_some() || rule.forward_to.is_some();
    if !(sends || rule.mark_read || rule.flag || rule.discard || rule.stop) {
        Err("it does nothing; choose an action".to_owned())
    } else if rule.discard && rule.move_to.is_some() {
        Err("it cannot both move a message and discard it".to_owned())
    } else {
        Ok(rule)
    }
}

fn stored_condition(given: &RuleCondition) -> Result<pb::Condition, String> {
    at_most(limits::PHRASE_BYTES, given.value.len(), "bytes in a condition's value")?;
    let header = given.header.as_deref().unwrap_or_default().trim().trim_end_matches(':');
    let is_field_name = (1..=FIELD_NAME_BYTES).contains(&header.len())
        && header.bytes().all(|byte| byte.is_ascii_graphic() && byte != b':');
    let is_size = given.field == RuleField::Size;
    if given.field == RuleField::Header && !is_field_name {
        return Err("a condition on a header needs a field's name, such as List-Id".to_owned());
    } else if is_size != (given.test == RuleTest::LargerThan) {
        return Err("larger_than is the test for the size, and for nothing else".to_owned());
    } else if is_size && given.value.parse::<u64>().is_err() {
        return Err("a size is a whole number of bytes".to_owned());
    } else if given.test != RuleTest::Is && given.value.trim().is_empty() {
        // It would hold for all mail, which is dangerous in a rule that discards.
        return Err("a condition needs something to look for".to_owned());
    }
    let field = FIELDS.iter().find(|(own, _)| *own == given.field).ok_or("no such field")?.1;
    let test = TESTS.iter().find(|(own, _)| *own == given.test).ok_or("no such test")?.1;
    Ok(pb::Condition {
        field: field.into(),
        header: (given.field == RuleField::Header).then(|| header.to_owned()),
        test: test.into(),
        negate: given.negate,
        value: given.value.clone(),
    })
}

pub(super) fn shown(settings: &pb::Settings) -> MailRules {
    let mut shown = MailRules::default();
    shown.revision = Some(settings.revision);
    shown.rules = settings.rules.iter().map(shown_rule).collect();
    shown.blocked.clone_from(&settings.blocked);
    if let Some(pb::Forwarding { enabled, to, keep_copy }) = settings.forwarding.clone() {
        let forwarding = &mut shown.forwarding;
        (forwarding.enabled, forwarding.to, forwarding.keep_copy) = (enabled, to, keep_copy);
    }
    shown
}

fn shown_rule(rule: &pb::Rule) -> MailRule {
    let (mut shown, rule) = (MailRule::default(), rule.clone());
    shown.conditions = rule.conditions.into_iter().filter_map(shown_condition).collect();
    (shown.name, shown.enabled, shown.any) = (rule.name, rule.enabled, rule.any);
    (shown.move_to, shown.forward_to) = (rule.move_to, rule.forward_to);
    (shown.mark_read, shown.flag) = (rule.mark_read, rule.flag);
    (shown.discard, shown.stop) = (rule.discard, rule.stop);
    shown
}

fn shown_condition(condition: pb::Condition) -> Option<RuleCondition> {
    let field = FIELDS.iter().find(|(_, own)| *own == condition.field())?.0;
    let test = TESTS.iter().find(|(_, own)| *own == condition.test())?.0;
    let mut shown = RuleCondition::new(field, test, condition.value);
    (shown.header, shown.negate) = (condition.header, condition.negate);
    Some(shown)
}
