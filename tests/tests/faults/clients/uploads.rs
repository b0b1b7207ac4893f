//! Resumable uploads, of which each part may go through another node.
//!
//! An upload's offset never falls below what a node has reported, and never passes what was sent.
//! Its file appears, whole, exactly when the offset reaches the length.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use base64::prelude::{BASE64_STANDARD, Engine};
use rand::RngExt;
use ringbox_tests::{Api, DEADLINE, Reply, Request};

use super::{Desk, Ended, bytes_of};
use crate::faults::rig::{get_list, persist};

const LENGTH: usize = 60_000;
const OPEN_AT_ONCE: usize = 3;

#[derive(Default)]
pub struct Uploads {
    started: Cell<u64>,
    /// The unfinished ones, but for those that a client has in hand.
    open: RefCell<VecDeque<Upload>>,
    finished: RefCell<Vec<u64>>,
}

struct Upload {
    number: u64,
    route: String,
    /// The highest offset that a node has reported.
    reported: usize,
    /// The end of the furthest part that may have been stored.
    sent: usize,
}

fn tus(api: &Api, method: &str, route: &str) -> Request {
    api.request(method, route).header("Tus-Resumable", "1.0.0")
}

fn path(number: u64) -> String {
    format!("/uploaded/{number}")
}

impl Uploads {
    pub(super) async fn take_turn(&self, desk: &mut Desk<'_>) {
        if self.open.borrow().len() < OPEN_AT_ONCE {
            self.start(desk).await;
        }
        let Some(mut upload) = self.open.borrow_mut().pop_front() else { return };
        let part = desk.random.random_range(1..LENGTH * 2 / 3);
        match upload.go_on(desk, part).await {
            Ok(true) => self.finished.borrow_mut().push(upload.number),
            _ => self.open.borrow_mut().push_back(upload),
        }
    }

    async fn start(&self, desk: &Desk<'_>) {
        let number = self.started.replace(self.started.get() + 1);
        let start = tus(&desk.api, "POST", "/uploads")
            .header("Upload-Length", LENGTH.to_string())
            .header("Upload-Metadata", format!("path {}", BASE64_STANDARD.encode(path(number))));
        if let Ended::Answered(reply) = desk.send("upload start", start, &[201]).await {
            let route = reply.header("location").unwrap().trim_start_matches("/api/v1").to_owned();
            self.open.borrow_mut().push_back(Upload { number, route, reported: 0, sent: 0 });
        }
    }

    /// Finishes those that are open, reads every file, and gives up the uploads whose start was
    /// never answered. Gives the number of files.
    pub async fn check(&self, desk: &Desk<'_>) -> Result<usize, String> {
        for mut upload in self.open.take() {
            let finish =
                async || upload.go_on(desk, LENGTH).await?.then_some(()).ok_or("stuck".into());
            persist(DEADLINE, finish).await?;
        }
        let finished = self.finished.take();
        for number in &finished {
            persist(DEADLINE, async || read(desk, *number, &[200]).await).await?;
        }
        let give_up = async || {
            for left in get_list(&desk.api, "/uploads", &[], "uploads").await? {
                let route = format!("/uploads/{}", left["id"].as_str().unwrap());
                desk.send("upload cancel", tus(&desk.api, "DELETE", &route), &[204])
                    .await
                    .answer()?;
            }
            Ok(finished.len())
        };
        persist(DEADLINE, give_up).await
    }
}

impl Upload {
    /// Asks how far it has come, and sends up to `part` bytes more. Gives whether it is finished.
    async fn go_on(&mut self, desk: &Desk<'_>, part: usize) -> Result<bool, String> {
        let ask = tus(&desk.api, "HEAD", &self.route);
        self.saw_offset(desk, &desk.send("upload offset", ask, &[200]).await.answer()?);
        if self.reported < LENGTH {
            let end = LENGTH.min(self.reported + part);
            let send = tus(&desk.api, "PATCH", &self.route)
                .header("Upload-Offset", self.reported.to_string())
                .header("Content-Type", "application/offset+octet-stream")
                .body(bytes_of(self.number, LENGTH)[self.reported..end].to_vec());
            // Only a part of unknown outcome can move the offset behind the client's back.
            let answers: &[u16] = if self.sent > self.reported { &[204, 409] } else { &[204] };
            // A node that refuses a part may have saved the start of it.
            self.sent = self.sent.max(end);
            let reply = desk.send("upload part", send, answers).await.answer()?;
            if reply.status == 204 {
                self.reported = end;
                self.saw_offset(desk, &reply);
            }
        }
        match (self.reported, self.sent) {
            (LENGTH, _) => read(desk, self.number, &[200]).await.and(Ok(true)),
            (_, LENGTH) => read(desk, self.number, &[200, 404]).await.and(Ok(false)),
            _ => read(desk, self.number, &[404]).await.and(Ok(false)),
        }
    }

    fn saw_offset(&mut self, desk: &Desk, reply: &Reply) {
        let offset = reply.header("upload-offset").unwrap().parse().unwrap();
        let Self { number, reported, sent, .. } = *self;
        if !(reported..=sent).contains(&offset) {
            let bounds = format!("{reported} were reported and {sent} sent");
            desk.violation(format!(
                "upload {number} has {offset} bytes, though {bounds}: {reply:?}"
            ));
        }
        self.reported = offset;
    }
}

/// `answers` says whether the file must be there, must not, or may be.
async fn read(desk: &Desk<'_>, number: u64, answers: &[u16]) -> Result<(), String> {
    let get = desk.api.get(&format!("/files{}", path(number)));
    let reply = desk.send("upload read", get, answers).await.answer()?;
    if reply.status == 200 && reply.body != bytes_of(number, LENGTH) {
        desk.violation(format!("wrong bytes in the file of upload {number}"));
    }
    Ok(())
}
