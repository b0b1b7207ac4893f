//! Rules' side of `belongings`: all of an account's rules as one value, and adding that to an
//! account.

use bytes::Bytes;
use ringbox_proto::api::rules::{MailRules, Vacation};
use ringbox_proto::pb::rules as pb;
use ringbox_store::{Batch, Level};
use serde::{Deserialize, Serialize};

use super::book::{decode, hash_of};
use super::{
    Result, RuleBook, RulesError, SCRIPT_TEXT, SETTINGS, STANDS_FOR, limits, plain, scripts,
    vacation,
};
use crate::AccountId;
use crate::row_reader::RowReader;
use crate::tries::Tries;

/// Room in a script's name for the mark and a number.
const MARK_BYTES: usize = 64;

#[derive(Serialize, Deserialize)]
pub struct AllRules {
    pub plain: MailRules,
    pub vacation: Vacation,
    pub scripts: Vec<NamedScript>,
}

#[derive(Serialize, Deserialize)]
pub struct NamedScript {
    pub name: String,
    pub text: String,
    pub active: bool,
}

/// How rules were taken in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Restored {
    AsTheyWere,
    SwitchedOff,
    AlreadyThere,
}

impl AllRules {
    /// From a mail row that may be a backup's. `None` if the account has never had rules.
    pub(crate) async fn read(row: &RowReader) -> Result<Option<Self>> {
        let mut tries = Tries::new();
        loop {
            let Some(value) = row.get(SETTINGS.into()).await? else { return Ok(None) };
            let (settings, mut scripts): (pb::Settings, _) = (decode(value.clone())?, Vec::new());
            for pb::Script { name, hash, active, .. } in settings.scripts.clone() {
                let text = row.get(SCRIPT_TEXT.with(&[&hash])).await?;
                let text = text.map(|text| String::from_utf8_lossy(&text).into_owned());
                scripts.extend(text.map(|text| NamedScript { name, text, active }));
            }
            if scripts.len() == settings.scripts.len() {
                let mut plain = plain::shown(&settings);
                plain.revision = None;
                let vacation = vacation::shown(settings.vacation);
                return Ok(Some(Self { plain, vacation, scripts }));
            } else if row.get(SETTINGS.into()).await? == Some(value) {
                return Err(RulesError::Invalid("the text of a script is missing".to_owned()));
            }
            tries.again().await?;
        }
    }
}

impl RuleBook<'_> {
    /// Notes that a restore has just made this account in place of `origin`. It is stored, since the
    /// restore may be cut off and begun again.
    pub(crate) async fn stand_for(self, origin: AccountId) -> Result<()> {
        if self.0.level() >= Level::SECOND {
            let mut batch = Batch::new();
            batch.put(Bytes::from(STANDS_FOR), origin.to_string().into_bytes());
            self.0.write(batch).await??;
        }
        Ok(())
    }

    /// The rules of `origin` act again only in that account, or one that stands for it, and only if
    /// it has never had rules. Any other gets what it lacks switched off: its owner may have chosen
    /// against it, or be someone else. `mark` goes into a script's name that is taken.
    pub(crate) async fn restore(
        self,
        old: &AllRules,
        origin: AccountId,
        mark: &str,
    ) -> Result<Restored> {
        let is_theirs = self.0.owner() == origin
            || self.0.get(STANDS_FOR).await?.is_some_and(|cell| cell.value == origin.to_string());
        let is_untouched = is_theirs && self.0.get(SETTINGS).await?.is_none();
        let mut saved = plain::stored(&old.plain).map_err(RulesError::Invalid)?;
        if old.vacation != Vacation::default() {
            saved.vacation = Some(vacation::stored(&old.vacation).map_err(RulesError::Invalid)?);
        }
        let texts = Vec::from_iter(old.scripts.iter().map(|script| script.text.as_str()));
        self.change(&texts, |settings| {
            let before = settings.clone();
            let may_act = is_untouched && before == pb::Settings::default();
            add_plain(settings, saved.clone(), may_act);
            plain::check_counts(settings).map_err(RulesError::Invalid)?;
            for script in &old.scripts {
                add_script(settings, script, mark, may_act)?;
            }
            if *settings == before {
                return Ok(Restored::AlreadyThere);
            }
            settings.revision += 1;
            Ok(if may_act { Restored::AsTheyWere } else { Restored::SwitchedOff })
        })
        .await
    }
}

fn add_plain(settings: &mut pb::Settings, saved: pb::Settings, may_act: bool) {
    let switched = |rule: &pb::Rule, enabled| pb::Rule { enabled, ..rule.clone() };
    let present = Vec::from_iter(settings.rules.iter().map(|rule| switched(rule, false)));
    let lacking = saved.rules.iter().filter(|rule| !present.contains(&switched(rule, false)));
    settings.rules.extend(lacking.map(|rule| switched(rule, rule.enabled && may_act)));
    for sender in saved.blocked {
        if !settings.blocked.contains(&sender) {
            settings.blocked.push(sender);
        }
    }
    if settings.forwarding.as_ref().is_none_or(|own| own.to.is_empty())
        && let Some(old) = saved.forwarding.filter(|old| !old.to.is_empty())
    {
        settings.forwarding = Some(pb::Forwarding { enabled: old.enabled && may_act, ..old });
    }
    if settings.vacation.as_ref().is_none_or(|own| own.text.is_empty())
        && let Some(old) = saved.vacation.filter(|old| !old.text.is_empty())
    {
        settings.vacation = Some(pb::Vacation { enabled: old.enabled && may_act, ..old });
    }
}

fn add_script(
    settings: &mut pb::Settings,
    script: &NamedScript,
    mark: &str,
    may_act: bool,
) -> Result<()> {
    let NamedScript { name, text, active } = script;
    let hash = hash_of(text);
    if !may_act && settings.scripts.iter().any(|own| own.hash == hash) {
        return Ok(());
    }
    let start = &name[..name.floor_char_boundary(limits::SCRIPT_NAME_BYTES - MARK_BYTES)];
    let name = match scripts::position(settings, name) {
        Ok(_) => scripts::free_name(settings, &format!("{start} ({mark})")),
        Err(_) => name.clone(),
    };
    scripts::put(settings, &name, text)?.active = *active && may_act;
    Ok(())
}
