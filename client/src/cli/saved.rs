//! What `ringbox login` saves, in a file that only its owner can read.

use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::{Error, Result};

const FILE_NAME: &str = "login.json";

#[derive(Default, Serialize, Deserialize)]
pub struct Saved {
    /// As `--node` takes them.
    pub nodes: Option<String>,
    pub ca: Option<PathBuf>,
    pub token: Option<String>,
}

impl Saved {
    pub fn load() -> Result<Self> {
        let Some(path) = path(FILE_NAME) else { return Ok(Self::default()) };
        match fs::read(&path) {
            Ok(text) => serde_json::from_slice(&text).map_err(|cause| {
                Error::Failed(format!(
                    "{} is damaged ({cause}); run `ringbox --node URL login` to write it again",
                    path.display()
                ))
            }),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Self::default()),
            Err(cause) => Err(Error::local("read", &path, &cause)),
        }
    }

    pub fn store(&self) -> Result<()> {
        store(FILE_NAME, self)
    }
}

/// Replaces one of the client's files, whole or not at all.
pub fn store(name: &str, contents: &impl Serialize) -> Result<()> {
    let nowhere = || Error::Failed("there is nowhere to save the login; set HOME".to_owned());
    let path = path(name).ok_or_else(nowhere)?;
    write(&path, contents).map_err(|cause| Error::local("write", &path, &cause))
}

fn write(path: &Path, contents: &impl Serialize) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let mut draft = NamedTempFile::new_in(folder)?;
    writeln!(draft, "{}", serde_json::to_string_pretty(contents)?)?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    Ok(())
}

pub fn path(name: &str) -> Option<PathBuf> {
    let chosen =
        env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let folder = chosen.or_else(|| Some(env::home_dir()?.join(".config")))?;
    Some(folder.join("ringbox").join(name))
}
