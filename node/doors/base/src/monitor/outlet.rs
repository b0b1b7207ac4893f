//! The standard output or error, behind a queue, so that a reader who stops holds nobody up.
//!
//! A thread of its own does the writing. When the queue is full the oldest lines are dropped, so
//! that the last ones before an exit are among those kept.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use ringbox_proto::limits::log::{LAST_WAIT, QUEUE_BYTES};
use rustix::io::Errno;

/// Up to this size, a write to a pipe is not mixed with those of others.
const BATCH_BYTES: usize = 4096;
/// The rest before another try, where the parent process has made the descriptor non-blocking.
const FULL_PAUSE: Duration = Duration::from_millis(20);

/// Each write to it is one line, which is kept or dropped whole.
#[derive(Default)]
pub struct Outlet {
    queue: Mutex<Queue>,
    filled: Condvar,
    emptied: Condvar,
}

#[derive(Default)]
struct Queue {
    lines: VecDeque<Vec<u8>>,
    bytes: usize,
    /// The thread has taken lines, and has not finished with them.
    is_writing: bool,
    dropped: u64,
}

impl Outlet {
    pub fn start(file: impl AsFd + Send + 'static) -> io::Result<Arc<Self>> {
        let outlet = Arc::new(Self::default());
        let own = outlet.clone();
        thread::Builder::new().name("outlet".into()).spawn(move || own.pour(file))?;
        Ok(outlet)
    }

    /// Never waits for the reader.
    pub fn push(&self, line: Vec<u8>) {
        let mut queue = self.queue.lock();
        while queue.bytes + line.len() > QUEUE_BYTES
            && let Some(oldest) = queue.lines.pop_front()
        {
            queue.bytes -= oldest.len();
            queue.dropped += 1;
        }
        queue.bytes += line.len();
        queue.lines.push_back(line);
        self.filled.notify_one();
    }

    /// The lines that were never written, since the process started.
    pub fn dropped(&self) -> u64 {
        self.queue.lock().dropped
    }

    pub fn is_drained(&self) -> bool {
        self.queue.lock().is_drained()
    }

    /// Blocks until every line has been written, or the reader has had its time.
    pub fn drain(&self) {
        let (mut queue, deadline) = (self.queue.lock(), Instant::now() + LAST_WAIT);
        self.emptied.wait_while_until(&mut queue, |queue| !queue.is_drained(), deadline);
    }

    fn pour(&self, file: impl AsFd) {
        let mut reported = 0;
        loop {
            let (batch, lines) = self.next_batch();
            let is_written = write_all(&file, &batch).is_ok();
            let mut queue = self.queue.lock();
            if !is_written {
                queue.dropped += lines;
            } else if queue.dropped > reported && queue.bytes <= QUEUE_BYTES / 2 {
                let count = queue.dropped - std::mem::replace(&mut reported, queue.dropped);
                drop(queue);
                tracing::warn!("{count} log lines were dropped, since they were not being read");
            }
        }
    }

    fn next_batch(&self) -> (Vec<u8>, u64) {
        let mut queue = self.queue.lock();
        queue.is_writing = false;
        while queue.lines.is_empty() {
            self.emptied.notify_all();
            self.filled.wait(&mut queue);
        }
        let (mut batch, mut lines) = (Vec::new(), 0);
        while let Some(line) =
            queue.lines.pop_front_if(|line| lines == 0 || batch.len() + line.len() <= BATCH_BYTES)
        {
            batch.extend(line);
            lines += 1;
        }
        queue.bytes -= batch.len();
        queue.is_writing = true;
        (batch, lines)
    }
}

impl Queue {
    fn is_drained(&self) -> bool {
        self.lines.is_empty() && !self.is_writing
    }
}

impl Write for &Outlet {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(line.to_vec());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes to the descriptor itself, since a stuck write through `std` would keep its lock.
fn write_all(file: impl AsFd, mut bytes: &[u8]) -> Result<(), Errno> {
    while !bytes.is_empty() {
        match rustix::io::write(&file, bytes) {
            Ok(0) => return Err(Errno::IO),
            Ok(written) => bytes = &bytes[written..],
            Err(Errno::INTR) => {}
            Err(Errno::AGAIN) => thread::sleep(FULL_PAUSE),
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
