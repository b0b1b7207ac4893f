//! `nodes.json`: the file, its units and its addresses.

#[path = "../../../node/src/config/mod.rs"]
#[expect(unused_imports, reason = "it re-exports a function for the commands")]
pub mod file;

use std::path::Path;
use std::time::Duration;

use crate::Property;
use crate::config::{Address, RingFile, read_text};
use crate::input::{number, text, texts, utf16_with_mark};

fn parse(text: &str) -> Result<RingFile, file::Mistake> {
    file::parse_ring(text, Path::new("/ring"))
}

fn text_of_file(bytes: &[u8]) -> Option<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    read_text(file.path()).ok()
}

pub const FILE: Property = Property {
    name: "a file means the same however it was saved, and a mistake names a line of it",
    seeds: &[
        r#"{"ring": "home", "nodes": [{"name": "a", "peer": "a.test:1", "http": "[::]:2"}]}"#,
        r#"{"ring": "home", "domains": ["a.test"], "signup": "Open", "trusted_proxies": ["::1"],
 "nodes": [{"name": "a", "peer": "10.0.0.1:1", "http": "0.0.0.0:2", "bind": "::", "host": "b.test",
            "tls": {"cert": "c.pem", "key": "k.pem"}},
           {"name": "b", "peer": "10.0.0.2:1", "http": "10.0.0.2:2", "smtp": null}],
 "links": [{"name": "office", "url": "https://c.test", "token_file": "t"}],
 "storage": {"copies": 3, "sweep_every": "1m 30s", "reserve": "1.5 GB", "stale_reads": true},
 "mail": {"dns": "off", "aliases": {"Info@a.test": "ann"}, "relay": {"host": "r.test", "port": 465}}}"#,
    ],
    words: " |\n|\r\n|\t|\"|\\|\\u0000|\\ud800|{|}|[|]|,|:|null|0|1|.0|1e999|-|//|é|“|\u{a0}|\u{feff}|a\
            |\"ring\": 1,|\"drive\": {},",
    check: |input| {
        let Some(text) = text_of_file(input) else { return false };
        let parsed = parse(&text);
        if !text.starts_with('\0') && !text.ends_with('\x1a') {
            let from_windows = text_of_file(&utf16_with_mark(&text.replace('\n', "\r\n")));
            assert_eq!(from_windows.as_ref(), Some(&text));
        }
        match parsed {
            Ok(file) => {
                serde_json::from_str::<serde_json::Value>(&text).unwrap();
                assert!(!file.nodes.is_empty() && file.copies >= 3);
                for node in &file.nodes {
                    assert_eq!(file.entry(&node.name).unwrap().peer, node.peer);
                    url::Url::parse(&node.url()).unwrap();
                    assert!(file.host_name_of(node).is_ascii());
                }
                true
            }
            Err(mistake) => {
                assert!((1..=text.split('\n').count()).contains(&mistake.line), "{mistake}");
                assert!(!mistake.problem.is_empty());
                false
            }
        }
    },
};

pub const UNITS: Property = Property {
    name: "a duration or a size is its number times its unit, and reads back in the smallest",
    seeds: &["1h 30.5m\x1f1.5 GiB\x1f90"],
    words: "0|1|9|.| |ms|s|m|M|d|w|B|kB|TiB|e9|-|é",
    check: |input| {
        let read = |duration: &str, size: &str| {
            let file = serde_json::json!({
                "ring": "home",
                "nodes": [{"name": "a", "peer": "[::1]:1", "http": "[::1]:2"}],
                "drive": {"keep_trash": duration},
                "storage": {"reserve": size},
            });
            let file = parse(&file.to_string()).ok()?;
            Some((file.drive.keep_trash, file.upkeep.reserve_bytes))
        };
        let [duration, size, count] = texts(input);
        let count = number(count.as_bytes()) % 500_000;
        let expected = (Duration::from_millis(count * 3_600_000 + 1500), count << 30);
        assert_eq!(read(&format!("{count}h 1.5s"), &format!("{count} GiB")), Some(expected));
        let Some((duration, size)) = read(&duration, &size) else { return false };
        let again = read(&format!("{}ms", duration.as_millis()), &size.to_string());
        assert_eq!(again, Some((duration, size)));
        true
    },
};

pub const ADDRESS: Property = Property {
    name: "an address reads back as it is written, and is the same in a URL",
    seeds: &["Bücher.test.:7101", "[2001:DB8::1]:25", "10.0.0.1:8101"],
    words: ":|.|[|]|0|1|0x|a|-|_|xn--|%41|é|。|+| ",
    check: |input| {
        let Ok(address) = text(input).parse::<Address>() else { return false };
        assert_eq!(address.to_string().parse(), Ok(address.clone()));
        let url = url::Url::parse(&format!("http://{address}")).unwrap();
        assert_eq!(Address::parse_host(url.host_str().unwrap()), Ok(address.host));
        assert_eq!(url.port_or_known_default(), Some(address.port));
        true
    },
};
