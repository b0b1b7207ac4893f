//! Adds to an account the messages that it does not hold yet.
//!
//! An importer begins by listing what the account holds, however that came there. Each message of
//! the source then *claims* a held copy of itself, and is added only if there is none to claim.
//! Because a copy is claimed once, twins in one folder are both kept, and so is a message that the
//! source has in two folders. A copy in another mailbox will do, since the user may have moved it.
//!
//! Each message is also added under a key, so that neither a repeated request nor a second import
//! at the same time doubles it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use ringbox_proto::api::importing::{FingerprintPage, ImportProgress};
use ringbox_proto::limits::importing::FAILURES_NAMED;
use ringbox_proto::limits::mail::PARSE_IN_PLACE_BYTES;
use unicode_normalization::UnicodeNormalization;

use crate::{Error, Result, identity, names};

const FAILURE_CHARS: usize = 300;

/// The account that gets the mail.
pub trait Target: Send + Sync {
    fn mailboxes(&self) -> impl Future<Output = Result<Vec<String>>> + Send;
    /// `None` if the mailbox is gone.
    fn fingerprints(
        &self,
        mailbox: &str,
        after: Option<u32>,
    ) -> impl Future<Output = Result<Option<FingerprintPage>>> + Send;
    /// `None` if the message is gone.
    fn read(&self, mailbox: &str, uid: u32) -> impl Future<Output = Result<Option<Bytes>>> + Send;
    /// Succeeds too if it exists.
    fn make_mailbox(&self, name: &str) -> impl Future<Output = Result<()>> + Send;
    /// Gives the UID, or `None` if these bytes were added under `once` before.
    fn add(
        &self,
        mailbox: &str,
        message: Arrival,
        once: &str,
    ) -> impl Future<Output = Result<Option<u32>>> + Send;
    fn show(&self, progress: &ImportProgress);
    /// Is told each failure at once; the progress names only the first.
    fn complain(&self, _failure: &str) {}
}

pub struct Arrival {
    pub raw: Bytes,
    /// As IMAP spells them.
    pub flags: Vec<String>,
    pub received: Option<Timestamp>,
}

/// What can be known of a message without its body.
#[derive(Clone, Copy)]
pub(crate) struct Outline {
    pub size: u64,
    pub body_size: u64,
    pub received: Option<Timestamp>,
}

struct Held {
    mailbox: Arc<str>,
    uid: u32,
    outline: Outline,
    /// Known once it has been read.
    digest: Option<u128>,
    is_claimed: bool,
    /// The last folder that has claimed it, not counting a claim from another mailbox.
    owner: Option<u32>,
}

pub struct Importer<T> {
    target: T,
    pub progress: ImportProgress,
    most_bytes: u64,
    mailboxes: HashSet<Arc<str>>,
    /// By fingerprint.
    held: HashMap<u128, Vec<Held>>,
    /// The number of the folder that is being read.
    folder: u32,
    is_view: bool,
    /// How often each fingerprint and digest have come in that folder. A message that was
    /// recognised without its body has no digest.
    counts: HashMap<(u128, Option<u128>), u32>,
}

impl<T: Target> Importer<T> {
    /// With `within`, only what that mailbox and those inside it hold counts as there already.
    pub async fn start(target: T, most_bytes: u64, within: Option<&str>) -> Result<Self> {
        let mailboxes = HashSet::from_iter(target.mailboxes().await?.into_iter().map(Arc::from));
        let mut held = HashMap::<u128, Vec<Held>>::new();
        for mailbox in &mailboxes {
            let mut after = None;
            while within.is_none_or(|top| is_within(mailbox, top))
                && let Some(page) = target.fingerprints(mailbox, after).await?
            {
                for one in page.messages {
                    let Ok(key) = u128::from_str_radix(&one.fingerprint, 16) else { continue };
                    let received = Some(one.received);
                    let outline = Outline { size: one.size, body_size: one.body_size, received };
                    let copies = held.entry(key).or_insert_with(|| Vec::with_capacity(1));
                    copies.push(Held::new(Arc::clone(mailbox), one.uid, outline, None));
                }
                after = page.next;
                if after.is_none() {
                    break;
                }
            }
        }
        let (progress, folder, is_view, counts) = Default::default();
        Ok(Self { target, progress, most_bytes, mailboxes, held, folder, is_view, counts })
    }

    /// The largest message that the target takes.
    pub fn most_bytes(&self) -> u64 {
        self.most_bytes
    }

    /// Starts the next folder or file of the source. A view's messages may be the very ones of an
    /// earlier folder, so any copy will do for them, claimed or not.
    pub fn begin_folder(&mut self, is_view: bool) {
        (self.folder, self.is_view) = (self.folder + 1, is_view);
        self.counts.clear();
    }

    pub async fn make_mailbox(&mut self, name: &str) -> Result<Arc<str>> {
        if self.progress.mailbox.as_deref() != Some(name) {
            self.progress.mailbox = Some(name.to_owned());
            self.show();
        }
        if let Some(known) = self.mailboxes.get(name) {
            return Ok(known.clone());
        }
        self.target.make_mailbox(name).await?;
        let name = Arc::<str>::from(name);
        self.mailboxes.insert(name.clone());
        Ok(name)
    }

    /// Adds a message, unless the account holds it.
    pub async fn add(&mut self, mailbox: &str, mut message: Arrival) -> Result<()> {
        let size = message.raw.len() as u64;
        self.check_size(size)?;
        let (key, digest) = (identity::fingerprint(&message.raw), digest_of(&message.raw).await?);
        for index in self.candidates(key, mailbox) {
            let Some(copy) = self.held.get_mut(&key).map(|all| &mut all[index]) else { break };
            if copy.digest.is_none()
                && let Some(raw) = self.target.read(&copy.mailbox, copy.uid).await?
            {
                copy.digest = Some(digest_of(&raw).await?);
            }
            if copy.digest == Some(digest) {
                self.count(key, Some(digest));
                self.claim(key, index, mailbox);
                return Ok(());
            }
        }
        let mailbox = self.make_mailbox(mailbox).await?;
        let body_size = size - identity::header_length(&message.raw) as u64;
        let outline = Outline { size, body_size, received: message.received };
        message.flags = names::flags(message.flags);
        let unread = self.counts.get(&(key, None)).copied().unwrap_or(0);
        let once = format!("import {}", unread + self.count(key, Some(digest)));
        let Some(uid) = self.target.add(&mailbox, message, &once).await? else {
            self.progress.present += 1;
            return Ok(());
        };
        let held = Held::new(mailbox, uid, outline, Some(digest));
        let copies = self.held.entry(key).or_insert_with(|| Vec::with_capacity(1));
        copies.push(Held { is_claimed: true, owner: Some(self.folder), ..held });
        self.progress.imported += 1;
        Ok(())
    }

    /// Counts and names a failure that is only this item's, and gives back any other.
    pub fn go_on_after(&mut self, item: &str, outcome: Result<()>) -> Result<()> {
        let Err(Error::Item(why)) = outcome else { return outcome };
        let failure = format!("{item}: {why}");
        self.target.complain(&failure);
        self.progress.failed += 1;
        if self.progress.failures.len() < FAILURES_NAMED {
            self.progress.failures.push(failure.chars().take(FAILURE_CHARS).collect());
        }
        Ok(())
    }

    pub(crate) fn show(&self) {
        self.target.show(&self.progress);
    }

    pub(crate) fn check_size(&self, size: u64) -> Result<()> {
        match self.most_bytes {
            most if size > most => {
                Err(Error::Item(format!("it is larger than the ring's limit of {most} bytes")))
            }
            _ if size == 0 => Err(Error::Item("it is empty".into())),
            _ => Ok(()),
        }
    }

    /// Claims a copy that has this fingerprint, time of arrival and length, if there is one. That
    /// is proof enough to leave the body where it is.
    pub(crate) fn recognise(&mut self, mailbox: &str, key: u128, outline: Outline) -> bool {
        let is_same = |index: &usize| {
            let own = self.held[&key][*index].outline;
            (own.size == outline.size || own.body_size == outline.body_size)
                && own.received == outline.received
        };
        let found = self.candidates(key, mailbox).into_iter().find(is_same);
        let Some(index) = found else { return false };
        self.count(key, None);
        self.claim(key, index, mailbox);
        true
    }

    /// The copies that a message for `mailbox` may claim, with those in that mailbox first.
    fn candidates(&self, key: u128, mailbox: &str) -> Vec<usize> {
        let copies = self.held.get(&key).map_or(&[][..], Vec::as_slice);
        let is_here = |index: &usize| &*copies[*index].mailbox == mailbox;
        let is_free = |index: &usize| match is_here(index) || self.is_view {
            true => copies[*index].owner != Some(self.folder),
            false => !copies[*index].is_claimed,
        };
        let mut free = Vec::from_iter((0..copies.len()).filter(is_free));
        free.sort_by_key(|index| !is_here(index));
        free
    }

    fn claim(&mut self, key: u128, index: usize, mailbox: &str) {
        let Some(copy) = self.held.get_mut(&key).map(|all| &mut all[index]) else { return };
        // A view shows again what has been counted.
        self.progress.present += u64::from(!(self.is_view && copy.is_claimed));
        copy.is_claimed = true;
        if self.is_view || &*copy.mailbox == mailbox {
            copy.owner = Some(self.folder);
        }
    }

    fn count(&mut self, key: u128, digest: Option<u128>) -> u32 {
        *self.counts.entry((key, digest)).and_modify(|count| *count += 1).or_insert(1)
    }
}

impl Held {
    fn new(mailbox: Arc<str>, uid: u32, outline: Outline, digest: Option<u128>) -> Self {
        Self { mailbox, uid, outline, digest, is_claimed: false, owner: None }
    }
}

fn is_within(mailbox: &str, top: &str) -> bool {
    // As the ring spells a name.
    let mut top: String = top.trim_end_matches('/').nfc().collect();
    if top.split('/').next().is_some_and(|first| first.eq_ignore_ascii_case("INBOX")) {
        top.replace_range(.."INBOX".len(), "INBOX");
    }
    mailbox.strip_prefix(&top).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

async fn digest_of(raw: &Bytes) -> Result<u128> {
    if raw.len() <= PARSE_IN_PLACE_BYTES {
        return Ok(identity::digest(raw));
    }
    let raw = raw.clone();
    let digest = tokio::task::spawn_blocking(move || identity::digest(&raw));
    digest.await.map_err(|error| Error::Item(error.to_string()))
}
