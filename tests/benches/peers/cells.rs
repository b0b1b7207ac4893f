//! Reads and writes of small values. Afterwards each cell must hold, on another node, the value of
//! the acknowledged write that was given the highest version.

use std::collections::BTreeMap;

use ringbox_tests::measure::Payloads;

use crate::meter::{Figures, Meter};
use crate::plan::Work;

const VALUE_BYTES: usize = 100;

#[derive(Clone, Copy)]
pub enum Load {
    /// All clients write one cell.
    Put,
    /// All clients read one cell.
    Get,
    /// Each client has a cell in the same row, and writes it on condition of its last version.
    Cput,
    /// Each client has a row.
    PutSpread,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub row: String,
    pub column: String,
}

pub trait CellStore {
    type Cell: Cell;

    /// A client for each place, where the load goes.
    async fn open(&self, places: &[Place]) -> Vec<Self::Cell>;

    /// The same at another node.
    async fn open_witnesses(&self, places: &[Place]) -> Vec<Self::Cell>;
}

/// A client of one cell. Writes give the new version.
pub trait Cell {
    async fn put(&mut self, value: &[u8]) -> u64;

    /// `None` if the cell's version is another.
    async fn put_if(&mut self, version: u64, value: &[u8]) -> Option<u64>;

    /// Reads it linearizably, and compares.
    async fn holds(&mut self, value: &[u8]) -> bool;
}

struct Client<C> {
    cell: C,
    /// Its last acknowledged write: the version, and the number of the value.
    last: (u64, u64),
}

pub async fn run<S: CellStore>(store: &S, work: &Work, load: Load, meter: &Meter) -> Figures {
    let values = Payloads::new(work.name, VALUE_BYTES);
    let place = |client: usize| match load {
        Load::Put | Load::Get => Place { row: work.name.into(), column: "cell".into() },
        Load::Cput => Place { row: work.name.into(), column: client.to_string() },
        Load::PutSpread => Place { row: format!("{}-{client}", work.name), column: "cell".into() },
    };
    let places: Vec<_> = (0..work.clients).map(place).collect();
    let mut clients = Vec::new();
    for mut cell in store.open(&places).await {
        clients.push(Client { last: (cell.put(values.get(0)).await, 0), cell });
    }

    let operation = async |client: &mut Client<S::Cell>, number: u64| {
        let (cell, value) = (&mut client.cell, values.get(number + 1));
        let version = match load {
            Load::Get => return assert!(cell.holds(values.get(0)).await, "a wrong value was read"),
            Load::Put | Load::PutSpread => cell.put(value).await,
            Load::Cput => cell.put_if(client.last.0, value).await.expect("a CPUT was refused"),
        };
        client.last = (version, number + 1);
    };
    let (figures, _) = meter.repeat(&mut clients, operation).await;

    let mut newest = BTreeMap::new();
    for (place, client) in places.into_iter().zip(clients) {
        let last = newest.entry(place).or_insert(client.last);
        *last = client.last.max(*last);
    }
    let witnesses = store.open_witnesses(&newest.keys().cloned().collect::<Vec<_>>()).await;
    for ((place, (version, number)), mut cell) in newest.into_iter().zip(witnesses) {
        assert!(cell.holds(values.get(number)).await, "{place:?} lacks its last write");
        if matches!(load, Load::Cput) {
            assert_eq!(cell.put_if(version - 1, b"").await, None, "{place:?} took a stale CPUT");
        }
    }
    figures
}
