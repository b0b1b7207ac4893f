//! An account's Sieve scripts. Each has a name, at most one is active, and all compile.

use jiff::Timestamp;
use ringbox_proto::api::rules::{SieveFailure, SieveScript, SieveScripts};
use ringbox_proto::pb::rules as pb;
use ringbox_sieve::Script;
use ringbox_store::Read;
use unicode_normalization::UnicodeNormalization;

use super::book::{decode, hash_of};
use super::{FAILURE, Result, RuleBook, RulesError, SETTINGS, limits};
use crate::mail;
use crate::tries::Tries;

/// The name of a script that is saved without one.
const USUAL_NAME: &str = "main";

/// The text of a script that compiles.
pub struct SoundScript(String);

impl SoundScript {
    pub async fn check(file: &[u8]) -> Result<Self> {
        if file.len() > limits::SCRIPT_BYTES {
            return Err(RulesError::ScriptTooLarge);
        }
        let text = ringbox_sieve::text_of(file)?;
        mail::work(text.len(), || Ok(Script::compile(&text).and(Ok(Self(text)))?)).await?
    }

    /// Tells one text from another, for an ETag.
    pub fn tag(&self) -> String {
        tag_of(&self.0)
    }
}

/// As [`SoundScript::tag`].
pub fn tag_of(text: &str) -> String {
    tag(&hash_of(text))
}

fn tag(hash: &[u8]) -> String {
    hex::encode(hash.get(..16).unwrap_or(hash))
}

impl RuleBook<'_> {
    pub async fn scripts(self) -> Result<SieveScripts> {
        let mut read = Read::new();
        let steps = [SETTINGS, FAILURE].map(|column| read.get(bytes::Bytes::from(column)));
        let found = self.0.read(read).await?;
        let [settings, failure] =
            steps.map(|step| found.cell(step).map(|cell| cell.value.clone()).unwrap_or_default());
        let (settings, failure): (pb::Settings, pb::Failure) =
            (decode(settings)?, decode(failure)?);
        let mut list = SieveScripts::default();
        if active(&settings).is_some_and(|script| script.hash == failure.script_hash) {
            let at = Timestamp::from_millisecond(failure.at_ms).unwrap_or_default();
            list.failure = Some(SieveFailure::new(failure.line, failure.message, at));
        }
        let scripts = settings.scripts.into_iter();
        list.scripts = scripts.map(|it| SieveScript::new(it.name, it.size, it.active)).collect();
        Ok(list)
    }

    pub async fn script(self, name: &str) -> Result<String> {
        let name = script_name(name)?;
        self.text_where(|script| script.name == name).await?.ok_or(RulesError::NoSuchScript)
    }

    pub async fn active_script(self) -> Result<Option<String>> {
        self.text_where(|script| script.active).await
    }

    async fn text_where(self, wanted: impl Fn(&pb::Script) -> bool) -> Result<Option<String>> {
        let mut tries = Tries::new();
        loop {
            let settings = self.settings().await?;
            let Some(script) = settings.scripts.iter().find(|it| wanted(it)) else {
                return Ok(None);
            };
            match self.text_of(script).await? {
                None => tries.again().await?,
                text => return Ok(text),
            }
        }
    }

    /// Whether [`put_script`](Self::put_script) would take a script of this name and size now.
    pub async fn check_room(self, name: &str, bytes: u64) -> Result<()> {
        if bytes > limits::SCRIPT_BYTES as u64 {
            return Err(RulesError::ScriptTooLarge);
        }
        put(&mut self.settings().await?, &script_name(name)?, "").map(drop)
    }

    /// Adds a script, which is not active, or replaces the text of one.
    pub async fn put_script(self, name: &str, SoundScript(text): &SoundScript) -> Result<()> {
        let name = script_name(name)?;
        self.change(&[text], |settings| put(settings, &name, text).map(drop)).await
    }

    /// Replaces the active script's text, or adds an active script. An empty text deletes the
    /// active script. `may_replace` is given the tag of the text that is active now.
    pub async fn put_active_script(
        self,
        SoundScript(text): &SoundScript,
        may_replace: impl Fn(&str) -> bool,
    ) -> Result<()> {
        self.change(&[text], |settings| {
            let old = active(settings).map_or_else(|| tag_of(""), |it| tag(&it.hash));
            // A request that is sent again after a lost reply changes nothing, and so is no conflict.
            if old != tag_of(text) && !may_replace(&old) {
                return Err(RulesError::ChangedMeanwhile);
            }
            if text.is_empty() {
                settings.scripts.retain(|script| !script.active);
            } else {
                let name = active(settings).map(|script| script.name.clone());
                let name = name.unwrap_or_else(|| free_name(settings, USUAL_NAME));
                put(settings, &name, text)?.active = true;
            }
            Ok(())
        })
        .await
    }

    /// With no name, no script is active.
    pub async fn activate_script(self, name: Option<&str>) -> Result<()> {
        let name = name.map(script_name).transpose()?;
        self.change(&[], |settings| {
            let chosen = name.as_ref().map(|name| position(settings, name)).transpose()?;
            for (at, script) in settings.scripts.iter_mut().enumerate() {
                script.active = chosen == Some(at);
            }
            Ok(())
        })
        .await
    }

    pub async fn rename_script(self, old: &str, new: &str) -> Result<()> {
        let (old, new) = (script_name(old)?, script_name(new)?);
        self.change(&[], |settings| {
            let at = position(settings, &old)?;
            if position(settings, &new).is_ok() {
                return Err(RulesError::ScriptExists);
            }
            settings.scripts[at].name.clone_from(&new);
            Ok(())
        })
        .await
    }

    pub async fn delete_script(self, name: &str) -> Result<()> {
        let name = script_name(name)?;
        self.change(&[], |settings| {
            let at = position(settings, &name)?;
            if settings.scripts.remove(at).active {
                Err(RulesError::ScriptIsActive)
            } else {
                Ok(())
            }
        })
        .await
    }
}

pub(super) fn active(settings: &pb::Settings) -> Option<&pb::Script> {
    settings.scripts.iter().find(|script| script.active)
}

pub(super) fn position(settings: &pb::Settings, name: &str) -> Result<usize> {
    settings.scripts.iter().position(|script| script.name == name).ok_or(RulesError::NoSuchScript)
}

pub(super) fn put<'a>(
    settings: &'a mut pb::Settings,
    name: &str,
    text: &str,
) -> Result<&'a mut pb::Script> {
    let at = position(settings, name).unwrap_or(settings.scripts.len());
    if at == settings.scripts.len() {
        if at >= limits::SCRIPTS {
            return Err(RulesError::TooManyScripts);
        }
        settings.scripts.push(pb::Script { name: name.to_owned(), ..Default::default() });
    }
    let script = &mut settings.scripts[at];
    (script.hash, script.size) = (hash_of(text), text.len() as u32);
    Ok(script)
}

/// `wanted`, or that with a number after it.
pub(super) fn free_name(settings: &pb::Settings, wanted: &str) -> String {
    let numbered = (2..).map(|number| format!("{wanted} {number}"));
    let mut names = std::iter::once(wanted.to_owned()).chain(numbered);
    names.find(|name| position(settings, name).is_err()).unwrap_or_default()
}

/// RFC 5804 §1.6.
fn script_name(given: &str) -> Result<String> {
    let name: String = given.nfc().collect();
    let is_forbidden = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
    if !(1..=limits::SCRIPT_NAME_BYTES).contains(&name.len()) || name.contains(is_forbidden) {
        let most = limits::SCRIPT_NAME_BYTES;
        let why = format!("a script's name has 1 to {most} bytes, and no control characters");
        return Err(RulesError::Invalid(why));
    }
    Ok(name)
}
