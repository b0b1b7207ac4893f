//! A ring with one user, who writes to the rest of the world.

use ringbox_tests::mail_rig::{Internet, Smtp, letter, source_with};
use ringbox_tests::{Api, Ring, User, eventually};
use serde_json::Value;

use super::{ADA, put_off_with, queue_when};

/// One ring serves many checks, since making its DKIM key is the slow part.
pub struct Rig {
    pub internet: Internet,
    pub ring: Ring,
    pub ada: User,
}

impl Rig {
    pub async fn start(nodes: usize, settings: &[(&str, &str)]) -> Self {
        Self::start_in(Internet::start().await, nodes, settings).await
    }

    pub async fn start_in(internet: Internet, nodes: usize, settings: &[(&str, &str)]) -> Self {
        let builder = settings.iter().fold(internet.ring(nodes), |it, (key, to)| it.set(key, *to));
        let ring = builder.start().await;
        Self { ada: ring.sign_up("ada").await, internet, ring }
    }

    pub fn api(&self) -> Api {
        self.ring.running()[0].api(&self.ada)
    }

    pub async fn send(&self, sender: &str, to: &[&str], data: &str) {
        Smtp::signed_in(&self.ring.running()[0], &self.ada).await.send(sender, to, data).await;
    }

    pub async fn send_to(&self, address: &str) {
        self.send(ADA, &[address], &letter(ADA, address)).await;
    }

    pub async fn bounce_for(&self, address: &str) -> String {
        source_with(&self.api(), "INBOX", &format!("Final-Recipient: rfc822; {address}")).await
    }

    pub async fn restart_with(&self, key: &str, value: Value) {
        self.ring.set(key, value);
        self.ring.node(0).restart().await;
    }

    pub async fn drained(&self) {
        queue_when(&self.ring, "an empty queue", <[_]>::is_empty).await;
    }

    /// Waits for a message that has failed with `text` in the last of so many attempts.
    pub async fn put_off(&self, text: &str, attempts: u32) -> Value {
        let is_it = |message: &Value| message["attempts"] == attempts;
        queue_when(&self.ring, "an attempt", |queue| queue.iter().any(is_it)).await;
        put_off_with(&self.ring, text).await
    }

    pub async fn retry(&self, message: &Value) {
        self.order("POST", &format!("{}/retry", message["id"].as_str().unwrap())).await;
    }

    pub async fn drop_when_put_off(&self, text: &str) {
        let message = put_off_with(&self.ring, text).await;
        self.order("DELETE", message["id"].as_str().unwrap()).await;
    }

    async fn order(&self, method: &str, route: &str) {
        let admin = self.ring.running()[0].api(&self.ring.admin().await);
        eventually("the queue to take an order", || async {
            let reply = admin.request(method, &format!("/admin/queue/{route}")).await;
            if reply.status < 300 { Ok(()) } else { Err(reply) }
        })
        .await;
    }
}
