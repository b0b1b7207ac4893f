//! `kv`: the account's own tables.

use std::ffi::OsString;
use std::io::{self, Read};

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_proto::api::kv::{KvBatch, KvCell, KvCondition, KvPage, KvWrite};
use serde_json::json;

use super::output;
use super::session::Session;
use crate::{Error, Reply, Request, Result};

/// More than a node takes, so that it is the node that says what the limit is.
const INPUT_BYTES: u64 = 16 << 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a cell's value
    Get(Place),
    /// Set a cell
    #[command(allow_negative_numbers = true)]
    Put {
        #[command(flatten)]
        place: Place,
        /// Read from the standard input if it is left out
        value: Option<OsString>,
        /// Only if the cell does not exist yet
        #[arg(long)]
        new: bool,
    },
    /// Set a cell to NEW only if it holds OLD; exit 1 if it does not
    #[command(allow_negative_numbers = true)]
    Cput {
        #[command(flatten)]
        place: Place,
        old: OsString,
        new: OsString,
    },
    /// Delete a cell
    Delete(Place),
    /// Print a row's columns and values, a tab between them
    Scan { row: String },
}

#[derive(clap::Args)]
pub struct Place {
    row: String,
    #[arg(value_name = "COL")]
    column: String,
}

impl Place {
    fn request(&self, start: fn(&str) -> Request) -> Request {
        start("/kv").name(&self.row).name(&self.column)
    }
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Get(place) => {
                let read =
                    |mut reply: Reply| async move { Ok((version(&reply), reply.bytes().await?)) };
                let (version, bytes) = client.exchange(&place.request(Request::get), read).await?;
                if session.json {
                    let (value, value_base64) = as_text(bytes.into());
                    let cell = KvCell { column: place.column, value, value_base64, version };
                    session.report(json!(cell), "")
                } else {
                    output::content(&bytes)
                }
            }
            Self::Put { place, value, new } => {
                let value = value.map_or_else(read_input, |text| Ok(text.into_encoded_bytes()))?;
                let request = place.request(Request::put).body(value);
                let request = if new { request.header("if-none-match", "*") } else { request };
                session.report(json!({"version": version(&client.send(&request).await?)}), "")
            }
            Self::Cput { place: Place { row, column }, old, new } => {
                let (value, value_base64) = as_text(old.into_encoded_bytes());
                let condition = KvCondition {
                    column: column.clone(),
                    value,
                    value_base64,
                    ..Default::default()
                };
                let (value, value_base64) = as_text(new.into_encoded_bytes());
                let write = KvWrite { column, value, value_base64, delete: false };
                let batch = KvBatch { conditions: vec![condition], writes: vec![write] };
                session.report(client.json(&Request::post("/kv").name(row).json(&batch)).await?, "")
            }
            Self::Delete(place) => {
                session.report(client.json(&place.request(Request::delete)).await?, "")
            }
            Self::Scan { row } => {
                let reply = client.all_pages(&Request::get("/kv").name(row), "cells").await?;
                session.show(reply, |page: KvPage| page.cells.into_iter().map(line).collect())
            }
        }
    }
}

fn version(reply: &Reply) -> u64 {
    reply.header("etag").and_then(|tag| tag.trim_matches('"').parse().ok()).unwrap_or_default()
}

/// A value as the API's pair of `value` and `value_base64`.
fn as_text(bytes: Vec<u8>) -> (Option<String>, Option<String>) {
    match String::from_utf8(bytes) {
        Ok(text) => (Some(text), None),
        Err(error) => (None, Some(BASE64_STANDARD.encode(error.as_bytes()))),
    }
}

fn line(cell: KvCell) -> String {
    let escape = |text: &str| text.replace('\\', r"\\").replace('\n', r"\n").replace('\t', r"\t");
    let value = cell.value.or(cell.value_base64.map(|text| format!("base64:{text}")));
    format!("{}\t{}\n", escape(&cell.column), escape(&value.unwrap_or_default()))
}

fn read_input() -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    (io::stdin().take(INPUT_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::local("read", "the standard input".as_ref(), &cause))?;
    if bytes.len() as u64 > INPUT_BYTES {
        return Err(Error::Invalid(
            "the value is too large for a cell; upload it as a file".into(),
        ));
    }
    Ok(bytes)
}
