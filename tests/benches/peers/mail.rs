//! Mail by SMTP to one inbox. The clock runs until IMAP counts every message, and each is then
//! fetched and compared.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use ringbox_tests::DEADLINE;
use ringbox_tests::mail_rig::Smtp;
use ringbox_tests::measure::{Run, Until, drive};

use crate::imap::Imap;
use crate::meter::{Figures, Meter};
use crate::plan::Work;

pub const SENDER_DOMAIN: &str = "sender.test";
/// With its CRLF.
const LINE_BYTES: usize = 80;
const BODY_LINES: usize = 125;
/// A prime, so that every line starts a body before one does so again.
const FIRST_LINES: usize = 16_381;
const VOCABULARY: usize = 20_000;
const COUNT_EVERY: Duration = Duration::from_millis(20);

pub struct Inbox {
    pub smtp: SocketAddr,
    pub imap: SocketAddr,
    /// Also the name to sign in with.
    pub address: String,
    pub password: String,
}

/// Numbered messages of made-up words, which are as uneven in frequency as those of real text, so
/// that a text index has its usual work.
struct Letters<'a> {
    work: &'a str,
    to: &'a str,
    lines: String,
}

impl<'a> Letters<'a> {
    fn new(work: &'a str, to: &'a str) -> Self {
        let mut random = StdRng::seed_from_u64(0);
        let mut words = Vec::<String>::new();
        for _ in 0..VOCABULARY {
            let length = random.random_range(2..10);
            words.push((0..length).map(|_| random.random_range('a'..='z')).collect());
        }
        let (mut lines, mut line) = (String::new(), String::new());
        while lines.len() < (FIRST_LINES + BODY_LINES) * LINE_BYTES {
            // Zipf's law: a word's frequency is the inverse of its rank.
            let word = &words[(VOCABULARY as f64).powf(random.random()) as usize - 1];
            if line.len() + word.len() >= LINE_BYTES - 2 {
                lines += &format!("{line:width$}\r\n", width = LINE_BYTES - 2);
                line.clear();
            }
            line.extend([word.as_str(), " "]);
        }
        Self { work, to, lines }
    }

    fn body(&self, number: u64) -> &str {
        let first = number as usize * BODY_LINES % FIRST_LINES;
        &self.lines[first * LINE_BYTES..][..BODY_LINES * LINE_BYTES]
    }

    async fn send(&self, smtp: &mut Smtp, number: u64) {
        let (work, to, body) = (self.work, self.to, self.body(number));
        let envelope = format!("MAIL FROM:<bob@{SENDER_DOMAIN}>\r\nRCPT TO:<{to}>\r\nDATA\r\n");
        smtp.write(envelope).await.unwrap();
        for code in ["250", "250", "354"] {
            smtp.expect(code).await;
        }
        let message = format!(
            "From: <bob@{SENDER_DOMAIN}>\r\nTo: <{to}>\r\nDate: Thu, 1 Jan 2026 12:00:00 +0000\r\n\
             Message-ID: <{work}.{number}@{SENDER_DOMAIN}>\r\nSubject: Letter {number}\r\n\r\n\
             {body}.\r\n"
        );
        smtp.write(message).await.unwrap();
        smtp.expect("250").await;
    }

    /// The number of the letter that a stored message is, if its body is whole.
    fn recognise(&self, message: &str) -> Option<u64> {
        let (header, body) = message.split_once("\r\n\r\n")?;
        let number = header.lines().find_map(|line| line.strip_prefix("Subject: Letter "))?;
        number.parse().ok().filter(|&number| body == self.body(number))
    }
}

async fn wait_for_count(imap: &mut Imap, count: u64) {
    let began = Instant::now();
    while imap.count().await < count {
        assert!(began.elapsed() < DEADLINE, "the inbox does not get to {count} messages");
        tokio::time::sleep(COUNT_EVERY).await;
    }
}

pub async fn run(inbox: &Inbox, work: &Work, meter: &Meter) -> Figures {
    let letters = Letters::new(work.name, &inbox.address);
    let mut imap = Imap::sign_in(inbox).await;
    let earlier = imap.count().await;
    let mut senders = Vec::new();
    for _ in 0..work.clients {
        let mut smtp = Smtp::connect(inbox.smtp).await.unwrap();
        smtp.expect("220").await;
        smtp.ask(&format!("EHLO {SENDER_DOMAIN}"), "250").await;
        senders.push(smtp);
    }

    let send = async |smtp: &mut Smtp, number| letters.send(smtp, number).await;
    let first = Meter::warm_up(&mut senders, send).await;
    wait_for_count(&mut imap, earlier + first).await;
    let timed = async {
        let began = Instant::now();
        let send = async |smtp: &mut Smtp, number: u64| letters.send(smtp, first + number).await;
        let run = drive(&mut senders, Until::Time(meter.time), send).await;
        wait_for_count(&mut imap, earlier + first + run.count()).await;
        Run { elapsed: began.elapsed(), ..run }
    };
    let figures = meter.measure(timed).await;

    let messages = imap.fetch_from(earlier + 1).await;
    let mut found: Vec<_> = messages.iter().map(|message| letters.recognise(message)).collect();
    found.sort_unstable();
    let sent = (0..first + figures.run.count()).map(Some);
    assert!(found.into_iter().eq(sent), "the inbox does not hold each message whole and once");
    figures
}
