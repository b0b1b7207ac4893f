//! A ring with one account, filled through the API as a user would fill it.

use std::fmt::Write;
use std::time::Instant;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use ringbox_tests::measure::{
    Connection, Payloads, Until, bearer, drive, flush_disk, metered_ring, wait_at_rest,
};
use ringbox_tests::{Api, Ring, User, eventually};

/// It is in the name of one file, and in the text of one message.
pub const RARE_WORD: &str = "zanzibar";
/// The newest messages, which are left unread.
pub const UNREAD: u64 = 20;
pub const FILE_BYTES: usize = 1 << 10;
/// One file in this many is too large for its row, so that the sweeper has chunks to mind.
const CHUNKED_EVERY: u64 = 50;
const CHUNKED_BYTES: usize = 20 << 10;
const VOCABULARY: f64 = 50_000.0;
const LINES: usize = 12;
const WORDS_A_LINE: usize = 10;
const CONNECTIONS: usize = 64;

pub struct Account {
    pub ring: Ring,
    pub user: User,
    /// Through the first node.
    pub api: Api,
    pub size: u64,
}

/// Made-up words, of which a few are common and most are rare, as in a language.
fn word(random: &mut StdRng) -> String {
    let mut rank = VOCABULARY.powf(random.random()) as usize;
    let mut word = String::new();
    while rank > 0 {
        word.extend([b"bdfghklmnprstv"[rank % 14], b"aeiou"[rank / 14 % 5]].map(char::from));
        rank /= 70;
    }
    word
}

pub fn message(number: u64, last_word: &str) -> String {
    let random = &mut StdRng::seed_from_u64(number);
    let (from, subject) = (word(random), [word(random), word(random), word(random)].join(" "));
    let mut text = format!(
        "From: <{from}@far.test>\r\nTo: <ada@example.test>\r\nSubject: {subject}\r\n\
         Date: Mon, 2 Mar 2026 10:00:00 +0000\r\nMessage-ID: <{number}@far.test>\r\n\r\n"
    );
    for _ in 0..LINES {
        let line: Vec<_> = (0..WORDS_A_LINE).map(|_| word(random)).collect();
        write!(text, "{}\r\n", line.join(" ")).unwrap();
    }
    text + last_word + "\r\n"
}

impl Account {
    pub async fn fill(size: u64, files: bool, mail: bool) -> Self {
        let ring = metered_ring(3).mail_ports().set("mail.imap_search", "words");
        let ring = ring.set("storage.sweep_every", "1s").start().await;
        let user = ring.sign_up("ada").await;
        ring.wait_balanced().await;
        let account = Self { api: ring.node(0).api(&user), ring, user, size };
        let address = account.ring.node(0).address("http");
        let (headers, began) = (bearer(&account.user), Instant::now());
        if files {
            account.add_files(&mut Connection::many(CONNECTIONS, address, &headers).await).await;
        }
        if mail {
            account.add_mail(&mut Connection::many(CONNECTIONS, address, &headers).await).await;
        }
        let filled = began.elapsed();
        // A drive's first search has its index of names completed.
        for route in ["/search", "/mail/search"] {
            let search =
                || async { account.api.get(route).query("q", RARE_WORD).await.status == 200 };
            eventually("a first search", search).await;
        }
        wait_at_rest(&account.ring).await;
        flush_disk();
        eprintln!("{size}: filled in {filled:.0?}, at rest after {:.0?}", began.elapsed());
        account
    }

    pub fn file_name(&self, number: u64) -> String {
        let random = &mut StdRng::seed_from_u64(number);
        let first = if number == self.size / 2 { RARE_WORD.to_owned() } else { word(random) };
        format!("{first}-{}-{number}.txt", word(random))
    }

    async fn add_files(&self, clients: &mut [Connection]) {
        let bodies = Payloads::new("files", CHUNKED_BYTES);
        self.api.post("/folders").json(serde_json::json!({"path": "/all"})).await.expect(201);
        drive(clients, Until::Count(self.size), async |client, number| {
            let bytes = if number % CHUNKED_EVERY == 0 { CHUNKED_BYTES } else { FILE_BYTES };
            let target = format!("/api/v1/files/all/{}", self.file_name(number));
            client.ask("PUT", &target, "", &bodies.get(number)[..bytes]).await.expect(201);
        })
        .await;
    }

    async fn add_mail(&self, clients: &mut [Connection]) {
        drive(clients, Until::Count(self.size), async |client, number| {
            let flags = if number < self.size - UNREAD { "?flags=%5CSeen" } else { "" };
            let text = message(number, if number == self.size / 2 { RARE_WORD } else { "" });
            let target = format!("/api/v1/mailboxes/INBOX/messages{flags}");
            client.ask("POST", &target, "", text.as_bytes()).await.expect(201);
        })
        .await;
    }
}
