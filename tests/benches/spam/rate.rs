//! The rate of incoming mail with the filter on and off. Two rings of three learn half of the
//! corpus, and then take turns to be sent the other half by SMTP.

use std::time::Duration;

use ringbox_tests::mail_rig::Smtp;
use ringbox_tests::measure::{Samples, Until, against, begin_table, drive, wait_at_rest};
use ringbox_tests::{Ring, User};

use crate::corpus::{Mail, shuffled};

const SENDERS: usize = 16;
const LEAST_RATIO: f64 = 0.8;

struct Site {
    ring: Ring,
    user: User,
}

impl Site {
    async fn start(is_filtered: bool, taught: &[&Mail]) -> Self {
        let ring = Ring::builder(3).mail_ports().set("mail.spam.filter", is_filtered).start().await;
        let user = ring.sign_up("ada").await;
        let mut clients = vec![ring.node(0).api(&user); SENDERS];
        drive(&mut clients, Until::Count(taught.len() as u64), async |api, number| {
            let mail = taught[number as usize];
            let keyword = if mail.is_spam { "$Junk" } else { "$NotJunk" };
            let request = api.post("/mailboxes/Archive/messages").query("flags", keyword);
            request.body(mail.raw.clone()).await.expect(201);
        })
        .await;
        wait_at_rest(&ring).await;
        Self { ring, user }
    }

    /// Messages a second. `data` are as they go after DATA.
    async fn rate(&self, data: &[Vec<u8>], round: u64, time: Duration) -> f64 {
        let mut senders = Vec::new();
        for node in self.ring.nodes().iter().cycle().take(SENDERS) {
            senders.push(Smtp::to(node, "smtp").await);
        }
        let to = self.user.address();
        let run = drive(&mut senders, Until::Time(time), async |smtp, number| {
            // With a sender of its own, no message is taken for a repeat of another.
            let from = format!("{round}.{number}@sender.test");
            smtp.write(format!("MAIL FROM:<{from}>\r\nRCPT TO:<{to}>\r\nDATA\r\n")).await.unwrap();
            for code in ["250", "250", "354"] {
                smtp.expect(code).await;
            }
            smtp.write(&data[number as usize % data.len()]).await.unwrap();
            smtp.expect("250").await;
        })
        .await;
        wait_at_rest(&self.ring).await;
        run.rate()
    }

    /// The share of what was delivered that is in Junk, in percent.
    async fn junk_percent(&self) -> f64 {
        let all = self.ring.node(0).api(&self.user).get("/mailboxes").await.expect(200).json();
        let [inbox, junk] = ["INBOX", "Junk"].map(|name| {
            let mailbox = all["mailboxes"].as_array().unwrap().iter().find(|it| it["name"] == name);
            mailbox.unwrap()["messages"].as_f64().unwrap()
        });
        100.0 * junk / (inbox + junk)
    }
}

fn as_data(mail: &&Mail) -> Vec<u8> {
    let mut data = Vec::with_capacity(mail.raw.len());
    for line in mail.raw.split_inclusive(|byte| *byte == b'\n') {
        data.extend(line.starts_with(b".").then_some(b'.'));
        data.extend_from_slice(line);
    }
    data.extend_from_slice(b".\r\n");
    data
}

pub async fn run(corpus: &[Mail], rounds: u64, time: Duration) {
    let mails = shuffled(corpus, 0);
    let (taught, sent) = mails.split_at(mails.len() / 2);
    let data: Vec<_> = sent.iter().map(as_data).collect();
    let sites = [Site::start(false, taught).await, Site::start(true, taught).await];
    let mut pairs = Vec::new();
    for round in 0..rounds {
        let mut rates = [0.0; 2];
        for turn in if round % 2 == 0 { [0, 1] } else { [1, 0] } {
            rates[turn] = sites[turn].rate(&data, round, time).await;
        }
        pairs.push(rates);
    }
    let (unfiltered, filtered) = (sites[0].junk_percent().await, sites[1].junk_percent().await);
    assert!(unfiltered == 0.0 && filtered > 0.0, "in Junk: {unfiltered}% and {filtered}%");

    let [off, on] = [0, 1].map(|at| Samples::from_iter(pairs.iter().map(|it| it[at])).median());
    let ratios = Samples::from_iter(pairs.iter().map(|[off, on]| on / off));
    let (ratio, least, most) = (ratios.median(), ratios.least(), ratios.most());
    begin_table(
        "The rate of incoming mail",
        "Filter off | Filter on | Filed in Junk | Ratio | Least to most | Target | Met",
    );
    let target = against(&format!("{LEAST_RATIO} or more"), ratio >= LEAST_RATIO);
    println!(
        "| {off:.0}/s | {on:.0}/s | {filtered:.0}% | {ratio:.2} | {least:.2} to {most:.2} | {target} |"
    );
}
