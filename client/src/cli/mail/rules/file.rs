//! Rules in a JSON file that a person has edited.

use ringbox_proto::api::rules::MailRules;
use serde_json::{Value, json};

const PARTS: [&str; 3] = ["rules", "blocked", "forwarding"];

/// Replaces the parts of `all` that the file has. The file's revision is passed over, so that it
/// can be put more than once, and into any account.
pub fn apply(text: &str, all: &mut MailRules) -> Result<(), String> {
    let written: Value = serde_json::from_str(text).map_err(|why| format!("bad JSON: {why}"))?;
    let [has_rules, has_blocked, has_forwarding] = PARTS.map(|part| written.get(part).is_some());
    if !(has_rules || has_blocked || has_forwarding) {
        return Err(format!("it must be an object with any of the keys {PARTS:?}"));
    }
    let given: MailRules = serde_json::from_str(text).map_err(|why| why.to_string())?;
    // A rule whose `conditions` are misspelt would have none, and so apply to all mail.
    if let Some(place) = stray(&written, &json!(given)) {
        return Err(format!("{} is not known; check its spelling", place.trim_start_matches('.')));
    }
    if has_rules {
        all.rules = given.rules;
    }
    if has_blocked {
        all.blocked = given.blocked;
    }
    if has_forwarding {
        all.forwarding = given.forwarding;
    }
    Ok(())
}

/// The path of the first key that was written and not understood.
fn stray(written: &Value, understood: &Value) -> Option<String> {
    let within = |step: String, written, understood: Option<&Value>| match understood {
        Some(understood) => Some(step + &stray(written, understood)?),
        None => Some(step),
    };
    match written {
        Value::Object(fields) => (fields.iter())
            .find_map(|(key, value)| within(format!(".{key}"), value, understood.get(key))),
        Value::Array(items) => (items.iter().enumerate())
            .find_map(|(index, item)| within(format!("[{index}]"), item, understood.get(index))),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_changes_only_the_parts_that_it_has_and_a_slip_changes_none() {
        let mut all = MailRules::default();
        apply(r#"{"revision": 7, "blocked": ["a.test"]}"#, &mut all).unwrap();
        apply(r#"{"rules": [{"flag": true}]}"#, &mut all).unwrap();
        assert_eq!((all.revision, all.blocked.len(), all.rules.len()), (None, 1, 1));

        let before = all.clone();
        for (text, why) in [
            (r#"{"rules": [{"discard": true, "condition": []}]}"#, "rules[0].condition is not"),
            ("{\"rules\": [\n{\"flag\": \"yes\"}]}", "line 2"),
            (r#"{"rules": [], "rules": []}"#, "duplicate"),
            ("[]", "must be an object"),
            ("", "bad JSON"),
        ] {
            assert!(apply(text, &mut all).unwrap_err().contains(why), "{text}");
        }
        assert_eq!(all, before);
    }
}
