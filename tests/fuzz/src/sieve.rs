//! Sieve scripts, what they do with a message, and ManageSieve's requests.

#[path = "../../../node/doors/sieve/src/wire.rs"]
mod wire;

use ringbox_sieve::{Actions, EXTENSIONS, Error, Message, Script, Surroundings, limits, text_of};
use tokio::io::BufReader;

use crate::Property;
use crate::input::{piece_bytes, text, values};
use crate::listen::MailStream;
use wire::{Request, Word};

const MAIL: &[u8] = b"From: Ann <ann+x@a.test>\r\nSubject: [list] a*b \xc3\xa9\r\n\
    Date: Thu, 1 Jul 2027 23:30:00 -0330\r\n\r\nSome text.\r\n";

/// With every extension required, on the script's first line.
fn run(script: &str, raw: &[u8]) -> Result<Result<Actions, Error>, Error> {
    let script = Script::compile(&format!("require {EXTENSIONS:?}; {script}"))?;
    let around = Surroundings { now: jiff::Timestamp::UNIX_EPOCH, mailboxes: &["A".to_owned()] };
    Ok(script.run(&Message::new(raw, "ann@a.test", "bob+tag@b.test"), &around))
}

pub const SCRIPT: Property = Property {
    name: "a script gives actions within the limits, or one clean line about a line that it has",
    seeds: &[
        "if header :matches \"subject\" \"[*] ?*\" {\n fileinto :create \"L/${1}\"; stop;\n}\n",
        "# a\nif anyof(not size :over 1K, exists \"x\") { keep; } elsif true { discard; } else {}\n",
        "set :upperfirst \"a\" \"${hex:61}\";\naddflag \"\\\\Seen ${a}\"; /* b */\nkeep;\n",
        "vacation :days 2 :subject \"a\" text:\n..b\n.\n;\nredirect :copy \"A <a@b.test>\";\n",
        "if address :user :count \"ge\" :comparator \"i;ascii-numeric\" [\"from\"] \"1\" {\n}\n",
        "if allof(body :contains \"text\", date :zone \"+0100\" \"date\" \"day\" \"02\") {\n\
         reject \"no\";\n}\n",
    ],
    words: "\n|;|{|}|\"|\\|*|?|é|${|${0}|${a}|${2}|${unicode:20ac}|not |if true {|#|/*|*/|text:\n|\n.\n\
            |keep;|reject \"a\";|fileinto \"${a}\";|redirect \"${1}@a.test\";|set \"a\" \"${a}${a}${0}\";\
            |removeflag \"a\";|:is |:raw |:length |:detail |hasflag \"a\"|envelope \"to\" \"\"|[|]|(|)|,|9G",
    check: |input| {
        let Ok(script) = text_of(input) else { return false };
        let outcome = run(&script, MAIL);
        if !script.contains(['\r', '\\']) && script.len() < limits::SCRIPT_BYTES / 4 {
            assert_eq!(run(&script.replace('\n', "\r\n"), MAIL), outcome);
        }
        match &outcome {
            Err(error) | Ok(Err(error)) => {
                assert!((1..=script.split('\n').count()).contains(&(error.line as usize)));
                assert!(error.message.len() < 600 && !error.message.contains(char::is_control));
            }
            Ok(Ok(actions)) => {
                assert!(actions.filings.len() <= limits::COPIES);
                assert!(actions.redirects.len() <= limits::REDIRECTS);
                assert!(actions.redirects.iter().all(|it| !it.address.contains(char::is_control)));
                let reject = actions.reject.clone();
                assert!(reject.is_none() || *actions == Actions { reject, ..Actions::default() });
            }
        }
        outcome.is_ok()
    },
};

pub const MESSAGE: Property = Property {
    name: "no message makes a modest script fail, and a text that is found also matches a pattern",
    seeds: &[
        "b\x1fFrom: G: \"a b\"@c, <@r:d@e>;\nSubject: =?utf-8?q?ab?=\nDate: 1 Jul 27 1:02 EST\n\nabc",
        "é\x1fContent-Type: multipart/mixed; boundary=x\r\n\r\nbefore\r\n--x\r\nContent-Type: \
         text/html\r\n\r\n<p>&eacute;\r\n--x\r\nContent-Type: message/rfc822\r\n\r\nA: b\r\n\r\nc\r\n\
         --x\r\nContent-Type: a/b\r\nContent-Transfer-Encoding: base64\r\n\r\nw6k=\r\n--x--\r\nafter",
    ],
    words: "\r\n|\n|--x\r\n|--x--|\r\n\r\n|a|é|@|+|<|>|;|:|=?|?=|Subject: |From: |Date: |+2500|9999",
    check: |input| {
        let [key, raw] = values(input);
        let key = text(key).replace(|c: char| !c.is_alphanumeric(), "");
        let tests = ["header # \"subject\"", "address # \"from\"", "address :detail # \"from\""];
        let bodies = ["body #", "body :raw #", "body :content \"\" #"];
        let dates = ["date # \"date\" \"julian\"", "date :originalzone # \"date\" \"std11\""];
        let flagged = |kind: &str, key: &str| {
            let lines = tests.iter().chain(&bodies).chain(&dates).zip(0..).map(|(test, at)| {
                format!("if {} \"{key}\" {{ addflag \"t{at}\"; }}", test.replace('#', kind))
            });
            run(&String::from_iter(lines), raw).unwrap().unwrap().implicit_keep.unwrap()
        };
        if key.len() > 100 || raw.len() > 100_000 {
            return false;
        }
        let found = flagged(":contains", &key);
        assert_eq!(found, flagged(":matches", &format!("*{key}*")));
        !found.is_empty()
    },
};

fn requests(sent: &[u8], piece_bytes: usize, most_bytes: usize) -> Vec<Request> {
    MailStream::play(sent, piece_bytes, async |stream| {
        let (mut stream, mut all) = (BufReader::new(stream), Vec::new());
        while all.last() != Some(&Request::Endless)
            && let Ok(request) = wire::read(&mut stream, most_bytes).await
        {
            all.push(request);
        }
        all
    })
}

pub const MANAGE_SIEVE: Property = Property {
    name: "requests are the same however they are cut, and a skipped literal hides no command",
    seeds: &[
        "PutScript \"a \\\"b\\\"\" {8+}\r\nLOGOUT\r\n\r\nHAVESPACE {1}\na 12\nNOOP\r\n",
        "AUTHENTICATE \"PLAIN\"\r\n\"AGEAYg==\"\r\n",
    ],
    words: "\r\n|\n|\r| |\"|\\|{|}|+|{3+}\r\n|{0}\n|99999999999999999999|é|NOOP",
    check: |input| {
        let all = requests(input, usize::MAX, usize::MAX);
        assert_eq!(requests(input, piece_bytes(input), usize::MAX), all);
        let skipping = requests(input, usize::MAX, 0);
        assert_eq!(skipping.len(), all.len());
        assert!(
            skipping.iter().zip(&all).all(|(it, whole)| it == whole || *it == Request::TooLarge)
        );
        // What the door writes as a string reads back as that string and nothing more.
        let string = text(&input[..input.len().min(4096)]);
        for written in [wire::string(&string), wire::literal(&string)] {
            let read = requests(format!("{written}\r\n").as_bytes(), usize::MAX, usize::MAX);
            assert_eq!(read, [Request::Words(vec![Word::String(string.clone().into())])]);
        }
        all.iter().any(|request| matches!(request, Request::Words(_)))
    },
};
