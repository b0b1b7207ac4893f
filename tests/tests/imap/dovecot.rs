//! The same commands about the same messages, to Ringbox and to Dovecot.
//!
//! Replies are compared as values. These differences, which RFC 3501 allows, are set aside:
//!
//! - whether a string is sent as an atom, quoted, or as a literal (section 4.3);
//! - the order of a FETCH response's items, and of flags;
//! - the letter case of the field names that a section's label repeats;
//! - whether BODY searches the header of an attached message, which Ringbox counts as body.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::client::Imap;
use super::{ring_with_ada, samples};

const NOBODY: u32 = 65534;

const ITEMS: &str = "ENVELOPE|BODY|BODYSTRUCTURE|FAST|ALL|FULL|(UID FLAGS)|RFC822.HEADER\
    |BODY.PEEK[]|BODY.PEEK[HEADER]|BODY.PEEK[TEXT]|BODY.PEEK[1]|BODY.PEEK[2]|BODY.PEEK[1.MIME]\
    |BODY.PEEK[]<10.25>|BODY.PEEK[TEXT]<5.100000>|BODY.PEEK[1]<100000.5>\
    |BODY.PEEK[HEADER.FIELDS (subject TO x-mood)]|BODY.PEEK[HEADER.FIELDS (Received Date)]<4.60>\
    |BODY.PEEK[HEADER.FIELDS (Absent)]|BODY.PEEK[HEADER.FIELDS.NOT (Date Content-Type)]\
    |(RFC822.SIZE BODY.PEEK[HEADER] ENVELOPE BODY.PEEK[TEXT])";

/// A message's number, and sections that it has.
const SECTIONS: [(u32, &str); 4] = [
    (4, "1.1|1.1.MIME|1.2|1.2.MIME|1.2.1|1.2.2|1.2.2.MIME|2.MIME"),
    (5, "2.MIME|2.HEADER|2.TEXT|2.HEADER.FIELDS (To)|2.1|2.1.MIME|2.2|2.2.HEADER|2.2.TEXT|2.2.1"),
    (6, "1.HEADER|1.TEXT|1.1"),
    (7, "1.HEADER|1.TEXT|1.1|2.MIME"),
];

const SEARCHES: &str = "ALL|2:4,11:*|UID 3,9:*|ANSWERED|UNANSWERED|DELETED|UNDELETED|DRAFT|UNDRAFT\
    |FLAGGED|UNFLAGGED|SEEN|UNSEEN|RECENT|NEW|OLD|KEYWORD $Work|UNKEYWORD $work\
    |LARGER 250|SMALLER 250|LARGER 65|SMALLER 65|BEFORE 5-Mar-2021|ON 05-mar-2021|SINCE \"5-Mar-2021\"\
    |SENTBEFORE 3-Feb-2021|SENTON 2-Feb-2021|SENTON 3-Feb-2021|SENTSINCE 10-Feb-2021\
    |FROM ann|FROM \"N Exam\"|TO carol@example|TO Friends|CC dave|BCC grace|SUBJECT TEA\
    |SUBJECT \"\"|SUBJECT agenda|HEADER X-Mood sleepy|HEADER x-mood \"\"|HEADER Received relay\
    |HEADER Message-ID <one@example.test>|HEADER Absent \"\"\
    |BODY shall|BODY rheinufer|BODY arbou|BODY lighthouse|BODY biscuits|BODY secretpixels\
    |BODY cheerful|BODY failed|TEXT cheerful|TEXT budget|TEXT agenda|TEXT x-mood\
    |NOT FROM ann|OR SEEN SUBJECT fwd|(OR 1 2) NOT (SEEN FLAGGED)|OR BODY shall (DRAFT LARGER 1)\
    |CHARSET US-ASCII SUBJECT digest";

/// Keys, and words outside ASCII.
const WORD_SEARCHES: [(&str, &str); 7] = [
    ("FROM", "müller"),
    ("TO", "RENÉE"),
    ("SUBJECT", "aus köln"),
    ("SUBJECT", "brûlée"),
    ("BODY", "grüße"),
    ("BODY", "привет"),
    ("TEXT", "Zoë"),
];

/// Dovecot's IMAP server for one signed-in user, on a pipe, which needs neither root nor a port.
async fn start_dovecot() -> (Imap, Child, TempDir) {
    let home = TempDir::new().unwrap();
    fs::set_permissions(&home, fs::Permissions::from_mode(0o777)).unwrap();
    let folder = home.path().display();
    let config = home.path().join("dovecot.conf");
    let settings = format!(
        "base_dir = {folder}/run\nmail_location = maildir:{folder}/mail\nssl = no\n\
         stats_writer_socket_path =\n"
    );
    fs::write(&config, settings).unwrap();
    let mut command = Command::new("/usr/lib/dovecot/imap");
    command.arg("-c").arg(config).current_dir(&home).env_clear().env("HOME", home.path());
    // With a domain given, it looks up no name.
    command.envs([("USER", "ada"), ("TZ", "UTC"), ("DOVECOT_HOSTDOMAIN", "mail.example.test")]);
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true);
    let mut child = command.spawn().expect("cannot run Dovecot; install dovecot-imapd");
    let pipes = tokio::io::join(child.stdout.take().unwrap(), child.stdin.take().unwrap());
    let mut imap = Imap::over(pipes);
    imap.expect("* PREAUTH").await;
    (imap, child, home)
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Value {
    Nil,
    Text(String),
    List(Vec<Value>),
}

/// Reads values up to a closing parenthesis or the end.
fn values(text: &mut std::str::Chars) -> Vec<Value> {
    let mut found = Vec::new();
    while let Some(first) = text.next() {
        let mut word = String::new();
        match first {
            ' ' => continue,
            ')' => break,
            '(' => {
                found.push(Value::List(values(text)));
                continue;
            }
            '"' => {
                while let Some(letter) = text.next().filter(|&letter| letter != '"') {
                    word.push(if letter == '\\' { text.next().unwrap() } else { letter });
                }
            }
            '{' => {
                let size: String = text.take_while(|&letter| letter != '}').collect();
                assert!(text.take(2).eq("\r\n".chars()));
                word.extend(text.take(size.parse().unwrap()));
            }
            _ => {
                word.push(first);
                let in_label = |word: &str| word.contains('[') && !word.contains(']');
                while !text.as_str().is_empty()
                    && (in_label(&word) || !text.as_str().starts_with([' ', ')']))
                {
                    word.extend(text.next());
                }
                word.make_ascii_uppercase();
                if word == "NIL" {
                    found.push(Value::Nil);
                    continue;
                }
            }
        }
        found.push(Value::Text(word));
    }
    found
}

fn normalised(response: &str) -> Vec<Value> {
    let mut words = values(&mut response.chars());
    if let [_, _, Value::Text(verb), Value::List(items)] = &mut words[..]
        && verb == "FETCH"
    {
        let mut named: BTreeMap<_, _> =
            items.chunks(2).map(|pair| (pair[0].clone(), pair[1].clone())).collect();
        if let Some(Value::List(flags)) = named.get_mut(&Value::Text("FLAGS".into())) {
            flags.sort();
        }
        *items = named.into_iter().flat_map(<[Value; 2]>::from).collect();
    }
    words
}

fn commands() -> Vec<String> {
    let mut commands = Vec::new();
    commands.extend(ITEMS.split('|').map(|items| format!("FETCH 1:* {items}")));
    for (number, sections) in SECTIONS {
        commands
            .extend(sections.split('|').map(|name| format!("FETCH {number} BODY.PEEK[{name}]")));
    }
    commands.extend(SEARCHES.split('|').map(|keys| format!("SEARCH {keys}")));
    commands.extend(WORD_SEARCHES.map(|(key, word)| {
        format!("UID SEARCH CHARSET UTF-8 {key} {{{}+}}\r\n{word}", word.len())
    }));
    // These mark messages as seen.
    let reads = ["FETCH 2 RFC822", "FETCH 3 RFC822.TEXT", "UID FETCH 4:5 BODY[1]", "SEARCH SEEN"];
    commands.extend(reads.map(String::from));
    commands
}

#[tokio::test]
#[ignore = "needs dovecot-imapd"]
async fn fetch_and_search_agree_with_dovecot() {
    let (ring, ada) = ring_with_ada(1).await;
    let mut ours = Imap::signed_in(&ring.node(0), &ada).await;
    let (mut theirs, _process, _home) = start_dovecot().await;
    let flags = [r"\Seen \Flagged", r"\Answered", r"\Draft $Work", "", r"\Deleted"];
    for imap in [&mut ours, &mut theirs] {
        for ((message, flags), day) in samples::messages().zip(flags.iter().cycle()).zip(1..) {
            let target = format!("INBOX ({flags}) \"{day:02}-Mar-2021 12:00:00 +0000\"");
            imap.append(&target, message).await;
        }
        imap.ok("SELECT INBOX").await;
    }

    let mut differences = Vec::new();
    for command in commands() {
        let (ours, theirs) = (ours.ok(&command).await, theirs.ok(&command).await);
        assert!(!ours.is_empty() && ours.len() == theirs.len(), "{command}: {ours:?} {theirs:?}");
        for (ours, theirs) in ours.iter().zip(&theirs) {
            if normalised(ours) != normalised(theirs) {
                differences.push(format!("{command}\n Ringbox: {ours:?}\n Dovecot: {theirs:?}"));
            }
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert_eq!(ours.ok("SEARCH BODY agenda").await, ["* SEARCH 5"]);
}
