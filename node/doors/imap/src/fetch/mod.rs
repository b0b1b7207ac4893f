//! FETCH: answers a batch of messages at a time, so that memory stays flat.
//!
//! Flags come from the view, and envelopes and chosen header fields from the heads. A large message
//! is held whole only while it is parsed, never while a client is reading; its bytes are streamed.

pub mod binary;
mod describe;
mod items;
mod render;
mod resync;
mod section;

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use ringbox_message::Header;
use ringbox_services::mail::limits::LOADS_AT_ONCE;
use ringbox_services::mail::{Body, Depth, Flag, FlagChange, MailError, ModSeq, Record, Uid, work};

use super::exchange::{Exchange, of_selected};
use super::limits;
use super::numbers::Numbering;
use super::outcome::{Done, EXPUNGE_ISSUED, Failure, Outcome};
use super::request;
use super::view::{Access, View};
use items::{Reach, Wanted};
use render::{Piece, Rendered, Source, header_of, render};

pub async fn run(x: &mut Exchange<'_>, view: &mut View, command: &request::Fetch) -> Outcome {
    if command.vanished && !x.enabled.qresync {
        return Err(Failure::bad("ENABLE QRESYNC first"));
    }
    let (wanted, set, numbering) =
        (Arc::new(Wanted::new(command)?), &command.set, command.numbering);
    let depth = wanted.depth();
    let looks_ahead = numbering == Numbering::Uid && view.may_lack(set, Uid::MAX);
    if view.has_news() || looks_ahead || depth == Depth::Flags || wanted.modseq {
        view.refresh(x).await?;
    }
    let mut positions = Vec::from_iter(view.positions(set, numbering)?.into_iter().flatten());
    if let Some(given) = command.changed_since {
        positions = resync::narrow(x, view, command, given, positions).await?;
    }
    let mut fetch = Fetch { x, view, wanted, missed: false };
    for batch in positions.chunks(depth.messages_at_once()) {
        match depth {
            Depth::Flags => fetch.answer_from_view(batch, numbering).await?,
            _ => fetch.answer_from_store(batch, depth).await?,
        }
    }
    Ok(Done::unless_expunged(fetch.missed && numbering == Numbering::Sequence))
}

struct Fetch<'a, 'x> {
    x: &'a mut Exchange<'x>,
    view: &'a mut View,
    wanted: Arc<Wanted>,
    /// Whether a message turned out to have been expunged.
    missed: bool,
}

impl Fetch<'_, '_> {
    async fn answer_from_view(&mut self, positions: &[usize], numbering: Numbering) -> Outcome<()> {
        for &at in positions {
            // An expunged message keeps its sequence number for now, and so has an answer there.
            if numbering == Numbering::Sequence || !self.view.entries()[at].gone {
                self.begin_response(at, false, None);
                self.x.link.out.put(")").end();
            }
        }
        Ok(self.x.link.flush_if_full().await?)
    }

    async fn answer_from_store(&mut self, positions: &[usize], depth: Depth) -> Outcome<()> {
        let uids: Vec<Uid> = positions.iter().map(|&at| self.view.entries()[at].uid).collect();
        let mut records = self.x.mail.records(self.view.mailbox, &uids, depth).await?;
        self.missed |= records.len() < uids.len();
        if self.wanted.marks_seen && self.view.access == Access::ReadWrite {
            self.mark_seen(&mut records).await?;
        }
        for records in records.chunks_mut(LOADS_AT_ONCE) {
            // A client that reads slowly can make one command last for hours.
            self.x.mail.check_access().await.map_err(of_selected)?;
            self.replace_short_heads(records).await?;
            let loaded = self.x.mail.load_small(records).await;
            for (record, loaded) in records.iter().zip(loaded) {
                match self.answer(record, loaded).await {
                    Err(Failure::No(EXPUNGE_ISSUED, _)) => self.missed = true,
                    answered => answered?,
                }
            }
            self.x.link.flush_if_full().await?;
        }
        Ok(())
    }

    async fn mark_seen(&self, records: &mut [Record]) -> Outcome<()> {
        let unseen = records.iter().filter(|record| !record.message.flags.has(Flag::Seen));
        let unseen: Vec<Uid> = unseen.map(|record| record.message.uid).collect();
        let (x, change) = (&*self.x, FlagChange::Add(Flag::Seen.into()));
        let changed = match x.mail.change_flags(self.view.mailbox, &unseen, &change).await {
            // Mail stays readable on a full disk.
            Err(MailError::NoSpace(_)) => Vec::new(),
            changed => changed?,
        };
        for message in changed {
            if let Ok(at) = records.binary_search_by_key(&message.uid, |record| record.message.uid)
            {
                records[at].message = message;
            }
        }
        Ok(())
    }

    /// Gives bodies to the records whose heads left out a field that is wanted.
    async fn replace_short_heads(&self, records: &mut [Record]) -> Outcome<()> {
        let is_short = |record: &Record| {
            record.head.as_ref().is_some_and(|head| !self.wanted.is_covered_by(head))
        };
        for record in records {
            if is_short(record) {
                let uids = [record.message.uid];
                let found = self.x.mail.bodies(self.view.mailbox, &uids).await?.pop();
                (record.head, record.body) = (None, found.map(|(_, body)| body));
            }
        }
        Ok(())
    }

    /// Writes one message's response. If it fails with a NO, it has written nothing.
    async fn answer(
        &mut self,
        record: &Record,
        loaded: Option<Result<Bytes, MailError>>,
    ) -> Outcome<()> {
        let Record { message, body, .. } = record;
        let at = self.view.position_of(message.uid).ok_or(MailError::NoSuchMessage)?;
        let loaded = loaded.transpose()?;
        let Rendered { pieces, tail, .. } = self.render(record, loaded.clone()).await?;
        let streamed = body.as_ref().filter(|_| loaded.is_none());
        let _room = match streamed.filter(|_| !pieces.is_empty()) {
            Some(body) => Some(self.x.app.room.for_download(body.size()).await?),
            None => None,
        };
        // Opened before a byte is written, since a literal cannot be broken off.
        let mut opened = match streamed.zip(pieces.first()) {
            Some((body, first)) => Some(self.x.mail.stream(body, wide(&first.range)).await?),
            None => None,
        };

        let changed = *self.view.entries()[at].flags != message.flags;
        if changed {
            self.view.set_flags(&mut self.x.link.out, at, &message.flags);
        }
        self.begin_response(at, changed, Some(message.modseq));
        for piece in pieces {
            let bytes = match (opened.take(), streamed) {
                (Some(opened), _) => opened,
                (None, Some(body)) => {
                    self.x.mail.stream(body, wide(&piece.range)).await.map_err(broken)?
                }
                (None, None) => {
                    let whole = loaded.as_ref().filter(|loaded| piece.range.end <= loaded.len());
                    stream::iter(whole.map(|whole| Ok(whole.slice(piece.range.clone())))).boxed()
                }
            };
            self.send(piece, bytes).await?;
        }
        self.x.link.out.append(&tail).put(")").end();
        Ok(())
    }

    /// Starts a response with the message's state. Flags that have `changed` are told unasked, and
    /// under CONDSTORE so are the UID and the mod-sequence (RFC 7162, section 3.1).
    fn begin_response(&mut self, at: usize, changed: bool, modseq: Option<ModSeq>) {
        let in_full = changed && self.x.enabled.condstore;
        let modseq = modseq.filter(|_| self.wanted.modseq || in_full).map(|it| self.view.show(it));
        let (out, entry) = (&mut self.x.link.out, &self.view.entries()[at]);
        out.put(format_args!("* {} FETCH (", at + 1));
        let mut space = "";
        if self.wanted.uid || in_full {
            out.put(std::mem::replace(&mut space, " ")).put("UID ").put(entry.uid);
        }
        if self.wanted.flags || changed {
            entry.write_flags(out.put(std::mem::replace(&mut space, " ")));
        }
        if let Some(modseq) = modseq {
            out.put(std::mem::replace(&mut space, " ")).put(format_args!("MODSEQ ({modseq})"));
        }
        if !self.wanted.items.is_empty() {
            out.put(space);
        }
    }

    async fn render(&mut self, record: &Record, loaded: Option<Bytes>) -> Outcome<Rendered> {
        let Record { message, head, body } = record;
        let known = self.view.last_parts.as_ref().filter(|(uid, _)| *uid == message.uid);
        let parts = known.map(|(_, parts)| parts.clone());
        let known = self.view.last_decoded.as_ref().filter(|(uid, _)| *uid == message.uid);
        let map = known.map(|(_, map)| map.clone());
        let reach = self.wanted.reach(parts.is_some(), map.as_ref().map(|map| &map.path[..]));
        let (start, parts) = match (loaded, head, body) {
            (Some(loaded), ..) => (loaded, parts),
            (None, Some(head), _) => (header_of(head), None),
            (None, None, _) if reach == Reach::Nothing => (Bytes::new(), parts),
            (None, None, Some(body)) => (self.load_start(body, reach).await?, parts),
            (None, None, None) => return Err(MailError::NoSuchMessage.into()),
        };
        let size = usize::try_from(message.size).map_err(broken)?;
        let cost = if reach == Reach::Nothing { 0 } else { start.len() };
        let (wanted, source) =
            (self.wanted.clone(), Source { start, size, received: message.received, parts, map });
        let rendered = work(cost, move || render(&wanted, source)).await??;
        if let Some(parts) = &rendered.parts {
            self.view.last_parts = Some((message.uid, parts.clone()));
        }
        if let Some(map) = &rendered.map {
            self.view.last_decoded = Some((message.uid, map.clone()));
        }
        Ok(rendered)
    }

    async fn load_start(&self, body: &Body, reach: Reach) -> Outcome<Bytes> {
        let x = &*self.x;
        if reach == Reach::Header {
            let stream = x.mail.stream(body, 0..limits::HEADER_GUESS_BYTES).await?;
            let start = stream.try_collect::<Vec<_>>().await?.concat();
            if Header::exact(&start).is_closed() {
                return Ok(start.into());
            }
        }
        Ok(x.mail.load(body).await?)
    }

    /// `stream` has the bytes of the piece's range.
    async fn send(
        &mut self,
        Piece { text, mut decoder, length, .. }: Piece,
        mut stream: BoxStream<'static, Result<Bytes, MailError>>,
    ) -> Outcome<()> {
        self.x.link.out.append(&text);
        let mut sent_bytes = 0;
        while !decoder.as_ref().is_some_and(binary::Decoder::is_done)
            && let Some(bytes) = stream.try_next().await.map_err(broken)?
        {
            for part in bytes.chunks(limits::WRITE_BUFFER_BYTES) {
                let decoded = decoder.as_mut().map(|decoder| decoder.decode(part));
                sent_bytes += decoded.as_ref().map_or(part.len(), Vec::len);
                match decoded {
                    Some(decoded) => self.x.link.out.binary_data(&decoded),
                    None => self.x.link.out.literal_data(part),
                };
                self.x.link.flush_if_full().await?;
            }
        }
        if sent_bytes == length { Ok(()) } else { Err(broken("a message is short")) }
    }
}

fn wide(range: &Range<usize>) -> Range<u64> {
    range.start as u64..range.end as u64
}

/// Within a literal, only hanging up can tell a client that it has not had the whole.
fn broken(cause: impl ToString) -> Failure {
    let cause = cause.to_string();
    tracing::warn!(cause, "a FETCH was broken off");
    Failure::Broken(io::Error::other(cause))
}
