//! The files that hold an account's rules, each in the form that its route takes.

use ringbox_services::rules::AllRules;

use super::maildir::encode;

/// How much of a script's name goes into its file's name.
const NAME_BYTES: usize = 200;

/// The path and the text of each file, from the body of the item. A script's file name begins with
/// a number, since two names may differ only in letter case, or only in what is cut off.
pub(super) fn files(json: &[u8]) -> serde_json::Result<Vec<(String, String)>> {
    let AllRules { plain, vacation, scripts } = serde_json::from_slice(json)?;
    let mut files = vec![
        ("rules/rules.json".to_owned(), serde_json::to_string_pretty(&plain)? + "\n"),
        ("rules/vacation.json".to_owned(), serde_json::to_string_pretty(&vacation)? + "\n"),
    ];
    for (script, number) in scripts.into_iter().zip(1..) {
        let folder = if script.active { "active" } else { "inactive" };
        let name = encode(&script.name).replace('/', "%2F");
        let name = &name[..name.floor_char_boundary(NAME_BYTES)];
        files.push((format!("rules/{folder}/{number:02} {name}.sieve"), script.text));
    }
    Ok(files)
}
