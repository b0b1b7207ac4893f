//! A power cut: all nodes stop at once, and whatever had not reached the disk is gone.
//!
//! The nodes keep their data on a file system in an image file. The image holds only what that
//! file system has written out, so a copy of it is the disk as a power cut would leave it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use ringbox_tests::{Node, Ring, eventually};

use crate::stock::{File, MIB, check_cells, check_everywhere, put_cells, under_writes};

const IMAGE_BYTES: usize = 192 * MIB;

struct Mounted(PathBuf);

impl Mounted {
    /// The options keep the kernel from writing out, for as long as it can, what nobody synced.
    fn new(image: &Path, folder: &Path) -> Self {
        fs::create_dir_all(folder).unwrap();
        let options = "loop,commit=600,data=writeback,noauto_da_alloc";
        succeed(Command::new("mount").args(["-o", options]).arg(image).arg(folder));
        Self(folder.to_owned())
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        // Lazily, since the nodes may still be running.
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

fn succeed(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// Two equal reads show that no write was in flight, so that this is the image at one instant.
fn image_at_rest(image: &Path) -> Vec<u8> {
    let mut last = fs::read(image).unwrap();
    loop {
        let next = fs::read(image).unwrap();
        if next == last {
            return next;
        }
        last = next;
    }
}

#[tokio::test]
#[ignore = "needs root, loop devices and mkfs.ext4"]
async fn a_power_cut_on_every_node_loses_nothing_that_was_acknowledged() {
    let ring = Ring::builder(3).set("storage.reserve", "1MiB").build();
    let [image, copy, data] = ["disk", "disk-after", "data"].map(|name| ring.folder().join(name));
    fs::File::create(&image).unwrap().set_len(IMAGE_BYTES as u64).unwrap();
    let whole = "lazy_itable_init=0,lazy_journal_init=0";
    succeed(Command::new("mkfs.ext4").args(["-q", "-b", "4096", "-E", whole]).arg(&image));
    let disk = Mounted::new(&image, &data);
    ring.start_all().await;
    let (ada, [a, b, c]) = (ring.sign_up("ada").await, ["a", "b", "c"].map(|name| ring.node(name)));

    let mut last_files = Vec::new();
    let cut = async {
        eventually("some writes", || async { a.api(&ada).get("/files/busy8").await.status == 200 })
            .await;
        // These are acknowledged moments before the cut, with no later sync to carry them along.
        let (large, small, ()) = tokio::join!(
            File::upload(&a, &ada, "large", 5 * MIB),
            File::upload(&b, &ada, "small", 900),
            put_cells(&c, &ada, "last"),
        );
        last_files = vec![large, small, File::upload(&c, &ada, "last", 40_000).await];
        ring.nodes().iter().for_each(Node::freeze);
        fs::write(&copy, image_at_rest(&image)).unwrap();
        ring.kill_all();
    };
    let acknowledged = under_writes(&ring, &ada, cut).await;
    drop(disk);

    let _disk = Mounted::new(&copy, &data);
    ring.start_all().await;
    acknowledged.check(&a, &ada).await;
    check_cells(&b, &ada, "last").await;
    check_everywhere(&ring, &ada, &last_files).await;
    ring.wait_settled().await;
}
