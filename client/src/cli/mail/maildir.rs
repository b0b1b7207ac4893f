//! The Maildir format: a file for each message, with its flags in the name and its time of arrival
//! as the modification time. Keywords are lower-case letters that Dovecot's own file names.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::mbox;
use super::message::{self, BYTE_ORDER_MARK, Message, flags_of};

pub const PARTS: [&str; 3] = ["cur", "new", "tmp"];
const KEYWORDS_FILE: &str = "dovecot-keywords";
const KEYWORD_LETTERS: &[u8; 26] = b"abcdefghijklmnopqrstuvwxyz";
const FLAGS: [(char, &str); 6] = [
    ('D', "\\Draft"),
    ('F', "\\Flagged"),
    ('P', "$Forwarded"),
    ('R', "\\Answered"),
    ('S', "\\Seen"),
    ('T', "\\Deleted"),
];
/// Windows allows no colon in a name.
const INFO_MARK: char = if cfg!(windows) { ';' } else { ':' };
/// A smaller number at the start of a name is no time: it would be before 1990.
const EARLIEST_SECOND: i64 = 631_152_000;

pub fn is_maildir(folder: &Path) -> bool {
    folder.join("cur").is_dir() || (folder.join("new").is_dir() && folder.join("tmp").is_dir())
}

/// A message's file.
pub struct Stored {
    pub path: PathBuf,
    pub size: u64,
    flags: Vec<String>,
    received: Timestamp,
}

impl Stored {
    /// Reads a little more than `most_bytes` at most.
    pub fn read(&self, most_bytes: u64) -> io::Result<Message> {
        let file = message::open(&self.path)?;
        // Thunderbird's own kind of Maildir keeps the flags inside each file, as its mbox does.
        if self.path.extension().is_some_and(|ending| ending == "eml") {
            let message = mbox::Reader::new(file, most_bytes)?.next_message()?.unwrap_or_default();
            return Ok(Message { received: message.received.or(Some(self.received)), ..message });
        }
        let mut bytes = Vec::new();
        file.take(most_bytes.saturating_mul(2)).read_to_end(&mut bytes)?;
        if bytes.starts_with(BYTE_ORDER_MARK) {
            bytes.drain(..BYTE_ORDER_MARK.len());
        }
        if let Some(why) = message::foreign_form(&bytes) {
            return Err(io::Error::new(ErrorKind::InvalidData, why));
        }
        let raw = message::from_file(bytes);
        Ok(Message::new(raw, self.flags.clone(), Some(self.received)))
    }
}

/// The messages, oldest first.
pub fn list(folder: &Path) -> io::Result<Vec<Stored>> {
    let keywords = match fs::read(folder.join(KEYWORDS_FILE)) {
        Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
        read => String::from_utf8_lossy(&read?).into_owned(),
    };
    let keywords = keywords.lines().filter_map(|line| {
        let (number, keyword) =
            line.split_once(' ').filter(|(_, word)| message::is_keyword(word))?;
        Some((char::from(*KEYWORD_LETTERS.get(number.parse::<usize>().ok()?)?), keyword))
    });
    let table = Vec::from_iter(FLAGS.into_iter().chain(keywords));
    let mut messages = Vec::new();
    for part in ["cur", "new"].map(|part| folder.join(part)).iter().filter(|part| part.is_dir()) {
        for entry in fs::read_dir(part)? {
            let entry = entry?;
            let (name, path) = (entry.file_name().to_string_lossy().into_owned(), entry.path());
            let metadata = fs::metadata(&path)?;
            if name.starts_with('.') || !metadata.is_file() {
                continue;
            }
            let info = [":2,", ";2,", "!2,"].into_iter().find_map(|mark| name.rsplit_once(mark));
            // A copy may have lost its times, and a name may be from when it was synced.
            let named = name.split(['.', '_']).next().and_then(|start| start.parse().ok());
            let named = named.filter(|second| *second >= EARLIEST_SECOND);
            let named = named.and_then(|second| Timestamp::from_second(second).ok());
            let modified = Timestamp::try_from(metadata.modified()?).map_err(io::Error::other)?;
            messages.push(Stored {
                path,
                size: metadata.len(),
                flags: flags_of(info.map_or("", |(_, letters)| letters), &table),
                received: named.map_or(modified, |named| named.min(modified)),
            });
        }
    }
    messages
        .sort_by(|a, b| (a.received, a.path.file_name()).cmp(&(b.received, b.path.file_name())));
    Ok(messages)
}

pub struct Writer {
    folder: PathBuf,
    keywords: Vec<String>,
}

impl Writer {
    pub fn create(folder: &Path) -> io::Result<Self> {
        PARTS.iter().try_for_each(|part| fs::create_dir_all(folder.join(part)))?;
        Ok(Self { folder: folder.to_owned(), keywords: Vec::new() })
    }

    pub fn add(&mut self, uid: u32, message: &Message) -> io::Result<()> {
        for keyword in message.keywords().filter(|keyword| *keyword != "$Forwarded") {
            if !self.keywords.iter().any(|known| known == keyword) {
                self.keywords.push(keyword.to_owned());
            }
        }
        let keywords = KEYWORD_LETTERS.iter().zip(&self.keywords);
        let keywords = keywords.map(|(letter, keyword)| (char::from(*letter), keyword.as_str()));
        let letters = message.letters(&Vec::from_iter(FLAGS.into_iter().chain(keywords)));
        let received = message.received.unwrap_or_default();
        let name = format!("{}.U{uid:010}.ringbox", received.as_second());
        let unfinished = self.folder.join("tmp").join(&name);
        let mut file = File::create_new(&unfinished)?;
        file.write_all(&message::for_file(&message.raw))?;
        file.set_modified(received.try_into().map_err(io::Error::other)?)?;
        file.sync_all()?;
        fs::rename(
            unfinished,
            self.folder.join("cur").join(format!("{name}{INFO_MARK}2,{letters}")),
        )
    }

    /// Gives the keywords that there was no letter left for.
    pub fn finish(mut self) -> io::Result<Vec<String>> {
        let left_out = self.keywords.split_off(self.keywords.len().min(KEYWORD_LETTERS.len()));
        if !self.keywords.is_empty() {
            let lines = self.keywords.iter().enumerate().map(|(at, word)| format!("{at} {word}\n"));
            fs::write(self.folder.join(KEYWORDS_FILE), String::from_iter(lines))?;
        }
        Ok(left_out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gzipped_message_is_unpacked_and_a_cut_one_refused() {
        let folder = tempfile::tempdir().unwrap();
        Writer::create(folder.path()).unwrap();
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packer.write_all(b"Subject: a\n\ntext\n").unwrap();
        let packed = packer.finish().unwrap();
        let read = |bytes: &[u8]| {
            fs::write(folder.path().join("cur/1.host,S=17:2,SZ"), bytes).unwrap();
            list(folder.path()).unwrap()[0].read(1000)
        };
        let message = read(&packed).unwrap();
        assert_eq!(message.raw, b"Subject: a\r\n\r\ntext\r\n");
        assert_eq!(message.flags, ["\\Seen"]);
        assert!(read(&packed[..packed.len() - 10]).is_err());
    }

    #[test]
    fn a_file_that_is_not_plain_mail_is_refused_with_the_cause() {
        let folder = tempfile::tempdir().unwrap();
        Writer::create(folder.path()).unwrap();
        let files: [(&[u8], &str); 4] = [
            (b"\xFF\xFEA\0:\0", "UTF-16"),
            (b"BEGIN:VCARD\r\nFN:Ida\r\n", "vCard"),
            (b"\x28\xB5\x2F\xFD", "compressed"),
            (b"A: 1\r\rtext\r", "CR alone"),
        ];
        for (bytes, cause) in files {
            fs::write(folder.path().join("cur/1:2,S"), bytes).unwrap();
            let refusal = list(folder.path()).unwrap()[0].read(1000).unwrap_err();
            assert!(refusal.to_string().contains(cause), "{refusal}");
        }
    }
}
