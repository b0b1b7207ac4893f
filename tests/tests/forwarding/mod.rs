//! What the ring sends by itself for an account or an alias: forwards and holiday replies, and the
//! limit on all that an account sends.

mod allowance;
mod forwards;
mod holidays;

use ringbox_tests::mail_rig::{Internet, Manner, Receiver};
use ringbox_tests::{Api, Ring, eventually};

const ADA: &str = "ada@example.test";

/// A server that takes the mail of `far.test` and `new.test`.
async fn world() -> (Internet, Receiver) {
    let internet = Internet::start().await;
    let server = internet.server("mx.far.test", Manner::default());
    for domain in ["far.test", "new.test"] {
        internet.dns.mx(domain, 10, "mx.far.test");
    }
    (internet, server)
}

async fn set_script(api: &Api, script: &str) {
    let script = format!("require [\"copy\", \"fileinto\", \"mailbox\", \"reject\"];\n{script}");
    api.put("/mail/sieve").body(script).await.expect(204);
}

/// Waits until all that was queued has gone, so that what is missing will not come.
async fn drain(ring: &Ring) {
    let admin = ring.admin().await;
    eventually("an empty queue", || async {
        let reply = ring.running()[0].api(&admin).get("/admin/queue").await;
        !reply.is_stale() && reply.json()["messages"].as_array().is_some_and(Vec::is_empty)
    })
    .await;
}

fn count_for(server: &Receiver, address: &str) -> usize {
    server.taken().iter().filter(|it| it.recipients.iter().any(|to| to == address)).count()
}
