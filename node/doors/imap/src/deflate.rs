//! The two directions of COMPRESS=DEFLATE (RFC 4978).
//!
//! A connection keeps only the window of what it reads. Each piece that it writes is compressed
//! afresh, since a compressor takes about 300 KiB and most connections idle. That also keeps one
//! reply from showing in the size of another.

use std::io;

use bytes::{Buf, BytesMut};
use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use super::limits;

pub struct Inflater {
    state: Decompress,
    /// What has arrived and is not inflated yet.
    pub packed: BytesMut,
}

impl Inflater {
    pub fn new(packed: BytesMut) -> Self {
        Self { state: Decompress::new(false), packed }
    }

    /// Adds at most one buffer's worth to `plain`. `false` if more must arrive first.
    pub fn inflate(&mut self, plain: &mut BytesMut) -> io::Result<bool> {
        let mut room = vec![0; limits::READ_BUFFER_BYTES];
        loop {
            let before = (self.state.total_in(), self.state.total_out());
            let status = self.state.decompress(&self.packed, &mut room, FlushDecompress::None)?;
            let taken = (self.state.total_in() - before.0) as usize;
            let made = (self.state.total_out() - before.1) as usize;
            self.packed.advance(taken);
            plain.extend_from_slice(&room[..made]);
            if made == 0 && status == Status::StreamEnd {
                return Err(io::ErrorKind::UnexpectedEof.into());
            } else if made > 0 || taken == 0 {
                return Ok(made > 0);
            }
        }
    }
}

/// Blocks that end on a whole byte and refer to nothing before them, so they can follow any others.
pub fn deflate(plain: &[u8]) -> io::Result<Vec<u8>> {
    let mut state = Compress::new(Compression::new(2), false);
    let mut packed = Vec::new();
    loop {
        let rest = &plain[state.total_in() as usize..];
        packed.reserve(rest.len() + 1024);
        state.compress_vec(rest, &mut packed, FlushCompress::Sync)?;
        if state.total_in() as usize == plain.len() && packed.len() < packed.capacity() {
            return Ok(packed);
        }
    }
}
