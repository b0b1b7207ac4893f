//! `settings`: the settings that belong to the whole ring.
//!
//! Values go to the ring as text, and it reads them by the rules of `nodes.json`.

use ringbox_proto::api::care::{RingSettings, Setting};
use serde_json::{Map, Value};

use super::ask;
use super::output::table;
use super::session::Session;
use crate::{Error, Request, Result};

const SETTINGS: &str = "/admin/settings";

#[derive(clap::Subcommand, Default)]
pub enum Command {
    /// List every setting, with its value or what it is for
    #[default]
    #[command(alias = "list")]
    Ls,
    /// Change settings on every node: all of those given, or none
    #[command(after_help = "\
A secret that is given no value is asked for; with no terminal, it is a line of input.

Examples:
  ringbox settings set backup.node=a backup.folder=/mnt/backup backup.password
  ringbox settings set alerts.mail ada@example.org bo@example.org")]
    Set {
        /// Any number of KEY=VALUE, or one KEY and then its values
        #[arg(required = true, value_name = "KEY[=VALUE]")]
        words: Vec<String>,
    },
    /// Put settings back to their defaults
    Unset {
        #[arg(required = true, value_name = "KEY")]
        keys: Vec<String>,
    },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let changes: Map<String, Value> = match self {
            Self::Ls => return session.show(client.json(&Request::get(SETTINGS)).await?, list),
            Self::Unset { keys } => keys.into_iter().map(|key| (key, Value::Null)).collect(),
            Self::Set { words } => {
                let known: RingSettings = client.fetch(&Request::get(SETTINGS)).await?;
                let complete = |(key, value): (&str, Option<String>)| {
                    Ok((key.to_owned(), value.map_or_else(|| ask_secret(key), Ok)?.into()))
                };
                assignments(&words, &known.settings)?
                    .into_iter()
                    .map(complete)
                    .collect::<Result<_>>()?
            }
        };
        let reply = client.json(&Request::patch(SETTINGS).json(&changes).repeatable()).await?;
        session.show(reply, |mut now: RingSettings| {
            now.settings.retain(|setting| changes.contains_key(&setting.key));
            list(now)
        })
    }
}

/// Each key with its value, or with none if it is a secret that must be asked for.
fn assignments<'a>(
    words: &[String],
    known: &'a [Setting],
) -> Result<Vec<(&'a str, Option<String>)>> {
    let find = |key: &str| {
        let unknown = || format!("the ring has no setting {key:?}; `ringbox settings` lists them");
        known.iter().find(|setting| setting.key == key).ok_or_else(|| Error::Invalid(unknown()))
    };
    if let [key, values @ ..] = words
        && !values.is_empty()
        && words.iter().all(|word| split(word).is_none())
        && values.iter().all(|word| find(word).is_err())
    {
        let setting = find(key)?;
        if values.len() > 1 && !setting.list {
            return Err(Error::Invalid(format!("{key} takes one value; write each as KEY=VALUE")));
        }
        return Ok(vec![(&setting.key, Some(values.join(",")))]);
    }
    let one = |word: &String| match split(word) {
        Some((key, value)) => Ok((find(key)?.key.as_str(), Some(value.to_owned()))),
        None => match find(word)? {
            setting if setting.secret => Ok((setting.key.as_str(), None)),
            _ => Err(Error::Invalid(format!("{word} needs a value; write {word}=VALUE"))),
        },
    };
    words.iter().map(one).collect()
}

/// A mistyped key still counts as a key, so that it does not become the password before it.
fn split(word: &str) -> Option<(&str, &str)> {
    let is_in_keys = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
    word.split_once('=').filter(|(key, _)| key.chars().all(is_in_keys))
}

/// The ring takes empty text as an order to unset, which a slip of the finger must not give.
fn ask_secret(key: &str) -> Result<String> {
    let secret = ask::new_password(&format!("value of {key}"))?;
    if secret.trim().is_empty() {
        return Err(Error::Invalid(format!(
            "it is empty; `ringbox settings unset {key}` removes it"
        )));
    }
    Ok(secret)
}

fn list(all: RingSettings) -> String {
    let row = |setting: Setting| {
        let value = match &setting.value {
            Some(value) => show(value),
            None if setting.is_set => "(secret)".to_owned(),
            None => "-".to_owned(),
        };
        let note = if setting.fixed { "Fixed by nodes.json.".to_owned() } else { setting.meaning };
        [setting.key, value, note]
    };
    table(["KEY", "VALUE", "MEANING"], all.settings.into_iter().map(row))
}

fn show(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => Vec::from_iter(items.iter().map(show)).join(","),
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Result<String> {
        let known = [("url", false, false), ("mail", false, true), ("password", true, false)].map(
            |(key, secret, list)| {
                Setting::new(key.into(), String::new(), None, false, secret, list, false)
            },
        );
        let words = Vec::from_iter(line.split(' ').map(str::to_owned));
        let read = assignments(&words, &known)?.into_iter();
        let shown = read.map(|(key, value)| format!("{key}:{}", value.as_deref().unwrap_or("?")));
        Ok(Vec::from_iter(shown).join(" "))
    }

    #[test]
    fn a_value_follows_an_equals_sign_or_a_space_or_is_asked_for() {
        for (line, meant) in [
            ("password url=http://a/?b=c mail=", "password:? url:http://a/?b=c mail:"),
            ("url http://a/?b=c", "url:http://a/?b=c"),
            ("mail a@b c@d", "mail:a@b,c@d"),
            ("password", "password:?"),
        ] {
            assert_eq!(read(line).unwrap(), meant);
        }
        for line in ["url", "url a b", "password ulr=a", "url password", "ulr a", "url=a b"] {
            assert!(matches!(read(line), Err(Error::Invalid(_))), "{line}");
        }
    }
}
