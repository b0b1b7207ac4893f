//! Unpacks zip and gzip, within one bound for all the files of a message.

use std::io::Read;

use flate2::bufread::{DeflateDecoder, GzDecoder};
use rawzip::{CompressionMethod, ZipArchive};

use super::{Unreadable, limits};

#[derive(Default)]
pub struct Files {
    pub unpacked: Vec<Vec<u8>>,
}

impl Files {
    pub fn add(&mut self, file: &[u8]) -> Result<(), Unreadable> {
        match file {
            // This ignores what follows the stream, where some senders put a line end.
            [0x1f, 0x8b, ..] => self.read(GzDecoder::new(file)),
            [b'P', b'K', 3, 4, ..] => self.unzip(file),
            plain => self.read(plain),
        }
    }

    fn unzip(&mut self, file: &[u8]) -> Result<(), Unreadable> {
        let archive = ZipArchive::from_slice(file).map_err(damaged)?;
        let mut entries = archive.entries();
        while let Some(listed) = entries.next_entry().map_err(damaged)? {
            if listed.is_dir() {
                continue;
            }
            let entry = archive.get_entry(listed.wayfinder()).map_err(damaged)?;
            match listed.compression_method() {
                CompressionMethod::STORE => self.read(entry.verifying_reader(entry.data()))?,
                _ => self.read(entry.verifying_reader(DeflateDecoder::new(entry.data())))?,
            }
        }
        Ok(())
    }

    fn read(&mut self, file: impl Read) -> Result<(), Unreadable> {
        let room = limits::UNPACKED_BYTES - self.unpacked.iter().map(Vec::len).sum::<usize>();
        let mut bytes = Vec::new();
        file.take(room as u64 + 1).read_to_end(&mut bytes).map_err(damaged)?;
        if bytes.len() > room || self.unpacked.len() == limits::FILES {
            return Err(Unreadable::TooLarge);
        }
        self.unpacked.push(bytes);
        Ok(())
    }
}

fn damaged(error: impl ToString) -> Unreadable {
    Unreadable::Packing(error.to_string())
}
