//! Embeds the web UI, so that the program needs no file beside it.
//!
//! Writes `web_assets.rs` for `src/pages/assets.rs`: the files under `assets`, their
//! stylesheets joined into one, the icons that `lib/icons.js` names, and a hash of it all.

use std::error::Error;
use std::fmt::Write;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

const ASSETS: &str = "assets";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={ASSETS}");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut paths = Vec::new();
    list_files(Path::new(ASSETS), "", &mut paths)?;
    // The shared styles come first, so that a section's own win over them.
    paths.sort_by_key(|path| (!path.starts_with("styles/"), path.clone()));

    let mut version = DefaultHasher::new();
    let mut styles = Vec::new();
    let mut code = String::from("const FILES: &[(&str, &[u8])] = &[\n");
    for path in &paths {
        let bytes = fs::read(Path::new(ASSETS).join(path))?;
        (path, &bytes).hash(&mut version);
        if path.ends_with(".css") {
            styles.extend(bytes);
        } else {
            writeln!(code, "{}", embed(path, "CARGO_MANIFEST_DIR", &format!("/{ASSETS}/{path}")))?;
        }
    }
    fs::write(out.join("styles.css"), styles)?;
    writeln!(code, "{}\n];", embed("styles.css", "OUT_DIR", "/styles.css"))?;
    writeln!(code, "const VERSION: &str = \"{:016x}\";", version.finish())?;

    writeln!(code, "pub static ICONS: &[(&str, icondata_core::Icon)] = &[")?;
    for name in icon_names(&fs::read_to_string(Path::new(ASSETS).join("lib/icons.js"))?) {
        writeln!(code, "({name:?}, icondata_lu::Lu{}),", upper_camel_case(name))?;
    }
    writeln!(code, "];")?;
    Ok(fs::write(out.join("web_assets.rs"), code)?)
}

/// Leaves out hidden files, which editors and file managers drop.
fn list_files(folder: &Path, prefix: &str, paths: &mut Vec<String>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') {
            continue;
        }
        if entry.file_type()?.is_dir() {
            list_files(&entry.path(), &format!("{prefix}{name}/"), paths)?;
        } else {
            paths.push(format!("{prefix}{name}"));
        }
    }
    Ok(())
}

fn embed(path: &str, folder_variable: &str, file: &str) -> String {
    format!("({path:?}, include_bytes!(concat!(env!({folder_variable:?}), {file:?}))),")
}

/// The quoted members of the `IconName` type, whose lines start with `*   |`.
fn icon_names(source: &str) -> impl Iterator<Item = &str> {
    let members = source.lines().filter(|line| line.starts_with(" *   |"));
    members.flat_map(|line| line.split('"').skip(1).step_by(2))
}

fn upper_camel_case(name: &str) -> String {
    let words = name.split('-').filter_map(|word| word.split_at_checked(1));
    words.map(|(first, rest)| first.to_ascii_uppercase() + rest).collect()
}
