//! Clients of the tables: GET, PUT, CPUT, DELETE, scans and batches, on rows of two cells.

use rand::RngExt;
use serde_json::json;

use super::registers::{Registers, Step, Test};
use super::{Desk, Ended};

pub struct Rows(pub Registers);

impl Rows {
    pub(super) fn new() -> Self {
        Self(Registers::new("row", 6, 40))
    }

    pub(super) async fn take_turn(&self, desk: &mut Desk<'_>) {
        let (key, cell) = (self.0.busy_key(desk), desk.random.random_range(0..2));
        match (desk.random.random_range(0..20), self.0.tagged(key)) {
            (0..4, _) => self.get(desk, key, cell).await,
            (4..7, _) => drop(self.read(desk, key).await),
            (7, _) => {
                let old = desk.random.random_range(0..self.0.keys());
                let _ = self.read(desk, old).await;
            }
            (8..10, _) => self.delete(desk, key, cell).await,
            (10..13, Some(tagged)) => drop(self.put(desk, key, 0, Some(tagged)).await),
            (13..16, tagged) => self.batch(desk, key, tagged.map(|(value, _)| value)).await,
            _ => drop(self.put(desk, key, cell, None).await),
        }
    }

    /// Writes a row that nobody will change, and gives its key if that was acknowledged.
    pub async fn write_once(&self, desk: &Desk<'_>) -> Result<usize, String> {
        let key = self.0.new_key();
        self.put(desk, key, 0, None).await.answer().and(Ok(key))
    }

    /// Scans the row. It is an error if the ring does not answer.
    pub async fn read(&self, desk: &Desk<'_>, key: usize) -> Result<(), String> {
        let (call, scan) = (self.0.call(desk, key), desk.api.get(&format!("/kv/row{key}")));
        let reply = desk.send("row scan", scan, &[200]).await.answer()?;
        let page = reply.json();
        let value = |cell: usize| {
            let mut cells = page["cells"].as_array().unwrap().iter();
            let found = cells.find(|it| it["column"].as_str() == Some(&cell.to_string()))?;
            Some(number(desk, found["value"].as_str().unwrap_or_default()))
        };
        self.0.saw(call, &reply, vec![Test::Is(0, value(0)), Test::Is(1, value(1))]);
        Ok(())
    }

    async fn get(&self, desk: &Desk<'_>, key: usize, cell: usize) {
        let (call, get) = (self.0.call(desk, key), desk.api.get(&route(key, cell)));
        if let Ended::Answered(reply) = desk.send("row get", get, &[200, 404]).await {
            let value = (reply.status == 200).then(|| number(desk, &reply.text()));
            self.0.saw(call, &reply, vec![Test::Is(cell, value)]);
            if let (0, Some(value)) = (cell, value) {
                self.0.note_tag(key, value, &reply);
            }
        }
    }

    async fn put(
        &self,
        desk: &Desk<'_>,
        key: usize,
        cell: usize,
        tagged: Option<(u64, String)>,
    ) -> Ended {
        let (call, value) = (self.0.call(desk, key), self.0.fresh_number());
        let put = desk.api.put(&route(key, cell)).body(value.to_string());
        let ended = match &tagged {
            Some((_, tag)) => desk.send("row cput", put.header("If-Match", tag), &[200, 412]).await,
            None => desk.send("row put", put, &[200]).await,
        };
        let tests = tagged.iter().map(|(old, _)| Test::Is(cell, Some(*old))).collect();
        self.0.wrote(call, &ended, Step { tests, writes: vec![(cell, Some(value))] });
        if let Ended::Answered(reply) = &ended
            && (cell, reply.status) == (0, 200)
        {
            self.0.note_tag(key, value, reply);
        }
        ended
    }

    async fn delete(&self, desk: &Desk<'_>, key: usize, cell: usize) {
        let (call, delete) = (self.0.call(desk, key), desk.api.delete(&route(key, cell)));
        let ended = desk.send("row delete", delete, &[204, 404]).await;
        let step = Step { tests: vec![Test::Exists(cell)], writes: vec![(cell, None)] };
        self.0.wrote(call, &ended, step);
    }

    /// Writes both cells if the first is `old`.
    async fn batch(&self, desk: &Desk<'_>, key: usize, old: Option<u64>) {
        let (call, value) = (self.0.call(desk, key), self.0.fresh_number());
        let condition = match old {
            Some(old) => json!({"column": "0", "value": old.to_string()}),
            None => json!({"column": "0", "exists": false}),
        };
        let writes = ["0", "1"].map(|column| json!({"column": column, "value": value.to_string()}));
        let batch = json!({"conditions": [condition], "writes": writes});
        let post = desk.api.post(&format!("/kv/row{key}")).json(batch);
        let ended = desk.send("row batch", post, &[200, 412]).await;
        let writes = vec![(0, Some(value)), (1, Some(value))];
        self.0.wrote(call, &ended, Step { tests: vec![Test::Is(0, old)], writes });
    }
}

fn route(key: usize, cell: usize) -> String {
    format!("/kv/row{key}/{cell}")
}

fn number(desk: &Desk, value: &str) -> u64 {
    value.parse().unwrap_or_else(|_| {
        desk.violation(format!("wrong bytes in a cell: {value:?}"));
        u64::MAX
    })
}
