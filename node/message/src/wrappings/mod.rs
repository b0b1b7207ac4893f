//! The formats that carry files or a message inside one attachment.
//!
//! Each reader takes any bytes. What it cannot make out stays the attachment that it was.

mod apple;
mod rtf;
mod signed;
#[cfg(test)]
mod tests;
mod tnef;
pub mod uuencode;

use bytes::Bytes;

use crate::Attachment;
use crate::shown::Shown;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wrapping {
    Message,
    Tnef,
    Signed,
    AppleSingle,
    BinHex,
    Uuencode,
}

#[derive(Default)]
pub struct Contents {
    pub files: Vec<File>,
    /// A whole message, to be shown apart.
    pub message: Option<Bytes>,
    /// A MIME part, to be shown in the wrapping's place.
    pub part: Option<Bytes>,
    /// As a rule, another form of the outer message's own body.
    pub body: Shown,
    /// All of the wrapping was read, and a reader has no further use for it.
    pub replaces_wrapper: bool,
}

/// As its sender named it, which may be with a path, or not at all.
#[derive(Default)]
pub struct File {
    pub name: String,
    pub content_id: Option<String>,
    pub bytes: Bytes,
}

impl Wrapping {
    /// What a file's type or name says that it is.
    pub fn of(file: &Attachment) -> Option<Self> {
        let name = file.name.to_ascii_lowercase();
        let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
        let kind = file.media_type.replace("/x-", "/");
        Some(match (kind.as_str(), extension) {
            ("message/rfc822" | "message/global", _) | (_, "eml") => Self::Message,
            ("application/ms-tnef" | "application/vnd.ms-tnef", _) => Self::Tnef,
            _ if matches!(name.as_str(), "winmail.dat" | "win.dat") => Self::Tnef,
            ("application/pkcs7-mime", _) | (_, "p7m") => Self::Signed,
            ("application/applefile", _) => Self::AppleSingle,
            ("application/mac-binhex40", _) | (_, "hqx") => Self::BinHex,
            ("application/uuencode" | "text/uuencode", _) | (_, "uue") => Self::Uuencode,
            _ => return None,
        })
    }

    /// What a compressed format grows to is taken from `room`.
    pub fn open(self, file: &Attachment, room: &mut usize) -> Option<Contents> {
        let bytes = file.bytes();
        let only =
            |file| Contents { files: vec![file], replaces_wrapper: true, ..Contents::default() };
        match self {
            Self::Message => {
                let has_fields = !crate::Header::mended(&bytes).raw().is_empty();
                has_fields.then(|| Contents { message: Some(bytes), ..Contents::default() })
            }
            Self::Tnef => tnef::open(&bytes, room),
            Self::Signed => signed::open(&bytes, &file.name),
            Self::AppleSingle => apple::single(&bytes, &file.name).map(only),
            Self::BinHex => apple::binhex(&bytes, room).map(only),
            Self::Uuencode => {
                let (rest, mut files) = uuencode::take_files(&bytes, 1);
                Some(Contents {
                    replaces_wrapper: rest.trim_ascii().is_empty(),
                    ..only(files.pop()?)
                })
            }
        }
    }
}

/// Reads a binary format from the front. Each step gives `None` if too little is left.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    /// A number of up to four bytes, the least significant first.
    fn little(&mut self, length: usize) -> Option<usize> {
        Some(self.take(length)?.iter().rfold(0, |sum, byte| sum << 8 | usize::from(*byte)))
    }

    /// Likewise with the most significant first.
    fn big(&mut self, length: usize) -> Option<usize> {
        Some(self.take(length)?.iter().fold(0, |sum, byte| sum << 8 | usize::from(*byte)))
    }
}
