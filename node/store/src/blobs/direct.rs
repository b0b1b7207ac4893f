//! Writing a file past the kernel's cache. That costs far less CPU than writing through it, and
//! leaves the cache to what is being read.

use std::fs::File;
use std::io::{self, Write};

use memmap2::{Advice, MmapMut};
use parking_lot::Mutex;
use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};

/// The address, the offset and the length of a direct write must all be multiples of the disk's
/// block size.
const BLOCK_BYTES: usize = 4096;
/// One huge page. Out of small pages a write is hundreds of segments, which halves a disk's speed.
const WRITE_BYTES: usize = 2 << 20;
/// Less than this is not worth a wait of its own for the disk.
const LEAST_BYTES: usize = 256 << 10;
const KEPT_BUFFERS: usize = 4;

/// Keeps its buffers from one write to the next, since the kernel clears each new huge page, and
/// that costs more than hashing the chunk.
#[derive(Default)]
pub(super) struct DirectWriter {
    buffers: Mutex<Vec<MmapMut>>,
}

impl DirectWriter {
    /// Writes the start of `data` to an empty file, and gives the rest: the part of a block at the
    /// end, or all of it if the file system takes no direct writes.
    pub fn write_blocks<'a>(&self, mut file: &File, mut data: &'a [u8]) -> io::Result<&'a [u8]> {
        let flags = fcntl_getfl(file)?;
        if data.len() < LEAST_BYTES || fcntl_setfl(file, flags | OFlags::DIRECT).is_err() {
            return Ok(data);
        }
        let mut memory = self.take_buffer()?;
        let start = (WRITE_BYTES - memory.as_ptr() as usize % WRITE_BYTES) % WRITE_BYTES;
        while data.len() >= BLOCK_BYTES {
            let buffer =
                &mut memory[start..][..WRITE_BYTES.min(data.len() / BLOCK_BYTES * BLOCK_BYTES)];
            buffer.copy_from_slice(&data[..buffer.len()]);
            match file.write(buffer) {
                Ok(written @ 1..) => data = &data[written..],
                // Ordinary writes then either work, or name the cause.
                _ => break,
            }
        }
        self.keep_buffer(memory);
        fcntl_setfl(file, flags)?;
        Ok(data)
    }

    pub fn release_buffers(&self) {
        self.buffers.lock().clear();
    }

    /// Twice the size of a write, so that a huge page lies somewhere in it.
    fn take_buffer(&self) -> io::Result<MmapMut> {
        if let Some(memory) = self.buffers.lock().pop() {
            return Ok(memory);
        }
        let memory = MmapMut::map_anon(2 * WRITE_BYTES)?;
        let _ = memory.advise(Advice::HugePage);
        Ok(memory)
    }

    fn keep_buffer(&self, memory: MmapMut) {
        let mut buffers = self.buffers.lock();
        if buffers.len() < KEPT_BUFFERS {
            buffers.push(memory);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_of_any_length_gets_exactly_its_bytes() {
        let path = std::env::temp_dir().join(uuid::Uuid::new_v4().to_string());
        let (writer, most) = (DirectWriter::default(), 2 * WRITE_BYTES + BLOCK_BYTES + 1);
        for length in [most, 0, 1, LEAST_BYTES, LEAST_BYTES + 1, WRITE_BYTES, most - 1] {
            let data: Vec<u8> = rand::random_iter().take(length).collect();
            let mut file = File::create(&path).unwrap();
            let rest = writer.write_blocks(&file, &data).unwrap();
            file.write_all(rest).unwrap();
            assert!(std::fs::read(&path).unwrap() == data, "{length} bytes");
        }
        std::fs::remove_file(path).unwrap();
    }
}
