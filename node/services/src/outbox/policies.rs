//! The ring's copies of other domains' MTA-STS policies (RFC 8461 §5.1).
//!
//! A policy protects only a sender that remembers it, so what one node has fetched binds them all,
//! across restarts, until it expires. The SMTP door fetches and reads them.

use std::time::Duration;

use prost::Message;
pub use ringbox_proto::pb::outbox::StsPolicy;
use ringbox_store::{Batch, Ctx};

use super::{Outbox, Result, queue};
use crate::later;

const ROW: &str = "outbox/policies";

impl Outbox {
    /// It may have just expired. One that cannot be read counts as none, and so is fetched again.
    pub async fn kept_policy(&self, domain: &str) -> Result<Option<StsPolicy>> {
        if !self.has_second_level() {
            return Ok(None);
        }
        let cell = self.store.get(&Ctx::strict(), ROW, domain.to_owned()).await?;
        Ok(cell.and_then(|cell| StsPolicy::decode(cell.value).ok()))
    }

    /// Does nothing until the ring's upgrade is finished.
    pub async fn keep_policy(&self, domain: &str, policy: &StsPolicy, age: Duration) -> Result<()> {
        if !self.has_second_level() {
            return Ok(());
        }
        let (mut batch, expires_ms) = (Batch::new(), later(policy.fetched_ms, age));
        batch.put_due(domain.to_owned(), policy.encode_to_vec(), queue::DUE_KEPT, expires_ms);
        Ok(self.store.write(&Ctx::strict(), ROW, batch).await.map(drop)?)
    }
}
