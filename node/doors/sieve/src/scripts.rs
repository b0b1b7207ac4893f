//! The commands on a signed-in account's scripts (RFC 5804 §2.5 to §2.12).

use ringbox_services::rules::{RuleBook, SoundScript};

use crate::reply::{Failure, Outcome, ok};
use crate::wire::{self, Word};

pub async fn run(book: RuleBook<'_>, command: &str, arguments: &[Word]) -> Outcome {
    use Word::{Atom, String as Text};
    let mut data = String::new();
    match (command, arguments) {
        ("LISTSCRIPTS", []) => {
            for script in book.scripts().await?.scripts {
                let active = if script.active { " ACTIVE" } else { "" };
                data.extend([&wire::string(&script.name), active, "\r\n"]);
            }
        }
        ("GETSCRIPT", [Text(name)]) => {
            data = wire::literal(&book.script(text(name)?).await?) + "\r\n";
        }
        // A client that has failed to read its file must not wipe a script (§2.6).
        ("PUTSCRIPT", [Text(_), Text(script)]) if script.is_empty() => {
            return Err(Failure::no("the script is empty"));
        }
        ("PUTSCRIPT", [Text(name), Text(script)]) => {
            book.put_script(text(name)?, &SoundScript::check(script).await?).await?;
        }
        ("CHECKSCRIPT", [Text(script)]) => _ = SoundScript::check(script).await?,
        ("HAVESPACE", [Text(name), Atom(size)]) => {
            let bytes = size.parse().map_err(|_| Failure::no("the size must be a number"))?;
            book.check_room(text(name)?, bytes).await?;
        }
        ("SETACTIVE", [Text(name)]) => {
            book.activate_script(Some(text(name)?).filter(|name| !name.is_empty())).await?;
        }
        ("RENAMESCRIPT", [Text(old), Text(new)]) => {
            book.rename_script(text(old)?, text(new)?).await?;
        }
        ("DELETESCRIPT", [Text(name)]) => book.delete_script(text(name)?).await?,
        _ => return Err(Failure::no("there is no such command, or it takes other arguments")),
    }
    Ok(data + &ok("done"))
}

pub fn text(bytes: &[u8]) -> Outcome<&str> {
    str::from_utf8(bytes).map_err(|_| Failure::no("a string must be in UTF-8"))
}
