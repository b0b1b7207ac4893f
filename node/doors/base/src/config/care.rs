//! The settings by which a ring looks after itself.

use std::path::PathBuf;
use std::time::Duration;

use url::Url;

use super::Hidden;

/// The authority that gives out public certificates.
#[derive(Clone, Debug)]
pub struct Acme {
    pub directory: Url,
    pub email: Option<String>,
    /// What the directory's own certificate is checked against, in place of the system's list.
    pub ca_file: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct Alerts {
    /// Whether the admins' inboxes get them.
    pub inbox: bool,
    pub mail: Vec<String>,
    pub webhook: Option<Url>,
    pub heartbeat: Option<Url>,
    /// How long a problem must last.
    pub after: Duration,
}

#[derive(Clone, Debug)]
pub struct Backup {
    /// The node that makes it while that is up.
    pub node: Option<String>,
    pub place: BackupPlace,
    pub every: Duration,
    pub keep: u32,
    pub keep_months: u32,
    pub password: Option<Hidden>,
}

#[derive(Clone, Debug)]
pub enum BackupPlace {
    Folder(PathBuf),
    Bucket(Box<Bucket>),
}

/// S3-compatible storage.
#[derive(Clone, Debug)]
pub struct Bucket {
    /// The endpoint, the bucket and perhaps a folder in it, as in `https://host/bucket/folder`.
    pub url: Url,
    pub region: String,
    pub access_key: String,
    pub secret_key: Hidden,
}

impl Bucket {
    pub const USUAL_REGION: &str = "us-east-1";
}

impl std::fmt::Display for BackupPlace {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(f),
            Self::Bucket(bucket) => bucket.url.fmt(f),
        }
    }
}
