//! `ringbox-node revive`: puts a suspended node back in service, with no quorum and no sign-in.

use anyhow::Result;
use bytes::Bytes;
use futures_util::FutureExt;
use ringbox_services::audit::{self, Action};
use ringbox_store::{Ctx, REVIVED_TOPIC, Store};

use super::ring_access::RingAccess;
use super::{process, say};

#[derive(clap::Args)]
#[command(after_help = "The node must be running. This can be run on any machine that reaches it \
and has nodes.json and the secret.")]
pub struct Revive {
    /// The suspended node's name
    #[arg(value_name = "NAME")]
    node: String,
    #[command(flatten)]
    ring: RingAccess,
}

impl Revive {
    pub fn execute(self) -> Result<()> {
        let (settings, node) = (self.ring.settings()?, self.node);
        if process::block_on(async { Ok(ringbox_store::revive(&settings, &node).await?) })? {
            say(format_args!("Revived {node}. It is recovering until it has caught up."));
        } else {
            say(format_args!("Node {node} is not suspended, so there is nothing to do."));
        }
        Ok(())
    }
}

/// Has this node put its revivals by the command in the audit log.
pub fn keep_record(store: &Store) {
    let own = store.clone();
    store.answer_peers(REVIVED_TOPIC, move |_| {
        let store = own.clone();
        let action = Action::of_the_operator("revive", format!("revive node {}", store.name()));
        async move {
            audit::record(&store, &Ctx::strict(), action).await;
            Ok(Bytes::new())
        }
        .boxed()
    });
}
