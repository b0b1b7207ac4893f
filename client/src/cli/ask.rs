//! Questions for the user. With no terminal, answers are read as lines of the standard input.

use std::io::{self, IsTerminal, Write};

use super::output::printable;
use crate::{Error, Result};

pub fn has_terminal() -> bool {
    io::stdin().is_terminal()
}

/// Asks for `what`, such as "user name".
pub fn line(what: &str) -> Result<String> {
    if has_terminal() {
        let _ = write!(io::stderr(), "{}", prompt(what));
    }
    read_line(what)
}

/// Asks without showing what is typed.
pub fn password(what: &str) -> Result<String> {
    if !has_terminal() {
        return read_line(what);
    }
    rpassword::prompt_password(prompt(what)).map_err(|cause| unreadable(what, &cause))
}

/// On a terminal it is asked twice, since a slip would lock the user out.
pub fn new_password(what: &str) -> Result<String> {
    let chosen = password(what)?;
    if has_terminal() && password(&format!("{what} again"))? != chosen {
        return Err(Error::Invalid("the two passwords differ; nothing was changed".to_owned()));
    }
    Ok(chosen)
}

/// Says what is at stake, and fails unless the user agrees to `question`. With no terminal it
/// fails at once, naming the `flag` that agrees in advance.
pub fn confirm(stake: &str, question: &str, flag: &str) -> Result<()> {
    if !has_terminal() {
        return Err(Error::Unmet(format!("{stake}; to go ahead, pass {flag}")));
    }
    let _ = write!(io::stderr(), "Warning: {}.\n{question} [y/N] ", printable(stake));
    match read_line("answer").unwrap_or_default().trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Error::Unmet("nothing was changed".to_owned())),
    }
}

fn prompt(what: &str) -> String {
    let mut letters = what.chars();
    let first = letters.next().map(|letter| letter.to_ascii_uppercase());
    first.into_iter().chain(letters).collect::<String>() + ": "
}

fn read_line(what: &str) -> Result<String> {
    let mut line = String::new();
    if io::stdin().read_line(&mut line).map_err(|cause| unreadable(what, &cause))? == 0 {
        return Err(Error::Invalid(format!(
            "the {what} is missing; run this in a terminal, or give it as a line of input"
        )));
    }
    Ok(line.trim_start_matches('\u{FEFF}').trim_end_matches(['\r', '\n']).to_owned())
}

fn unreadable(what: &str, cause: &io::Error) -> Error {
    Error::Invalid(format!("cannot read the {what}: {cause}"))
}
