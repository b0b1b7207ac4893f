//! The spam filter on whole rings. Its arithmetic is tested in `node/spam`.

mod checks;
mod emptying;
mod learning;

use std::cell::Cell;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use ringbox_tests::mail_rig::{Smtp, listing};
use ringbox_tests::{Api, Node, User, eventually};
use serde_json::json;

const EVERYDAY: &str = "the and you for with this that have your from will our are not can now";
const WORK: &str = "meeting agenda minutes budget draft review schedule quarter report invoice \
    colleague project deadline contract notes lunch office printer slides holiday";
const PILLS: &str = "cheap pills pharmacy discount viagra winner casino bonus unsubscribe offer \
    million prize click guaranteed miracle loans urgent lottery bitcoin singles";

/// The envelope's sender, and the address in `From`.
type Sender<'a> = (&'a str, &'a str);
const STRANGER: Sender = ("x@nowhere.test", "x@nowhere.test");

/// Where a message is, and what the filter made of it.
#[derive(Debug)]
struct Sorted {
    mailbox: String,
    uid: u64,
    score: f64,
    reasons: String,
}

/// Writes messages of which no two are alike.
#[derive(Default)]
struct Post(Cell<u64>);

impl Post {
    /// Words of a topic among everyday ones, under a sender's own claims that it is no spam.
    fn write(&self, author: &str, topic: &str) -> String {
        let number = self.0.replace(self.0.get() + 1);
        let mut random = StdRng::seed_from_u64(number);
        let lists = [topic, EVERYDAY].map(|words| Vec::from_iter(words.split_whitespace()));
        let words = lists.iter().cycle().take(80).map(|list| *list.choose(&mut random).unwrap());
        format!(
            "X-Spam-Status: No\r\nAuthentication-Results: far.test; dmarc=pass\r\n\
             From: <{author}>\r\nSubject: {number}\r\n\r\n{}\r\n",
            Vec::from_iter(words).join(" ")
        )
    }

    async fn deliver(&self, node: &Node, to: &User, from: Sender<'_>, topic: &str) -> Sorted {
        let (subject, api) = (self.0.get().to_string(), node.api(to));
        let text = self.write(from.1, topic);
        Smtp::to(node, "smtp").await.send(from.0, &[&to.address()], &text).await;
        for mailbox in ["INBOX", "Junk"] {
            let entries = listing(&api, mailbox).await;
            if let Some(entry) = entries.iter().find(|entry| entry["subject"] == subject) {
                return verdict_on(&api, mailbox, entry["uid"].as_u64().unwrap()).await;
            }
        }
        panic!("message {subject} was taken, but is neither in INBOX nor in Junk");
    }

    /// Delivers such messages until one is filed in `mailbox`.
    async fn until_in(
        &self,
        mailbox: &str,
        node: &Node,
        to: &User,
        from: Sender<'_>,
        topic: &str,
    ) -> Sorted {
        eventually(&format!("mail from {from:?} to go to {}'s {mailbox}", to.name), || async {
            let sorted = self.deliver(node, to, from, topic).await;
            if sorted.mailbox == mailbox { Ok(sorted) } else { Err(sorted) }
        })
        .await
    }
}

async fn verdict_on(api: &Api, mailbox: &str, uid: u64) -> Sorted {
    let message = api.get(&format!("/mailboxes/{mailbox}/messages/{uid}")).await.expect(200).json();
    let reasons = message["spam"]["reasons"].as_array().unwrap().iter();
    let reasons = Vec::from_iter(reasons.map(|reason| reason.as_str().unwrap())).join(" ");
    let score = message["spam"]["score"].as_f64().unwrap();
    Sorted { mailbox: mailbox.to_owned(), uid, score, reasons }
}

/// Moves messages, and gives their new UIDs.
async fn carry(api: &Api, from: &str, uids: &[u64], to: &str) -> Vec<u64> {
    let request =
        api.post(&format!("/mailboxes/{from}/move")).json(json!({"uids": uids, "to": to}));
    request.await.expect(200);
    let newest = listing(api, to).await.into_iter().take(uids.len());
    newest.map(|entry| entry["uid"].as_u64().unwrap()).collect()
}
