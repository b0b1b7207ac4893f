//! Clients of the drive that store, replace, read and delete files. Each path is a register.

use rand::RngExt;
use ringbox_tests::Reply;

use super::registers::{Registers, Step, Test};
use super::{Desk, Ended, bytes_of};

/// A value's size follows from its remainder.
pub(super) const SIZES: u64 = 400;
/// A remainder that gives one chunk.
const ONE_CHUNK: u64 = 1;

pub struct Files(pub Registers);

impl Files {
    pub(super) fn new() -> Self {
        Self(Registers::new("file", 3, 24))
    }

    pub(super) async fn take_turn(&self, desk: &mut Desk<'_>) {
        let (key, size) = (self.0.busy_key(desk), desk.random.random_range(0..SIZES));
        match (desk.random.random_range(0..40), self.0.tagged(key)) {
            (0..12, _) => drop(self.read(desk, key).await),
            (12..18, _) => {
                let old = desk.random.random_range(0..self.0.keys());
                let _ = self.read(desk, old).await;
            }
            (18, _) => drop(self.write_once(desk).await),
            (19..24, _) => self.delete(desk, key).await,
            (24..29, tagged) => drop(self.put(desk, key, size, tagged).await),
            _ => drop(self.put(desk, key, size, None).await),
        }
    }

    /// Stores a chunk that nobody will replace, and gives its key if that was acknowledged.
    pub async fn write_once(&self, desk: &Desk<'_>) -> Result<usize, String> {
        let key = self.0.new_key();
        self.put(desk, key, ONE_CHUNK, None).await.answer().and(Ok(key))
    }

    /// It is an error if the ring does not answer.
    pub async fn read(&self, desk: &Desk<'_>, key: usize) -> Result<(), String> {
        let call = self.0.call(desk, key);
        let ended = desk.send("file get", desk.api.get(&route(key)), &[200, 404]).await;
        if let Ended::Stale(reply) = &ended {
            value_in(desk, reply);
        }
        let reply = ended.answer()?;
        let value = (reply.status == 200).then(|| value_in(desk, &reply));
        self.0.saw(call, &reply, vec![Test::Is(0, value)]);
        value.inspect(|value| self.0.note_tag(key, *value, &reply));
        Ok(())
    }

    async fn put(
        &self,
        desk: &Desk<'_>,
        key: usize,
        size: u64,
        tagged: Option<(u64, String)>,
    ) -> Ended {
        let (call, value) = (self.0.call(desk, key), self.0.fresh_number() * SIZES + size);
        let put = desk.api.put(&route(key)).body(content(value));
        let ended = match &tagged {
            Some((_, tag)) => {
                desk.send("file cput", put.header("If-Match", tag), &[200, 412]).await
            }
            None => desk.send("file put", put, &[200, 201]).await,
        };
        let mut tests = Vec::from_iter(tagged.map(|(old, _)| Test::Is(0, Some(old))));
        if let Ended::Answered(reply) = &ended
            && reply.status != 412
        {
            tests.push(if reply.status == 201 { Test::Is(0, None) } else { Test::Exists(0) });
            self.0.note_tag(key, value, reply);
        }
        self.0.wrote(call, &ended, Step { tests, writes: vec![(0, Some(value))] });
        ended
    }

    async fn delete(&self, desk: &Desk<'_>, key: usize) {
        let call = self.0.call(desk, key);
        let delete = desk.api.delete(&route(key)).query("permanent", true);
        let ended = desk.send("file delete", delete, &[204, 404]).await;
        self.0.wrote(call, &ended, Step { tests: vec![Test::Exists(0)], writes: vec![(0, None)] });
    }
}

pub(super) fn path(key: usize) -> String {
    format!("/registers/{key}")
}

fn route(key: usize) -> String {
    format!("/files{}", path(key))
}

/// A third live in their row, a few have two chunks, and the rest have one.
pub(super) fn content(value: u64) -> Vec<u8> {
    let length = match (value % SIZES) as usize {
        0 => (4 << 20) + 1000,
        size if size.is_multiple_of(3) => 10 * size,
        size => 17_000 + 100 * size,
    };
    bytes_of(value, length)
}

pub(super) fn value_in(desk: &Desk, reply: &Reply) -> u64 {
    let value = reply.body.first_chunk().map_or(u64::MAX, |start| u64::from_be_bytes(*start));
    if reply.body != content(value) {
        let id = reply.header("x-correlation-id");
        desk.violation(format!("wrong bytes in a file of {} bytes ({id:?})", reply.body.len()));
    }
    value
}
