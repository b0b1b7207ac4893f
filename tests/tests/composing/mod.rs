//! Writing mail in webmail, in Chromium.

mod drafts;
mod editor;
mod sending;

use fantoccini::actions::{InputSource, KeyAction, KeyActions};
use ringbox_tests::browser::{Browser, Key};
use ringbox_tests::mail_rig::listing;
use ringbox_tests::{Api, eventually};
use serde_json::{Value, json};

/// One black dot.
const GIF: &str = "R0lGODlhAQABAIAAAAUEBAAAACwAAAAAAQABAAACAkQBADs=";

/// Types wherever the focus is. `{Enter}` is a key, and `{Ctrl+b}` a key with others held down.
async fn type_keys(browser: &Browser, mut script: &str) {
    let key = |name: &str| match name {
        "Ctrl" => Key::Control.into(),
        "Shift" => Key::Shift.into(),
        "Enter" => Key::Enter.into(),
        "Back" => Key::Backspace.into(),
        "Tab" => Key::Tab.into(),
        "Left" => Key::Left.into(),
        "Up" => Key::Up.into(),
        "Down" => Key::Down.into(),
        "Home" => Key::Home.into(),
        "End" => Key::End.into(),
        letter => letter.parse::<char>().unwrap(),
    };
    let mut actions = KeyActions::new("keyboard".to_owned());
    while let Some(first) = script.chars().next() {
        let (held, rest): (Vec<char>, _) = match script.strip_prefix('{') {
            Some(named) => {
                let (names, rest) = named.split_once('}').unwrap();
                (names.split('+').map(key).collect(), rest)
            }
            None => (vec![first], &script[first.len_utf8()..]),
        };
        let downs = held.iter().map(|&value| KeyAction::Down { value });
        let ups = held.iter().rev().map(|&value| KeyAction::Up { value });
        actions = downs.chain(ups).fold(actions, InputSource::then);
        script = rest;
    }
    browser.client().perform_actions(actions).await.unwrap();
}

/// Pastes HTML, or else the picture.
async fn paste(browser: &Browser, html: Option<&str>) {
    let script = "const [html, gif] = arguments, clipboardData = new DataTransfer();
        const bytes = Uint8Array.from(atob(gif), (letter) => letter.charCodeAt(0));
        if (html) clipboardData.setData('text/html', html);
        else clipboardData.items.add(new File([bytes], 'dot.gif', {type: 'image/gif'}));
        const options = {clipboardData, bubbles: true, cancelable: true};
        document.activeElement.dispatchEvent(new ClipboardEvent('paste', options));";
    browser.client().execute(script, vec![json!(html), json!(GIF)]).await.unwrap();
}

/// Opens a message to Bob, with the focus in its text.
async fn begin(browser: &Browser, subject: &str) {
    browser.click("Compose").await;
    browser.fill("To", "bob@example.test").await;
    browser.fill("Subject", subject).await;
    browser.press(Key::Tab).await;
}

async fn composer_closes(browser: &Browser) {
    browser.until("!document.querySelector('.composer')").await;
}

async fn set_undo_time(api: &Api, seconds: u32) {
    api.put("/mail/identities").json(json!({"undo_seconds": seconds})).await.expect(200);
}

/// Waits for the one message with that subject, and reads it.
async fn only(api: &Api, mailbox: &str, subject: &str) -> Value {
    let uids = eventually(&format!("{subject:?} in {mailbox}"), || async {
        let all = listing(api, mailbox).await;
        let same = all.iter().filter(|message| message["subject"] == subject);
        Some(Vec::from_iter(same.map(|one| one["uid"].clone()))).filter(|uids| !uids.is_empty())
    })
    .await;
    assert_eq!(uids.len(), 1, "{subject:?} is in {mailbox} more than once");
    api.get(&format!("/mailboxes/{mailbox}/messages/{}", uids[0])).await.expect(200).json()
}

#[track_caller]
fn assert_holds(part: &Value, pieces: &[&str]) {
    let text = part.as_str().unwrap().replace('\u{a0}', " ").replace("\r\n", "\n");
    for piece in pieces {
        assert!(text.contains(piece), "no {piece:?} in {text:?}");
    }
}
