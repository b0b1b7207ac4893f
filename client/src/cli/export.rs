//! `export` and `account export`: all that an account has, saved as one zip file.

use std::path::Path;
use std::sync::Arc;

use serde_json::json;

use super::download::STDOUT;
use super::output::size;
use super::session::Session;
use crate::{Error, Progress, Request, Result};

/// A file gets its name only once it is whole, and replaces none.
pub async fn save(session: &Session, request: &Request, file: &Path) -> Result<()> {
    let client = session.client()?;
    let unseen: Progress = Arc::new(|_| {});
    if file == Path::new(STDOUT) {
        let sink = (Path::new("the standard output"), &mut tokio::io::stdout());
        return client.download(request, sink, &unseen).await.map(drop);
    }
    if file.is_file() {
        return Err(Error::Unmet(format!("{} exists; give a new name", file.display())));
    }
    let bytes = client.download_to_file(request, file, None, &unseen).await?;
    session
        .report(json!({"bytes": bytes}), format!("exported {} to {}", size(bytes), file.display()))
}
