//! The most that three copies on one disk allow: no network, no hash, and one sync a copy.

use std::fs;

use ringbox_tests::measure::{Payloads, Until, drive, write_synced_copies};

use crate::files::LARGE_BYTES;
use crate::meter::{Figures, Meter};
use crate::plan::Work;

const COPIES: usize = 3;

pub async fn run(work: &Work, meter: &Meter) -> Figures {
    let folder = tempfile::Builder::new().prefix("ringbox-bench-disk-").tempdir().unwrap();
    let contents = Payloads::new(work.name, LARGE_BYTES);
    let write = async |(): &mut (), _| write_synced_copies(folder.path(), COPIES, contents.get(0));
    let figures = meter.measure(drive(&mut [()], Until::Count(1), write)).await;
    for copy in 0..COPIES {
        let stored = fs::read(folder.path().join(copy.to_string())).unwrap();
        assert!(stored == contents.get(0), "copy {copy} has other bytes");
    }
    figures
}
