//! A ring of one inside the caller's process, for the tests of the store and of the layers above.

use std::path::Path;
use std::time::Duration;

use tokio::net::TcpListener;

use crate::folder::cannot_use;
use crate::{Halt, Level, RingSettings, Seat, Secret, Settings, Store, Upkeep};

impl Store {
    /// Founds the ring in the empty folder `data`, and returns once it takes writes at the highest
    /// feature level. It listens on loopback, under a secret that nobody else has.
    pub async fn alone(data: &Path) -> Result<Self, Halt> {
        let peers = TcpListener::bind("127.0.0.1:0").await.map_err(|it| cannot_use(data, it))?;
        let peer = peers.local_addr().map_err(|it| cannot_use(data, it))?.to_string();
        let ring = RingSettings {
            ring: "alone".into(),
            name: "a".into(),
            seats: vec![Seat { name: "a".into(), http: peer.clone(), peer }],
            secret: Secret::random(),
            partitions: 4,
            copies: 3,
        };
        let hour = Duration::from_secs(3600);
        let upkeep = Upkeep {
            sweep_every: Duration::from_millis(100),
            replace_after: hour,
            collect_after: hour,
            scrub_every: hour,
            move_rate: None,
            reserve_bytes: 0,
        };
        let store = Self::open(Settings { ring, data: data.to_owned(), upkeep }, peers).await?;
        while store.readiness().is_err() || store.feature_level() < Level::HIGHEST {
            store.alarm.reason().map_or(Ok(()), Err)?;
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        Ok(store)
    }
}
