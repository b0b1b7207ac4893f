//! Copies every folder of an IMAP account.
//!
//! The source is never changed: folders are opened with EXAMINE and read with `BODY.PEEK`. Headers
//! come first, and a body is fetched only for a message that the importer does not recognise. A lost
//! connection is made again, and the folder goes on where it was.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use ringbox_proto::limits::importing::{FOLDER_MESSAGES, RECONNECTS};

use crate::connection::Connection;
use crate::folders::{self, Folder};
use crate::importer::Outline;
use crate::response::{Response, Value};
use crate::{Access, Arrival, Error, Importer, Result, Target, identity, names};

const MESSAGES_AT_ONCE: usize = 200;
/// So many lost connections at one message are taken to be its fault.
const HANG_UPS: usize = 3;
/// It doubles with each further attempt.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const NOT_GIVEN: &str = "the server did not give it; it may have been deleted meanwhile";

/// With `under`, the folders go inside that mailbox.
pub async fn copy<T: Target>(
    access: &Access,
    under: Option<&str>,
    importer: &mut Importer<T>,
) -> Result<()> {
    let mut connection = Connection::open(access, importer.most_bytes()).await?;
    let mut folders = folders::list(&mut connection).await?;
    let mut sizes = Vec::new();
    for folder in &mut folders {
        if let Some(under) = under {
            folder.mailbox = format!("{}/{}", under.trim_end_matches('/'), folder.mailbox);
        }
        sizes.push(size_of_folder(&mut connection, folder).await?);
    }
    importer.progress.total = sizes.iter().sum();
    let mut run = Run { access, connection, importer, reconnects: 0 };
    for (folder, size) in folders.iter().zip(sizes) {
        let before = run.importer.progress.done;
        let outcome = run.copy_folder(folder).await;
        run.importer.go_on_after(&label(folder), outcome)?;
        // It may have changed since it was counted.
        let progress = &mut run.importer.progress;
        progress.total = progress.total - size + (progress.done - before);
        run.importer.show();
    }
    run.connection.log_out().await;
    Ok(())
}

fn label(folder: &Folder) -> String {
    names::from_utf7(&String::from_utf8_lossy(&folder.name))
}

/// Only for the progress, so a refusal counts as none.
async fn size_of_folder(connection: &mut Connection, folder: &Folder) -> Result<u64> {
    let count = |it: &Response| it.values.last()?.get("MESSAGES")?.number::<u32>();
    match connection.find(("STATUS", &[&folder.name], " (MESSAGES)"), count).await {
        Err(Error::Item(_)) => Ok(0),
        found => Ok(found?.unwrap_or(0).into()),
    }
}

struct Run<'a, T> {
    access: &'a Access,
    connection: Connection,
    importer: &'a mut Importer<T>,
    /// Since a message was last dealt with.
    reconnects: u32,
}

/// How far a folder has come.
#[derive(Default)]
struct Position {
    validity: Option<String>,
    /// The messages up to this UID have been looked at.
    seen: u32,
    /// Those of them whose bodies are still to be fetched, with their flags and dates.
    wanted: BTreeMap<u32, (Vec<String>, Option<Timestamp>)>,
    /// Set by a failure, so that a message that the server cannot give costs no other.
    singly: bool,
    /// Likewise, the headers up to this UID are fetched one by one.
    singly_until: u32,
    /// The first and the last UID whose headers are being fetched.
    looking_at: Option<(u32, u32)>,
}

impl<T: Target> Run<'_, T> {
    async fn copy_folder(&mut self, folder: &Folder) -> Result<()> {
        self.importer.make_mailbox(&folder.mailbox).await?;
        self.importer.begin_folder(folder.is_view);
        let mut position = Position::default();
        let mut stops = Vec::new();
        loop {
            match self.go_on(folder, &mut position).await {
                Err(Error::Lost(why)) => self.reconnect(why).await?,
                outcome => return outcome,
            }
            // A server may hang up whenever it is asked for one damaged message.
            position.singly = true;
            let uid = match (position.wanted.keys().next(), position.looking_at.take()) {
                (Some(uid), _) => *uid,
                (None, Some((first, last))) if first == last => first,
                (None, some) => {
                    position.singly_until = some.map_or(position.singly_until, |(_, last)| last);
                    continue;
                }
            };
            stops.retain(|earlier| *earlier == uid);
            stops.push(uid);
            if stops.len() == HANG_UPS {
                position.wanted.remove(&uid);
                position.seen = position.seen.max(uid);
                let why = "the server hangs up when it is asked for it";
                self.finish(folder, uid, Err(Error::Item(why.into())))?;
            }
        }
    }

    async fn reconnect(&mut self, mut why: String) -> Result<()> {
        while self.reconnects < RECONNECTS {
            tokio::time::sleep(FIRST_PAUSE * 2u32.pow(self.reconnects)).await;
            self.reconnects += 1;
            match Connection::open(self.access, self.importer.most_bytes()).await {
                Err(Error::Lost(again)) => why = again,
                opened => return opened.map(|connection| self.connection = connection),
            }
        }
        Err(Error::Lost(why))
    }

    async fn go_on(&mut self, folder: &Folder, position: &mut Position) -> Result<()> {
        self.connection.send("EXAMINE", &[&folder.name], "").await?;
        let (mut validity, mut is_empty) = (String::new(), false);
        while let Some(response) = self.connection.next().await? {
            validity = response.code("UIDVALIDITY").map_or(validity, str::to_owned);
            if response.kind == "EXISTS" {
                is_empty = response.number == Some(0);
            }
        }
        if *position.validity.get_or_insert_with(|| validity.clone()) != validity {
            return Err(Error::Item("it was renumbered meanwhile; import again".into()));
        }
        // Some servers refuse `1:*` in an empty folder.
        let uids = if is_empty { Vec::new() } else { self.uids_after(position.seen).await? };
        self.fetch_bodies(folder, position).await?;
        let (singles, rest) =
            uids.split_at(uids.partition_point(|it| *it <= position.singly_until));
        for uids in singles.chunks(1).chain(rest.chunks(MESSAGES_AT_ONCE)) {
            position.looking_at = uids.first().copied().zip(uids.last().copied());
            self.look_at(folder, uids, position).await?;
            position.looking_at = None;
            self.fetch_bodies(folder, position).await?;
        }
        Ok(())
    }

    async fn uids_after(&mut self, seen: u32) -> Result<Vec<u32>> {
        let command = format!("UID FETCH {}:* (UID)", seen.saturating_add(1));
        self.connection.send(&command, &[], "").await?;
        let mut uids = Vec::new();
        while let Some(response) = self.connection.next().await? {
            uids.extend(fetched(response).map(|(uid, _)| uid).filter(|uid| *uid > seen));
            if uids.len() > FOLDER_MESSAGES {
                let why = format!("a folder has more than {FOLDER_MESSAGES} messages");
                return Err(Error::Source(why));
            }
        }
        uids.sort_unstable();
        uids.dedup();
        Ok(uids)
    }

    /// Fetches the headers, and notes which of these messages are wanted.
    async fn look_at(&mut self, folder: &Folder, uids: &[u32], at: &mut Position) -> Result<()> {
        let labels = if self.connection.can("X-GM-EXT-1") { " X-GM-LABELS" } else { "" };
        let items = format!("UID FLAGS INTERNALDATE RFC822.SIZE{labels} BODY.PEEK[HEADER]");
        let mut found = BTreeMap::new();
        let mut requests = vec![uids];
        while let Some(some) = requests.pop() {
            self.connection.send(&format!("UID FETCH {} ({items})", set_of(some)), &[], "").await?;
            loop {
                match self.connection.next().await {
                    Ok(Some(response)) => {
                        let asked = fetched(response).filter(|(uid, _)| some.contains(uid));
                        found.extend(asked.and_then(|(uid, items)| {
                            Some((uid, Ok(Summary::of(&items, &folder.mailbox)?)))
                        }));
                    }
                    Ok(None) => break,
                    Err(Error::Item(why)) => {
                        match some {
                            [uid] => _ = found.entry(*uid).or_insert(Err(why)),
                            _ => requests
                                .extend(some.chunks(1).filter(|it| !found.contains_key(&it[0]))),
                        }
                        break;
                    }
                    Err(error) => return Err(error),
                }
            }
        }
        for uid in uids {
            at.seen = *uid;
            let summary = found.remove(uid).unwrap_or_else(|| Err(NOT_GIVEN.to_owned()));
            let outcome = match summary {
                Ok(it) if self.importer.recognise(&folder.mailbox, it.key, it.outline) => Ok(()),
                Ok(it) if it.outline.size > self.importer.most_bytes() => {
                    self.importer.check_size(it.outline.size)
                }
                Ok(it) => {
                    at.wanted.insert(*uid, (it.flags, it.outline.received));
                    continue;
                }
                Err(why) => Err(Error::Item(why)),
            };
            self.finish(folder, *uid, outcome)?;
        }
        Ok(())
    }

    /// Files each message as it comes, so that one is held at a time.
    async fn fetch_bodies(&mut self, folder: &Folder, at: &mut Position) -> Result<()> {
        while !at.wanted.is_empty() {
            let most = if at.singly { 1 } else { MESSAGES_AT_ONCE };
            let uids = Vec::from_iter(at.wanted.keys().copied().take(most));
            let command = format!("UID FETCH {} (UID BODY.PEEK[])", set_of(&uids));
            self.connection.send(&command, &[], "").await?;
            let why = loop {
                match self.connection.next().await {
                    Ok(Some(response)) => self.file(folder, response, at).await?,
                    Ok(None) => break NOT_GIVEN.to_owned(),
                    Err(Error::Item(why)) => break why,
                    Err(error) => return Err(error),
                }
            };
            if let [uid] = uids[..]
                && at.wanted.remove(&uid).is_some()
            {
                self.finish(folder, uid, Err(Error::Item(why)))?;
            }
            at.singly = true;
        }
        at.singly = false;
        Ok(())
    }

    async fn file(&mut self, folder: &Folder, response: Response, at: &mut Position) -> Result<()> {
        let Some((uid, items)) = fetched(response) else { return Ok(()) };
        let Some(body) = items.get("BODY[]").filter(|it| **it != Value::Nil) else { return Ok(()) };
        let Some((flags, received)) = at.wanted.remove(&uid) else { return Ok(()) };
        let outcome = match body.bytes().cloned() {
            Some(raw) => self.importer.add(&folder.mailbox, Arrival { raw, flags, received }).await,
            None => self.importer.check_size(u64::MAX),
        };
        self.finish(folder, uid, outcome)
    }

    fn finish(&mut self, folder: &Folder, uid: u32, outcome: Result<()>) -> Result<()> {
        self.importer.go_on_after(&format!("{}, UID {uid}", label(folder)), outcome)?;
        self.importer.progress.done += 1;
        self.importer.show();
        self.reconnects = 0;
        Ok(())
    }
}

/// What the first fetch tells of a message.
struct Summary {
    key: u128,
    outline: Outline,
    flags: Vec<String>,
}

impl Summary {
    /// `None` for a response that only tells of a change of flags.
    fn of(items: &Value, mailbox: &str) -> Option<Self> {
        let header = items.get("BODY[HEADER]")?.bytes().cloned().unwrap_or_default();
        let size: u64 = items.get("RFC822.SIZE").and_then(Value::number).unwrap_or(0);
        let received = items
            .get("INTERNALDATE")
            .and_then(Value::text)
            .and_then(|date| Timestamp::strptime("%d-%b-%Y %H:%M:%S %z", date.trim()).ok());
        let texts = |name| items.get(name).into_iter().flat_map(Value::texts);
        let is_mailbox = |label: &str| mailbox == label || mailbox.ends_with(&format!("/{label}"));
        let labels = texts("X-GM-LABELS").map(|label| names::from_utf7(&label));
        let labels = labels.filter(|label| !label.starts_with('\\') && !is_mailbox(label));
        let flags = names::flags(texts("FLAGS").chain(labels.map(|it| names::keyword_of(&it))));
        let body_size = size.saturating_sub(header.len() as u64);
        let outline = Outline { size, body_size, received };
        Some(Self { key: identity::fingerprint(&header), outline, flags })
    }
}

/// The UID and the items of a FETCH response.
fn fetched(response: Response) -> Option<(u32, Value)> {
    let items = response.values.into_iter().next().filter(|_| response.kind == "FETCH")?;
    Some((items.get("UID")?.number()?, items))
}

/// Ascending UIDs as a sequence set.
fn set_of(uids: &[u32]) -> String {
    let runs = uids.chunk_by(|a, b| a.checked_add(1) == Some(*b)).map(|run| match run {
        [first, .., last] => format!("{first}:{last}"),
        _ => run[0].to_string(),
    });
    Vec::from_iter(runs).join(",")
}
