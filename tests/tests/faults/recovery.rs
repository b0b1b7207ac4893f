//! Two neighbours are destroyed, and `ringbox-node recover` makes the ring writable again.
//!
//! It says that a partition which has lost its majority may lose its last writes, and that nothing
//! is lost of a ring that was settled. So the clients pause until the ring has settled, and all that
//! they were ever told must still hold afterwards. Only a set of probe rows is written to the last
//! moment. A probe may lose its latest values, but only if both of the destroyed nodes held it.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures_util::future::join_all;
use rand::RngExt;
use rand::rngs::StdRng;
use ringbox_tests::{Api, DEADLINE, Request};
use tokio::time::sleep;

use super::checks::copies::rows_of;
use super::fault::{cut, kill, packets};
use super::machine::Machine;
use super::rig::{Rig, node_in, persist};

/// Enough to be in most partitions.
const PROBES: usize = 12;
const PAUSE: Duration = Duration::from_millis(100);
/// Long enough for two nodes that are cut off to elect one of themselves.
const LAST_WRITES_TAKE: Duration = Duration::from_millis(2200);

/// A row whose one cell counts up from 0.
struct Probe {
    row: String,
    sent: u64,
    acknowledged: u64,
    tags: BTreeSet<String>,
}

/// Gives the entity tag and the body of a reply that is 200 and not stale.
async fn succeed(request: Request) -> Result<(String, String), String> {
    match request.try_send().await {
        Ok(reply) if reply.status == 200 && !reply.is_stale() => {
            Ok((reply.header("etag").unwrap().to_owned(), reply.text()))
        }
        other => Err(format!("{other:?}")),
    }
}

impl Probe {
    fn route(&self) -> String {
        format!("/kv/{}/count", self.row)
    }

    /// Tables are kept in buckets, as `node/services/src/kv` chooses them.
    fn holders<'a>(&self, rows: &'a BTreeMap<String, Vec<String>>) -> Option<&'a Vec<String>> {
        let end = format!("/{:02x}", blake3::hash(self.row.as_bytes()).as_bytes()[0]);
        let is_bucket = |row: &str| row.starts_with("kv/") && row.ends_with(&end);
        rows.iter().find(|(row, _)| is_bucket(row)).map(|(_, holders)| holders)
    }

    /// Gives whether the write got a tag that no earlier one had.
    async fn write(&mut self, api: &Api) -> Result<bool, String> {
        let (tag, _) = succeed(api.put(&self.route()).body(self.sent.to_string())).await?;
        self.acknowledged = self.sent;
        Ok(self.tags.insert(tag))
    }

    /// Gives how many acknowledged writes it has lost.
    async fn check(&mut self, api: &Api, may_lose: bool) -> Result<u64, String> {
        let (_, text) = persist(DEADLINE, async || succeed(api.get(&self.route())).await).await?;
        let (held, Self { row, sent, acknowledged, .. }) = (text.parse::<u64>().unwrap(), &*self);
        if held > *sent || (held < *acknowledged && !may_lose) {
            return Err(format!(
                "{row} holds {held} after a recovery, and had reached {acknowledged}"
            ));
        }
        let lost = acknowledged.saturating_sub(held);
        for _ in 0..2 {
            if !persist(DEADLINE, async || self.write(api).await).await? {
                return Err(format!("a version of {} was used again after a recovery", self.row));
            }
        }
        Ok(lost)
    }
}

/// The two machines then join again with blank disks. Gives what happened.
pub async fn destroy_two(
    rig: &Rig,
    first: &Machine,
    random: &mut StdRng,
) -> Result<String, String> {
    let (api, series) = (first.node.api(&rig.ada), random.random::<u32>());
    let paused = rig.clients_may_work.write().await;
    let mut probes = Vec::new();
    for number in 0..PROBES {
        let row = format!("probe-{series}-{number}");
        let mut probe = Probe { row, sent: 0, acknowledged: 0, tags: BTreeSet::new() };
        persist(DEADLINE, async || probe.write(&api).await).await?;
        probes.push(probe);
    }
    let status = rig.status_when("a settled ring", |status| status["settled"] == true).await?;
    let second = rig.machine(node_in(&status, first.name())["successors"][0].as_str().unwrap());
    let (doomed, mut survivors) = ([first, second], rig.members());
    survivors.retain(|it| doomed.iter().all(|other| other.name() != it.name()));
    let rows = persist(DEADLINE, async || rows_of(rig).await).await?;

    // While the two are cut off, all that they acknowledge is on their disks alone.
    let is_cut_off: bool = random.random();
    let split =
        is_cut_off.then(|| cut(&doomed, &survivors, |a, b| vec![packets(a, b), packets(b, a)]));
    let is_over = Cell::new(false);
    let writes = join_all(probes.iter_mut().map(async |probe| {
        while !is_over.get() {
            probe.sent += 1;
            let _ = probe.write(&api).await;
            sleep(PAUSE).await;
        }
    }));
    let (_, dead) = tokio::join!(writes, async {
        sleep(LAST_WRITES_TAKE).await;
        is_over.set(true);
        kill(&doomed)
    });
    split.into_iter().for_each(|split| split.end());
    doomed.iter().for_each(|machine| machine.wipe());
    drop(paused);

    let said = rig.ring.recover().await;
    let dropped = said.stdout.split_once("dropped for good: ").and_then(|it| it.1.split_once('.'));
    let dropped: BTreeSet<_> = dropped.iter().flat_map(|it| it.0.split(", ")).collect();
    if said.code != Some(0)
        || dropped != doomed.map(Machine::name).into()
        || !said.stdout.contains("may be lost")
    {
        return Err(format!("the recovery from the loss of two nodes went wrong: {said:?}"));
    }
    let (api, mut lost) = (survivors[0].node.api(&rig.ada), 0);
    for probe in &mut probes {
        let holders = probe.holders(&rows).ok_or("a probe is in no row of the store")?;
        let may_lose = doomed.iter().all(|it| holders.iter().any(|name| name == it.name()));
        lost += probe.check(&api, may_lose).await?;
    }
    let how = if is_cut_off { ", cut off first" } else { "" };
    let details = format!("{}{how}, losing {lost} last writes", dead.details);
    dead.end();
    Ok(details)
}
