//! The disk itself, as ordinary programs see it.

use std::process::Stdio;

use ringbox_tests::network::in_private;
use ringbox_tests::{eventually, run};
use tokio::process::Command;

use super::{Disk, Sickness};

fn shell(disk: &Disk, script: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", script, "sh"]).arg(&disk.path).env("LC_ALL", "C").stdin(Stdio::null());
    shell
}

#[tokio::test]
#[ignore = "needs FUSE, and leave to make namespaces"]
async fn a_sick_disk_fails_or_hangs_until_it_is_healed_and_its_users_can_be_killed() {
    const WRITE: &str = "exec dd if=/dev/zero of=$1/file count=1 conv=fsync";
    in_private(async {
        let folder = tempfile::tempdir().unwrap();
        for sickness in Sickness::ALL {
            let disk = Disk::blank(&folder.path().join(format!("{sickness:?}")));
            disk.sicken(sickness);
            let error = match sickness {
                Sickness::Hung | Sickness::Frozen => {
                    let has_waiting = || async { !disk.drive.state().waiting.is_empty() };
                    let mut killed = shell(&disk, WRITE).spawn().unwrap();
                    eventually("a request that hangs", has_waiting).await;
                    killed.kill().await.unwrap();
                    let mut patient = shell(&disk, WRITE).stderr(Stdio::null()).spawn().unwrap();
                    eventually("another request that hangs", has_waiting).await;
                    disk.heal();
                    assert!(patient.wait().await.unwrap().success());
                    continue;
                }
                Sickness::ReadOnly => "Read-only file system",
                Sickness::NoInodes => {
                    let free = run(&mut shell(&disk, "stat -f -c %d $1"), b"").await.expect(0);
                    assert_eq!(free.stdout, "0\n");
                    "No space left"
                }
                _ => "Input/output error",
            };
            run(&mut shell(&disk, WRITE), b"").await.expect(1).says(error);
            disk.heal();
            run(&mut shell(&disk, WRITE), b"").await.expect(0);
        }
    })
    .await;
}
