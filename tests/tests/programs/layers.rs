//! No circle joins the modules of the store or of the services. Between crates, cargo sees to that.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use walkdir::WalkDir;

type Uses = BTreeMap<String, BTreeSet<String>>;

/// The first name of each path in `a::b` or in `{a::b, c::{d, e}}`.
fn first_names(text: &str) -> Vec<&str> {
    let name =
        |text| str::trim_start(text).split(|c: char| !c.is_alphanumeric() && c != '_').next();
    let (mut names, mut depth) = (Vec::from_iter(name(text)), 0);
    for (at, character) in text.char_indices() {
        depth += i32::from(character == '{') - i32::from(character == '}');
        match (depth, character) {
            (0, _) => break,
            (1, '{' | ',') => names.extend(name(&text[at + 1..])),
            _ => {}
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

/// For each top module of a crate, the others that it names, directly or by what `lib.rs` exports.
fn uses(source: &Path) -> Uses {
    let (root, mut homes) = (fs::read_to_string(source.join("lib.rs")).unwrap(), BTreeMap::new());
    for export in root.split("pub use ").skip(1) {
        let path = export.split(';').next().unwrap();
        let (module, names) = (first_names(path)[0], path.rsplit_once("::").unwrap().1);
        homes.extend(first_names(names).into_iter().map(|name| (name, module)));
    }
    let mut uses = Uses::new();
    for file in
        WalkDir::new(source).into_iter().map(Result::unwrap).filter(|it| it.path().is_file())
    {
        let top = file.path().strip_prefix(source).unwrap().iter().next().unwrap();
        let top = top.to_str().unwrap().trim_end_matches(".rs");
        let text = fs::read_to_string(file.path()).unwrap();
        let code: String =
            text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        let named = code.split("crate::").skip(1).flat_map(first_names);
        let modules = named.map(|name| homes.get(name).unwrap_or(&name).to_string());
        uses.entry(top.to_owned()).or_default().extend(modules.filter(|it| it != top));
    }
    uses
}

/// The modules that are in a circle, or between two.
fn in_circles(mut uses: Uses) -> Uses {
    loop {
        let before = uses.clone();
        uses.retain(|module, used| {
            used.retain(|other| before.contains_key(other));
            !used.is_empty() && before.values().any(|other| other.contains(module))
        });
        if uses == before {
            return uses;
        }
    }
}

#[test]
fn no_circle_joins_the_modules_of_the_store_or_of_the_services() {
    for (name, upper, lower) in [("store", "blobs", "rows"), ("services", "delivery", "mail")] {
        let mut uses = uses(&ringbox_tests::workspace().join("node").join(name).join("src"));
        assert_eq!(in_circles(uses.clone()), Uses::new(), "in the {name}");
        uses.get_mut(lower).unwrap().insert(upper.to_owned());
        assert!(in_circles(uses).contains_key(upper), "a circle in the {name} would go unseen");
    }
}
