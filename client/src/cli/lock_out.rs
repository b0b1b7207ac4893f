//! `node lock-out`: shuts a stolen machine out, and has this client trust the ring's new authority.
//!
//! The thief has the old authority's key, so the new one takes its place in the `--ca` file. The
//! new one comes in the reply to the order, over a connection that was made before the change.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_proto::api::care::{LockOut, LockedOut};

use super::session::Session;
use super::{ask, output};
use crate::{Client, Request, Result, decode};

const BEGIN: &str = "-----BEGIN CERTIFICATE-----";
const END: &str = "-----END CERTIFICATE-----";
/// How the name of a ring's authority starts.
const AUTHORITY_NAME: &[u8] = b"Ringbox ";
/// How long the nodes get to show certificates from the new authority.
const SWITCH_WAIT: Duration = Duration::from_secs(10);
const SWITCH_LOOK: Duration = Duration::from_millis(100);

pub async fn lock_out(session: &Session, node: Option<String>, yes: bool) -> Result<()> {
    let client = session.client()?;
    if !yes {
        let removal = node.as_ref().map(|name| format!("removes {name} for good and "));
        let stake = format!(
            "this {}changes the ring's secret, its authority and its DKIM keys: devices must trust \
             the new authority, DNS needs new records, and a node that is off needs an invitation",
            removal.unwrap_or_default()
        );
        ask::confirm(&stake, "Go ahead?", "--yes")?;
    }
    let former = client.bytes(&Request::get("/ca.pem").outside_api()).await.unwrap_or_default();
    let order = Request::post("/admin/lock-out").json(&LockOut::new(node.clone()));
    let reply = client.json(&order).await?;
    let LockedOut { authority, left_behind, .. } = decode(reply.clone())?;

    let mut text = node.map(|name| format!("Locked {name} out. ")).unwrap_or_default();
    text += "The ring has a new secret, a new authority and new DKIM keys.\n";
    if let (nodes, Some(ca)) = session.target()?
        && renew_file(&ca, &String::from_utf8_lossy(&former), &authority)
    {
        let _ = writeln!(text, "{} now holds the new authority.", ca.display());
        wait_for_a_node(&Client::new(nodes, Some(&ca))?).await;
    }
    text += "Publish the records of `ringbox dns`. On each device that trusts the ring's ca.pem, \
             put the new one in its place.\n";
    for name in left_behind {
        let _ = writeln!(text, "Node {name} was off. `ringbox node invite` brings it back.");
    }
    session.report(reply, text)
}

/// Gives whether the file was changed.
fn renew_file(path: &Path, former: &str, new: &str) -> bool {
    let bundle = fs::read_to_string(path).unwrap_or_default();
    let Some(renewed) = renew(&bundle, former, new) else { return false };
    let warn = |cause: &std::io::Error| {
        output::warn(&format!(
            "cannot write {} ({cause}); put this in place of the ring's old authority there:\n{new}",
            path.display()
        ));
    };
    fs::write(path, renewed).inspect_err(warn).is_ok()
}

/// The bundle with `new` in place of `former`, or `None` if it trusts no ring's authority.
fn renew(bundle: &str, former: &str, new: &str) -> Option<String> {
    let (former, new) = (certificates(former).next(), certificates(new).next()?.0);
    let is_former = |der: &Vec<u8>| former.as_ref().is_some_and(|(_, former)| former == der);
    if let Some((text, _)) = certificates(bundle).find(|(_, der)| is_former(der)) {
        return Some(bundle.replace(text, new));
    }
    // It may be this ring's from before an earlier lock-out, or another ring's, which must stay.
    let is_of_a_ring =
        |der: &[u8]| der.windows(AUTHORITY_NAME.len()).any(|it| it == AUTHORITY_NAME);
    certificates(bundle).any(|(_, der)| is_of_a_ring(&der)).then(|| format!("{bundle}\n{new}\n"))
}

/// Each certificate of a PEM file: its text there, and its bytes.
fn certificates(pem: &str) -> impl Iterator<Item = (&str, Vec<u8>)> {
    pem.split_inclusive(END).filter_map(|part| {
        let text = &part[part.find(BEGIN)?..];
        let body = String::from_iter(text[BEGIN.len()..].strip_suffix(END)?.split_whitespace());
        Some((text, BASE64_STANDARD.decode(body).ok()?))
    })
}

/// Without this, the user's next command could still be shown an old certificate.
async fn wait_for_a_node(client: &Client) {
    let reached = async {
        while !client.can_reach_a_node().await {
            tokio::time::sleep(SWITCH_LOOK).await;
        }
    };
    if tokio::time::timeout(SWITCH_WAIT, reached).await.is_err() {
        output::warn("no node shows a certificate from the new authority yet");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_former_authority_is_replaced() {
        let [older, former, new, other] = ["Ringbox 1", "Ringbox 2", "Ringbox 3", "Office"]
            .map(|name| format!("{BEGIN}\n{}\n{END}\n", BASE64_STANDARD.encode(name)));
        let renewed = |bundle: &str| renew(bundle, &former, &new);
        assert_eq!(renewed(&format!("{other}{former}")), Some(format!("{other}{new}")));
        assert_eq!(renewed(&former.replace('\n', "\r\n")).unwrap().trim(), new.trim());
        assert_eq!(renewed(&older), Some(format!("{older}\n{new}")));
        assert_eq!(renewed(&other), None);
    }
}
