//! Dated and encrypted backups, in a folder and in Garage, and restores of a part.

use std::fs;
use std::process::Command;

use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Internet, Manner, Smtp, letter, listing};
use ringbox_tests::network::{in_private, succeed};
use ringbox_tests::{Outcome, Ring, eventually, random_bytes, reserve_ports, run};
use serde_json::json;

use super::machines::Daemon;

const PASSWORD: &str = "written down elsewhere";
const KEY_ID: &str = "GK0123456789abcdef01234567";
const KEY: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

async fn operate(ring: &Ring, args: &[&str], password: &str) -> Outcome {
    let mut command = ring.node_command(args);
    command.env("RINGBOX_BACKUP_PASSWORD", password).env("AWS_REGION", "garage");
    run(command.env("AWS_ACCESS_KEY_ID", KEY_ID).env("AWS_SECRET_ACCESS_KEY", KEY), b"").await
}

async fn snapshots(ring: &Ring, place: &str) -> Vec<String> {
    let listed = operate(ring, &["backups", place, "--json"], PASSWORD).await.expect(0).json();
    listed["snapshots"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["id"].as_str().unwrap().to_owned())
        .collect()
}

#[tokio::test]
async fn snapshots_are_dated_encrypted_and_pruned_and_a_part_comes_back_beside_what_is_there() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let (ada, large) = (ring.sign_up("ada").await, random_bytes(1, 3 << 20));
    let api = ring.node(0).api(&ada);
    api.put("/files/tax/large").query("parents", true).body(large.clone()).await.expect(201);
    api.put("/files/tax/note.txt").body("a telltale first draft").await.expect(201);
    api.put("/files/other").body("not asked for").await.expect(201);
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    imap.append("INBOX (\\Deleted)", letter("bob@elsewhere.test", "telltale")).await;
    // What a first backup leaves that is killed in its first write.
    fs::create_dir(ring.folder().join("vault")).unwrap();
    fs::write(ring.folder().join("vault/FORMAT"), "").unwrap();
    let back_up =
        || async { operate(&ring, &["backup", "vault", "--keep", "2"], PASSWORD).await.expect(0) };
    back_up().await;
    let pruned = snapshots(&ring, "vault").await.remove(0);
    back_up().await.says("0 chunks were new");

    api.delete("/files/tax/large").await.expect(204);
    api.delete("/files/other").await.expect(204);
    api.put("/files/tax/note.txt").body("rewritten").await;
    imap.ok("EXPUNGE").await;
    back_up().await;
    let kept = snapshots(&ring, "vault").await;
    assert!(kept.len() == 2 && !kept.contains(&pruned), "{kept:?}");
    for file in walkdir::WalkDir::new(ring.folder().join("vault")).into_iter().flatten() {
        let bytes = fs::read(file.path()).unwrap_or_default();
        assert!(!bytes.windows(8).any(|it| it == b"telltale" || it == &large[..8]), "{file:?}");
    }

    // A rotten key is mended from its copy. An index that cannot be read keeps its data until it can.
    let (vault, index) = (ring.folder().join("vault"), format!("snapshots/{}", kept[0]));
    let sound = fs::read(vault.join(&index)).unwrap();
    for file in ["KEY", &index, &format!("{index}.copy")] {
        fs::write(vault.join(file), "rotten").unwrap();
    }
    operate(&ring, &["backup", "vault", "--keep", "3"], PASSWORD).await.expect(1).says(&index);
    assert_eq!(fs::read(vault.join("KEY")).unwrap(), fs::read(vault.join("KEY.copy")).unwrap());
    fs::write(vault.join(&index), sound).unwrap();

    let part = ["restore", "vault", "--snapshot", &kept[0], "--account", "ada"];
    let folder = [&part[..], &["--path", "/tax"]].concat();
    operate(&ring, &folder, "a guess").await.expect(1).says("password");
    operate(&ring, &folder, "").await.expect(1).says("password");
    operate(&ring, &folder, PASSWORD).await.expect(0).says("1 added, 1 added under another name");
    operate(&ring, &folder, PASSWORD).await.expect(0).says("0 added, 0 added under another name");
    assert!(api.get("/files/tax/large").await.expect(200).body == large);
    assert_eq!(api.get("/files/tax/note.txt").await.text(), "rewritten");
    api.get("/files/other").await.expect(404);
    assert!(listing(&api, "INBOX").await.is_empty());
    operate(&ring, &[&part[..], &["--mailbox", "INBOX"]].concat(), PASSWORD)
        .await
        .expect(0)
        .says("1 added");
    assert_eq!(listing(&api, "INBOX").await[0]["subject"], "telltale");
}

#[tokio::test]
#[ignore = "needs garage"]
async fn the_ring_backs_itself_up_to_a_bucket_from_which_a_new_ring_is_restored() {
    let (ring, new) = tokio::join!(Ring::start(1), Ring::start(1));
    let (ports, folder) = (reserve_ports(), ring.folder());
    let settings = format!(
        "metadata_dir = 'meta'\ndata_dir = 'objects'\ndb_engine = 'sqlite'\nreplication_factor = 1\n\
         rpc_bind_addr = '{rpc}'\nrpc_public_addr = '{rpc}'\nrpc_secret = '{KEY}'\n\
         [s3_api]\ns3_region = 'garage'\napi_bind_addr = '{}'\n",
        ports.address(1),
        rpc = ports.address(0)
    );
    fs::write(folder.join("garage.toml"), settings).unwrap();
    let garage = |line: &str| {
        let mut command = Command::new("garage");
        command.current_dir(folder).args(["-c", "garage.toml"]).args(line.split(' '));
        command
    };
    let _server = Daemon::start(&mut garage("server"), folder.join("garage.log"));
    let ask = |line: String| async move { run(&mut garage(&line).into(), b"").await };
    eventually("Garage", || async { ask("status".into()).await.code == Some(0) }).await;
    let id = ask("node id -q".into()).await.expect(0).stdout;
    for line in [
        format!("layout assign -z home -c 1G {}", &id[..16]),
        "layout apply --version 1".into(),
        "bucket create vault".into(),
        format!("key import --yes {KEY_ID} {KEY}"),
        format!("bucket allow --read --write vault --key {KEY_ID}"),
    ] {
        ask(line).await.expect(0);
    }

    let (ada, large) = (ring.sign_up("ada").await, random_bytes(2, 2 << 20));
    ring.node(0).api(&ada).put("/files/large").body(large.clone()).await.expect(201);
    let (admin, url) = (
        ring.node(0).api(&ring.admin().await),
        format!("http://{}/vault/our ring", ports.address(1)),
    );
    let settings = json!({
        "backup.s3.url": url, "backup.s3.region": "garage", "backup.s3.access_key": KEY_ID,
        "backup.s3.secret_key": "mistyped", "backup.password": PASSWORD, "backup.keep": "1", "backup.keep_months": "0",
    });
    admin.request("PATCH", "/admin/settings").json(settings).await.expect(200);
    assert!(ring.wait_for_problem("backup_late", None).await.contains("403"));
    admin
        .request("PATCH", "/admin/settings")
        .json(json!({"backup.s3.secret_key": KEY}))
        .await
        .expect(200);
    let newest = || async {
        admin.get("/admin/backup").await.expect(200).json()["snapshots"][0]["id"]
            .as_str()
            .map(str::to_owned)
    };
    let first = eventually("the first snapshot", newest).await;
    admin.post("/admin/backup").await.expect(202);
    eventually("the next in its place", || async { newest().await.is_some_and(|it| it != first) })
        .await;

    let place = format!("s3+{url}");
    // The schedule prunes this place, so a backup by hand deletes nothing.
    eventually("the run's end", || async {
        admin.get("/admin/backup").await.json()["running_on"].is_null()
    })
    .await;
    operate(&ring, &["backup", &place], PASSWORD).await.expect(0);
    assert_eq!(snapshots(&new, &place).await.len(), 2);
    operate(&new, &["restore", &place], PASSWORD).await.expect(0);
    let ada = new.node(0).anonymous().log_in("ada", &ada.password).await;
    assert!(new.node(0).api(&ada).get("/files/large").await.expect(200).body == large);
}

#[tokio::test]
#[ignore = "needs namespaces, to mount a small disk"]
async fn a_backup_that_has_filled_its_disk_clears_what_it_left() {
    in_private(async {
        let ring = Ring::builder(1)
            .set("storage.collect_after", "1s")
            .set("storage.sweep_every", "1s")
            .start()
            .await;
        let (api, disk) =
            (ring.node(0).api(&ring.sign_up("ada").await), ring.folder().join("disk"));
        fs::create_dir(&disk).unwrap();
        succeed(Command::new("mount").args(["-t", "tmpfs", "-o", "size=6m", "tmpfs"]).arg(&disk));
        let back_up = || operate(&ring, &["backup", "disk"], "");
        back_up().await.expect(0);
        api.put("/files/large").body(random_bytes(3, 9 << 20)).await.expect(201);
        back_up().await.expect(1).says("No space");
        api.delete("/files/large").await.expect(204);
        api.delete("/trash").await.expect(204);
        eventually("the room", || async { ring.chunk_bytes() == 0 }).await;
        api.put("/files/fits").body(random_bytes(4, 3 << 20)).await.expect(201);
        back_up().await.expect(0);
        succeed(Command::new("umount").arg(&disk));
    })
    .await;
}

#[tokio::test]
async fn a_restore_holds_the_outgoing_queue_until_a_person_releases_it() {
    let internet = Internet::start().await;
    let far = internet.server("far.test", Manner::default());
    let (ring, new) = tokio::join!(Ring::builder(1).mail_ports().start(), internet.ring(1).start());
    let (ada, vault) = (ring.sign_up("ada").await, ring.folder().join("vault"));
    let mut smtp = Smtp::signed_in(&ring.node(0), &ada).await;
    smtp.send(&ada.address(), &["bob@far.test"], &letter(&ada.address(), "once")).await;
    operate(&ring, &["backup", "vault"], "").await.expect(0);
    operate(&new, &["restore", vault.to_str().unwrap()], "").await.expect(0).says("is held");

    let admin = new.node(0).api(&new.admin().await);
    let held = admin.get("/admin/queue").await.expect(200).json()["messages"][0].take();
    assert!(held["next_attempt"].is_null() && held["sending_on"].is_null(), "{held}");
    assert_eq!(far.connections(), 0);
    admin.post(&format!("/admin/queue/{}/retry", held["id"].as_str().unwrap())).await.expect(202);
    far.message_for("bob@far.test").await;

    let metrics = |node: ringbox_tests::Api| async move {
        node.at_root("GET", "/metrics").await.expect(200).text()
    };
    eventually("the count", || async {
        metrics(admin.clone()).await.contains("ringbox_smtp_deliveries_total{")
    })
    .await;
    Imap::in_inbox(&ring.node(0), &ada).await;
    let counted = metrics(ring.node(0).api(&ring.admin().await)).await;
    for line in [
        r#"smtp_messages_total{port="submission"} 1"#,
        r#"imap_commands_total{command="SELECT",status="ok"} 1"#,
    ] {
        assert!(counted.contains(line), "{line} is not in {counted}");
    }
}
