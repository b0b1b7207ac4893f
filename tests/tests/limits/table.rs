//! `docs/limits.md` has a row for each limit in the code, with the same figure, and no other row.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// What follows this in a module has no row.
const INNER: &str = "// Inner bounds";

/// Counts as they are, sizes in bytes and times in seconds, by names such as `http::HEAD_BYTES`.
type Figures = BTreeMap<String, u64>;

fn in_code(folder: &Path) -> Figures {
    let mut figures = Figures::new();
    for file in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let module = file.file_stem().unwrap().to_str().unwrap();
        let text = fs::read_to_string(&file).unwrap();
        for item in text.split(INNER).next().unwrap().split("pub const ").skip(1) {
            let (name, rest) = item.split_once(':').unwrap();
            let value = rest.split(['=', ';']).nth(1).unwrap();
            let figure = evaluate(value, &|other| figures[&format!("{module}::{other}")]);
            figures.insert(format!("{module}::{name}"), figure);
        }
    }
    figures
}

/// Knows products and shifts of numbers and of earlier limits, also as seconds or days.
fn evaluate(text: &str, earlier: &dyn Fn(&str) -> u64) -> u64 {
    let text = text.trim();
    if let Some(seconds) = text.strip_prefix("Duration::from_secs(") {
        evaluate(seconds.trim_end_matches(')'), earlier)
    } else if let Some(days) = text.strip_prefix("DAY.saturating_mul(") {
        86_400 * evaluate(days.trim_end_matches(')'), earlier)
    } else if let Some((number, shift)) = text.split_once("<<") {
        evaluate(number, earlier) << evaluate(shift, earlier)
    } else if let Some((left, right)) = text.split_once('*') {
        evaluate(left, earlier) * evaluate(right, earlier)
    } else {
        text.replace('_', "").parse().unwrap_or_else(|_| earlier(text))
    }
}

/// A row is `| what | figures | past it | names |`, with `;` between figures and `,` between names.
fn in_manual(text: &str) -> Figures {
    let mut figures = Figures::new();
    for row in text.lines().filter(|line| line.starts_with('|') && line.contains("::")) {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        let (module, names) = cells[4].trim_matches('`').split_once("::").unwrap();
        let names: Vec<_> = names.trim_matches(['{', '}']).split(", ").collect();
        let stated: Vec<_> = cells[2].split("; ").map(figure).collect();
        assert_eq!(names.len(), stated.len(), "{row}");
        for (name, stated) in names.into_iter().zip(stated) {
            assert_eq!(figures.insert(format!("{module}::{name}"), stated), None, "{name} twice");
        }
    }
    figures
}

fn figure(text: &str) -> u64 {
    let (number, unit) = text.split_once(' ').unwrap_or((text.trim_end_matches('%'), ""));
    let scale = match unit {
        "" | "bytes" | "characters" | "s" => 1,
        "KiB" => 1 << 10,
        "MiB" => 1 << 20,
        "GiB" => 1 << 30,
        "TiB" => 1 << 40,
        "min" => 60,
        "h" => 3600,
        "days" => 86_400,
        _ => panic!("{text:?} has no known unit"),
    };
    scale * number.replace(',', "").parse::<u64>().unwrap_or_else(|_| panic!("{text:?}"))
}

#[test]
fn the_manual_gives_every_limit_as_the_code_has_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut code = in_code(&root.join("proto/src/limits"));
    assert_eq!(code["http::HEAD_BYTES"], ringbox_proto::limits::http::HEAD_BYTES as u64);
    assert_eq!(code["imap::SILENCE"], ringbox_proto::limits::imap::SILENCE.as_secs());

    let mut manual = in_manual(&fs::read_to_string(root.join("docs/limits.md")).unwrap());
    code.retain(|name, figure| manual.get(name) != Some(figure) || manual.remove(name).is_none());
    assert!(code.is_empty() && manual.is_empty(), "the code has {code:?}, the manual {manual:?}");
}
