//! The inbox through IMAP.

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::account::{Account, RARE_WORD};
use crate::{Pair, TARGET, compare};

/// For commands whose replies have no literals.
struct Session(BufReader<TcpStream>);

impl Session {
    async fn signed_in(account: &Account) -> Self {
        let socket = TcpStream::connect(account.ring.node(0).address("imap")).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let mut session = Self(BufReader::new(socket));
        session.ask(&format!("LOGIN {} {}", account.user.name, account.user.password)).await;
        session
    }

    async fn both(pair: &Pair) -> [Self; 2] {
        [Self::signed_in(&pair[0]).await, Self::signed_in(&pair[1]).await]
    }

    /// Gives the untagged lines.
    async fn ask(&mut self, command: &str) -> String {
        self.0.write_all(format!("t {command}\r\n").as_bytes()).await.unwrap();
        let mut lines = String::new();
        loop {
            let mut line = String::new();
            assert!(self.0.read_line(&mut line).await.unwrap() > 0, "the node hung up");
            match line.strip_prefix("t ") {
                Some(status) if status.starts_with("OK") => return lines,
                Some(status) => panic!("{command} gave {status}"),
                None => lines += &line,
            }
        }
    }

    async fn select(&mut self) {
        assert!(self.ask("SELECT INBOX").await.contains(" EXISTS"));
    }

    async fn find_rare_word(&mut self) {
        let found = self.ask(&format!("UID SEARCH BODY {RARE_WORD}")).await;
        assert_eq!(found.split_whitespace().count(), ["*", "SEARCH", "one UID"].len(), "{found}");
    }
}

pub async fn by_index(pair: &Pair, tries: u64) {
    let sessions = &mut Session::both(pair).await;
    for session in &mut *sessions {
        session.select().await;
    }
    compare("IMAP STATUS", sessions, tries, Some(TARGET), async |session, _| {
        assert!(session.ask("STATUS INBOX (MESSAGES UNSEEN)").await.contains("MESSAGES"));
    })
    .await;
    compare("IMAP SELECT, again", sessions, tries, Some(TARGET), async |session, _| {
        session.select().await;
    })
    .await;
    let what = "IMAP SEARCH BODY for a rare word, by `words`";
    compare(what, sessions, tries, Some(TARGET), async |session, _| session.find_rare_word().await)
        .await;
}

/// Leaves the first node of each ring searching by substring.
pub async fn through_everything(pair: &Pair) {
    for Account { ring, .. } in pair {
        ring.set("mail.imap_search", "substring");
        ring.node(0).restart().await;
        ring.wait_balanced().await;
    }
    let sessions = &mut Session::both(pair).await;
    let what = "IMAP SELECT, the first on a node";
    compare(what, sessions, 1, None, async |session, _| session.select().await).await;
    let what = "IMAP SEARCH BODY for a rare word, by `substring`";
    compare(what, sessions, 1, None, async |session, _| session.find_rare_word().await).await;
}
