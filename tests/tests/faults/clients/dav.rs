//! WebDAV clients. They work on the same files as the API's clients, so the two share one history.
//!
//! A sync program deletes what it does not see, so no reply here may be stale or cut short.

use std::cell::Cell;
use std::ops::RangeInclusive;

use rand::RngExt;
use ringbox_tests::{Api, Request};

use super::files::{Files, SIZES, content, path, value_in};
use super::registers::{Step, Test};
use super::{Desk, Ended};

/// The files of a folder that never changes.
const FIXED: [&str; 3] = ["one", "two", "three"];

/// How many files these clients have put in the trash.
#[derive(Default)]
pub struct Dav {
    certainly: Cell<usize>,
    perhaps: Cell<usize>,
}

async fn send(
    desk: &Desk<'_>,
    operation: &'static str,
    request: Request,
    answers: &[u16],
) -> Ended {
    let ended = desk.send(operation, request, answers).await;
    if let Ended::Stale(reply) = &ended {
        desk.violation(format!("WebDAV has answered stale: {reply:?}"));
    }
    ended
}

fn request(desk: &Desk, method: &str, path: &str) -> Request {
    desk.api.at_root(method, &format!("/dav{path}"))
}

impl Dav {
    pub(super) async fn plant(api: &Api) -> Self {
        for name in FIXED {
            api.put(&format!("/files/fixed/{name}")).body(name).await.expect(201);
        }
        Self::default()
    }

    /// What a DELETE removes or a MOVE overwrites must stay in the trash, whatever the clocks do.
    pub fn trashed(&self) -> RangeInclusive<usize> {
        self.certainly.get()..=self.certainly.get() + self.perhaps.get()
    }

    pub(super) async fn take_turn(&self, desk: &mut Desk<'_>, files: &Files) {
        let (key, size) = (files.0.busy_key(desk), desk.random.random_range(1..SIZES));
        let value = files.0.fresh_number() * SIZES + size;
        match desk.random.random_range(0..10) {
            0..3 => get(desk, files, key).await,
            3..5 => list(desk).await,
            5..8 => {
                let put = request(desk, "PUT", &path(key)).body(content(value));
                store(desk, files, "dav put", put, key, value).await;
            }
            8 => self.save_by_moving(desk, files, key, value).await,
            _ => {
                let call = files.0.call(desk, key);
                let delete = request(desk, "DELETE", &path(key));
                let ended = send(desk, "dav delete", delete, &[204, 404]).await;
                let step = Step { tests: vec![Test::Exists(0)], writes: vec![(0, None)] };
                files.0.wrote(call, &ended, step);
                self.count_trashed(&ended);
            }
        }
    }

    /// As editors do.
    async fn save_by_moving(&self, desk: &Desk<'_>, files: &Files, key: usize, value: u64) {
        let draft = format!("/registers/draft-{value}");
        let put = request(desk, "PUT", &draft).body(content(value));
        if let Ended::Answered(_) = send(desk, "dav put", put, &[201]).await {
            let rename =
                request(desk, "MOVE", &draft).header("Destination", format!("/dav{}", path(key)));
            self.count_trashed(&store(desk, files, "dav move", rename, key, value).await);
        }
    }

    fn count_trashed(&self, ended: &Ended) {
        match ended {
            Ended::Answered(reply) if reply.status == 204 => self.certainly.update(|it| it + 1),
            Ended::Unknown(_) => self.perhaps.update(|it| it + 1),
            _ => {}
        }
    }
}

/// Sends a request that makes `value` the file's content.
async fn store(
    desk: &Desk<'_>,
    files: &Files,
    operation: &'static str,
    request: Request,
    key: usize,
    value: u64,
) -> Ended {
    let call = files.0.call(desk, key);
    let ended = send(desk, operation, request, &[201, 204]).await;
    let tests = match &ended {
        Ended::Answered(reply) if reply.status == 201 => vec![Test::Is(0, None)],
        Ended::Answered(_) => vec![Test::Exists(0)],
        _ => Vec::new(),
    };
    files.0.wrote(call, &ended, Step { tests, writes: vec![(0, Some(value))] });
    ended
}

async fn get(desk: &Desk<'_>, files: &Files, key: usize) {
    let (call, get) = (files.0.call(desk, key), request(desk, "GET", &path(key)));
    if let Ended::Answered(reply) = send(desk, "dav get", get, &[200, 404]).await {
        let value = (reply.status == 200).then(|| value_in(desk, &reply));
        files.0.saw(call, &reply, vec![Test::Is(0, value)]);
    }
}

async fn list(desk: &Desk<'_>) {
    let list = request(desk, "PROPFIND", "/fixed/").header("Depth", "1");
    if let Ended::Answered(reply) = send(desk, "dav list", list, &[207]).await
        && !FIXED.iter().all(|name| reply.text().contains(&format!("/dav/fixed/{name}<")))
    {
        desk.violation(format!("a listing lacks a file: {reply:?}"));
    }
}
