//! A small IMAP server that shows its mail as Gmail does, and can be made to stall or hang up.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use ringbox_tests::eventually;
use tokio::io::{self, AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

pub const PASSWORD: &str = "the-old-password";
const DATE: &str = " 3-Feb-2020 05:05:06 +0100";
/// Attributes, name, and the label of its messages.
const FOLDERS: [(&str, &str, &str); 6] = [
    ("\\All", "[Gmail]/All Mail", ""),
    ("\\Sent", "[Gmail]/Gesendet", "\\Sent"),
    ("\\Flagged", "[Gmail]/Starred", "\\Starred"),
    ("", "B&APw-ro", "B&APw-ro"),
    ("", "Work/Tax", "Work/Tax"),
    ("", "INBOX", "\\Inbox"),
];
/// Subject, flags and labels.
const MESSAGES: [(&str, &str, &[&str]); 6] = [
    ("Fresh", "\\Recent", &["\\Inbox"]),
    ("Bill", "\\Seen \\Flagged", &["\\Inbox", "\\Starred", "Work/Tax"]),
    ("Reply", "\\Seen", &["\\Sent"]),
    ("Return", "\\Seen \\Answered", &["Work/Tax", "B&APw-ro"]),
    ("Desk", "", &["B&APw-ro"]),
    ("Old", "\\Seen", &[]),
];
/// What an import makes of those.
pub const IMPORTED: [&str; 6] = [
    "Archive | Old | \\Seen",
    "Büro | Desk |",
    "INBOX | Bill | \\Seen \\Flagged Work/Tax",
    "INBOX | Fresh |",
    "Sent | Reply | \\Seen",
    "Work/Tax | Return | \\Seen \\Answered B&APw-ro",
];

pub fn raw(subject: &str) -> String {
    format!("Message-ID: <{subject}@far.test>\r\nSubject: {subject}\r\n\r\nAbout {subject}.\r\n")
}

pub struct Mock {
    address: SocketAddr,
    /// The bodies that have been asked for.
    pub bodies: AtomicUsize,
    pub connections: AtomicUsize,
    /// The subject of a message whose body is held back until this changes.
    pub stall_at: watch::Sender<&'static str>,
    stalled: AtomicUsize,
    /// The subject of a message whose body ends the connection.
    pub hang_up_at: Mutex<&'static str>,
    pub hang_up_at_header: Mutex<&'static str>,
}

impl Mock {
    pub async fn start() -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (bodies, connections, stalled, hang_up_at, hang_up_at_header) = Default::default();
        let (address, stall_at) = (listener.local_addr().unwrap(), watch::Sender::new(""));
        let mock = Arc::new(Self {
            address,
            bodies,
            connections,
            stall_at,
            stalled,
            hang_up_at,
            hang_up_at_header,
        });
        let own = mock.clone();
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                own.connections.fetch_add(1, SeqCst);
                tokio::spawn(own.clone().serve(socket));
            }
        });
        mock
    }

    pub fn source(&self) -> String {
        format!("imap://ada@far.test@{}", self.address)
    }

    /// Waits until so many connections are stalled.
    pub async fn wait_stalled(&self, count: usize) {
        eventually("the stalled connections", || async { self.stalled.load(SeqCst) == count })
            .await;
    }

    /// It knows no command that changes anything.
    async fn serve(self: Arc<Self>, socket: TcpStream) -> io::Result<()> {
        let (input, mut output) = socket.into_split();
        let (mut lines, mut label) = (BufReader::new(input).lines(), "");
        output.write_all(b"* OK ready\r\n").await?;
        while let Some(line) = lines.next_line().await? {
            let words = Vec::from_iter(line.split(' '));
            let named = FOLDERS.iter().find(|(_, name, _)| line.contains(&format!("\"{name}\"")));
            label = named.map_or(label, |(_, _, label)| *label);
            let shown =
                MESSAGES.iter().filter(|(.., all)| label.is_empty() || all.contains(&label));
            let shown = Vec::from_iter(shown);
            let (mut reply, mut status) = (String::new(), "OK");
            match words[1] {
                "CAPABILITY" => reply += "* CAPABILITY IMAP4rev1 X-GM-EXT-1\r\n",
                "LOGIN" if line.ends_with(&format!("\"ada@far.test\" \"{PASSWORD}\"")) => {}
                "LIST" => {
                    let list = FOLDERS
                        .map(|(kind, name, _)| format!("* LIST ({kind}) \"/\" \"{name}\"\r\n"));
                    reply = list.concat();
                }
                "STATUS" => reply = format!("* STATUS x (MESSAGES {})\r\n", shown.len()),
                "EXAMINE" => {
                    reply = format!("* {} EXISTS\r\n* OK [UIDVALIDITY 1] x\r\n", shown.len())
                }
                "UID" if words[2] == "FETCH" => {
                    for (uid, (subject, flags, labels)) in (1..).zip(shown) {
                        if !is_in(uid, words[3]) {
                            continue;
                        }
                        let literal = |text: &str| format!("{{{}}}\r\n{text}", text.len());
                        let (raw, mut items) = (raw(subject), String::new());
                        if line.contains("BODY.PEEK[HEADER]") {
                            if *self.hang_up_at_header.lock().unwrap() == *subject {
                                return Ok(());
                            }
                            let header = literal(&raw[..raw.find("About").unwrap()]);
                            let labels = Vec::from_iter(labels.iter().map(|it| format!("{it:?}")));
                            let (labels, size) = (labels.join(" "), raw.len());
                            items = format!(
                                "FLAGS ({flags}) X-GM-LABELS ({labels}) RFC822.SIZE {size} \
                                 INTERNALDATE \"{DATE}\" BODY[HEADER] {header} "
                            );
                        } else if line.contains("BODY.PEEK[]") {
                            self.bodies.fetch_add(1, SeqCst);
                            if *self.hang_up_at.lock().unwrap() == *subject {
                                return Ok(());
                            }
                            let mut stall_at = self.stall_at.subscribe();
                            if *stall_at.borrow_and_update() == *subject {
                                self.stalled.fetch_add(1, SeqCst);
                                let has_left = tokio::select! {
                                    _ = stall_at.changed() => false,
                                    _ = lines.next_line() => true,
                                };
                                self.stalled.fetch_sub(1, SeqCst);
                                if has_left {
                                    return Ok(());
                                }
                            }
                            items = format!("BODY[] {} ", literal(&raw));
                        }
                        let response = format!("* {uid} FETCH ({items}UID {uid})\r\n");
                        output.write_all(response.as_bytes()).await?;
                    }
                }
                _ => status = "NO",
            }
            output.write_all(format!("{reply}{} {status} {line}\r\n", words[0]).as_bytes()).await?;
        }
        Ok(())
    }
}

fn is_in(uid: u32, set: &str) -> bool {
    set.split(',').any(|range| {
        let (first, last) = range.split_once(':').unwrap_or((range, range));
        (first.parse().unwrap()..=last.parse().unwrap_or(u32::MAX)).contains(&uid)
    })
}
