//! Wall clocks that are wrong and jump, on all nodes at once.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use ringbox_tests::mail_rig::{Smtp, letter, listing};
use ringbox_tests::{Api, Node, Ring, RingBuilder, User, eventually, run};
use serde_json::{Value, json};
use tokio::time::sleep;

use super::rollbacks::has_problem;

const DAY: SignedDuration = SignedDuration::from_hours(24);
const LOCK: &str = "<lockinfo xmlns='DAV:'><lockscope><exclusive/></lockscope>\
                    <locktype><write/></locktype></lockinfo>";

#[derive(Clone, Copy)]
enum Date {
    Unset,
    Right,
    FarAhead,
}

impl Date {
    /// What it is ahead of the true date.
    fn offset(self) -> SignedDuration {
        match self {
            Self::Unset => (Timestamp::UNIX_EPOCH + DAY).duration_since(Timestamp::now()),
            Self::Right => SignedDuration::ZERO,
            Self::FarAhead => DAY * 5000,
        }
    }
}

/// The wall clock of some nodes, from their next start on.
struct Clock(PathBuf);

impl Clock {
    fn of(ring: &Ring, nodes: &[Node], date: Date) -> Self {
        let library =
            format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
        let clock = Self(ring.folder().join("offset"));
        clock.set(date);
        for node in nodes {
            node.set_env("LD_PRELOAD", &library);
            node.set_env("FAKETIME_TIMESTAMP_FILE", clock.0.to_str().unwrap());
            node.set_env("FAKETIME_CACHE_DURATION", "1");
            node.set_env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        }
        clock
    }

    fn set(&self, date: Date) {
        let draft = self.0.with_extension("draft");
        fs::write(&draft, format!("{:+}", date.offset().as_secs())).unwrap();
        fs::rename(draft, &self.0).unwrap();
    }

    /// Returns once faketime has read the file again, and replies are dated by it if it is set.
    async fn jump(&self, ring: &Ring, date: Date) {
        self.set(date);
        sleep(Duration::from_secs(2)).await;
        let year = (Timestamp::now() + date.offset()).strftime("%Y").to_string();
        for node in ring.running().iter().filter(|_| !matches!(date, Date::Unset)) {
            eventually("the clock to jump", || async {
                let reply = node.anonymous().at_root("GET", "/healthz").await;
                reply.header("date").is_some_and(|date| date.contains(&year))
            })
            .await;
        }
    }
}

fn builder(nodes: usize) -> RingBuilder {
    Ring::builder(nodes)
        .mail_ports()
        .set("storage.sweep_every", "200ms")
        .set("mail.first_retry", "1s")
}

fn time(value: &Value) -> Timestamp {
    value.as_str().unwrap().parse().unwrap()
}

#[track_caller]
fn assert_about(value: &Value, from_now: SignedDuration) {
    let apart = time(value).duration_since(Timestamp::now() + from_now).abs();
    assert!(apart < SignedDuration::from_mins(20), "{value} is not {from_now:#} from now");
}

async fn queue(api: &Api) -> Value {
    api.get("/admin/queue").await.expect(200).json()["messages"].clone()
}

/// One of each thing that ends by age, none of which is due for hours.
struct Perishables {
    ada: User,
    admin: User,
    upload: String,
}

impl Perishables {
    async fn make(ring: &Ring) -> Self {
        let (a, ada, admin) = (ring.node("a"), ring.sign_up("ada").await, ring.admin().await);
        let api = a.api(&ada);
        for name in ["deleted", "edited", "locked"] {
            api.put(&format!("/files/{name}")).body("first").await.expect(201);
        }
        api.delete("/files/deleted").await.expect(204);
        api.put("/files/edited").body("second").await.expect(200);
        api.at_root("LOCK", "/dav/locked")
            .header("timeout", "Infinite")
            .body(LOCK)
            .await
            .expect(200);
        let start = api.post("/uploads").header("tus-resumable", "1.0.0");
        let start = start.header("upload-length", "9").header("upload-metadata", "path L3Vw");
        let upload = start.await.expect(201).header("location").unwrap().to_owned();
        a.api(&admin).post("/admin/invitations").json(json!({})).await.expect(201);
        let mut smtp = Smtp::signed_in(&a, &ada).await;
        smtp.send(&ada.address(), &["bob@far.test"], &letter(&ada.address(), "waits")).await;
        Self { ada, admin, upload }
    }

    /// Also that mail is still tried, which shows that the jobs have looked at the clock.
    async fn check(&self, node: &Node) {
        let (api, admin) = (node.api(&self.ada), node.api(&self.admin));
        let waiting = queue(&admin).await[0].clone();
        let retry = format!("/admin/queue/{}/retry", waiting["id"].as_str().expect("it bounced"));
        eventually("another attempt", || async {
            admin.post(&retry).await.expect(202);
            queue(&admin).await[0]["attempts"].as_u64() > waiting["attempts"].as_u64()
        })
        .await;
        sleep(ringbox_proto::limits::drive::CLEANUP_EVERY + Duration::from_millis(200)).await;

        assert!(listing(&api, "INBOX").await.is_empty(), "a bounce has come");
        assert_eq!(api.get("/trash").await.expect(200).json()["items"][0]["name"], "deleted");
        assert_eq!(api.get("/versions/edited").await.expect(200).json()["versions"][0]["size"], 5);
        api.put("/files/locked").body("second").await.expect(423);
        api.at_root("HEAD", &self.upload).header("tus-resumable", "1.0.0").await.expect(200);
        let invitations = admin.get("/admin/invitations").await.expect(200).json();
        assert_eq!(invitations["invitations"].as_array().unwrap().len(), 1);
    }

    async fn check_dates(&self, node: &Node) {
        let (api, admin) = (node.api(&self.ada), node.api(&self.admin));
        assert_about(&api.get("/trash").await.json()["items"][0]["expires"], DAY * 30);
        assert_about(&api.get("/versions/edited").await.json()["versions"][0]["expires"], DAY * 30);
        assert_about(&queue(&admin).await[0]["queued"], SignedDuration::ZERO);
        let name = format!("/files/{}", rand::random::<u64>());
        let written = api.put(&name).body("new").await.expect(201).json();
        assert_about(&written["modified"], SignedDuration::ZERO);
    }
}

fn wrong_clocks(ring: &Ring, status: &Value) -> usize {
    ring.nodes().iter().filter(|it| has_problem(status, "clock_wrong", it.name())).count()
}

#[tokio::test]
#[ignore = "needs Debian's faketime"]
async fn a_ring_that_boots_in_1970_ages_nothing_when_its_clocks_are_corrected() {
    let ring = builder(3).build();
    let clock = Clock::of(&ring, &ring.nodes(), Date::Unset);
    ring.start_all().await;
    let (things, b) = (Perishables::make(&ring).await, ring.node("b"));
    let unset = ring.status().await;

    clock.jump(&ring, Date::Right).await;
    things.check(&b).await;
    things.check_dates(&b).await;
    assert_eq!(wrong_clocks(&ring, &unset), 3);
    ring.wait_status("right clocks", |status| wrong_clocks(&ring, status) == 0).await;

    // A link ends on its date, though the ring's own count is decades behind that.
    let (api, soon) = (b.api(&things.ada), Timestamp::now() + SignedDuration::from_secs(4));
    let link = api.post("/shares").json(json!({"path": "/edited", "expires": soon})).await;
    let route = format!("/public/{}", link.expect(201).json()["token"].as_str().unwrap());
    eventually("the link to end", || async { b.anonymous().get(&route).await.status == 404 }).await;
    assert!(Timestamp::now() + SignedDuration::from_secs(1) >= soon);
}

#[tokio::test]
#[ignore = "needs Debian's faketime"]
async fn jumps_of_all_clocks_either_way_age_nothing_whether_the_ring_runs_or_is_off() {
    let ring = builder(3).build();
    let clock = Clock::of(&ring, &ring.nodes(), Date::Right);
    ring.start_all().await;
    let (things, b) = (Perishables::make(&ring).await, ring.node("b"));
    let dated = json!({"path": "/edited", "expires": Timestamp::now() + DAY});
    let link = b.api(&things.ada).post("/shares").json(dated).await.expect(201).json();
    let route = format!("/public/{}", link["token"].as_str().unwrap());

    clock.jump(&ring, Date::FarAhead).await;
    things.check(&b).await;
    ring.wait_status("wrong clocks", |status| wrong_clocks(&ring, status) == 3).await;
    clock.jump(&ring, Date::Right).await;
    for date in [Date::Unset, Date::FarAhead, Date::Right] {
        ring.kill_all();
        clock.set(date);
        ring.start_all().await;
        things.check(&b).await;
    }
    things.check_dates(&b).await;
    b.anonymous().get(&route).await.expect(200);
}

#[tokio::test]
#[ignore = "needs Debian's faketime"]
async fn what_falls_due_after_a_jump_back_is_not_put_off() {
    let ring = builder(1).set("drive.keep_trash", "5s").set("mail.give_up_after", "5s").build();
    let (a, clock) = (ring.node("a"), Clock::of(&ring, &ring.nodes(), Date::FarAhead));
    a.start().await;
    let ada = ring.sign_up("ada").await;
    let api = a.api(&ada);
    api.put("/files/deleted").body("bytes").await.expect(201);
    api.put("/files/locked").body("bytes").await.expect(201);
    let mut smtp = Smtp::signed_in(&a, &ada).await;
    smtp.send(&ada.address(), &["bob@far.test"], &letter(&ada.address(), "waits")).await;
    api.delete("/files/deleted").await.expect(204);
    api.at_root("LOCK", "/dav/locked").header("timeout", "Second-5").body(LOCK).await.expect(200);

    clock.jump(&ring, Date::Unset).await;
    eventually("the trash to expire, the lock to end and the mail to bounce", || async {
        api.get("/trash").await.expect(200).json()["items"] == json!([])
            && api.put("/files/locked").body("more").await.status == 200
            && listing(&api, "INBOX").await.len() == 1
    })
    .await;
}

#[tokio::test]
#[ignore = "needs Debian's faketime"]
async fn the_one_clock_that_is_wrong_is_named() {
    let ring = Ring::builder(3).build();
    let clock = Clock::of(&ring, &[ring.node("b")], Date::FarAhead);
    ring.start_all().await;
    let only_b = |it: &Value| wrong_clocks(&ring, it) == 1 && has_problem(it, "clock_wrong", "b");
    let status = ring.wait_status("the clock of b", only_b).await;
    assert!(status["problems"].to_string().contains("days ahead"), "{status}");
    clock.set(Date::Right);
    ring.wait_status("right clocks", |status| wrong_clocks(&ring, status) == 0).await;
}

#[tokio::test]
#[ignore = "needs Debian's faketime"]
async fn deadlines_keep_their_distance_in_a_ring_that_is_restored_under_another_date() {
    let (old, place) = (builder(1).build(), tempfile::tempdir().unwrap());
    let clock = Clock::of(&old, &old.nodes(), Date::Unset);
    old.start_all().await;
    let things = Perishables::make(&old).await;
    clock.jump(&old, Date::Right).await;
    let folder = place.path().join("backup");
    run(&mut old.node_command(&["backup", folder.to_str().unwrap()]), b"").await.expect(0);
    drop(old);

    let ring = builder(1).start().await;
    run(&mut ring.node_command(&["restore", folder.to_str().unwrap()]), b"").await.expect(0);
    things.check(&ring.node("a")).await;
    things.check_dates(&ring.node("a")).await;
}

#[tokio::test]
#[ignore = "needs Debian's faketime, and release 1, which is built from git's history"]
async fn the_deadlines_of_release_1_keep_their_meaning_through_an_upgrade() {
    let ring = builder(3).build();
    let clock = Clock::of(&ring, &ring.nodes(), Date::Right);
    ring.nodes().iter().for_each(|node| node.run_release(Some(1)));
    ring.start_all().await;
    let (things, a) = (Perishables::make(&ring).await, ring.node("a"));
    let trash = a.api(&things.ada).get("/trash").await.json();
    for node in ring.nodes() {
        node.run_release(None);
        node.restart().await;
        assert_eq!(a.api(&things.ada).get("/trash").await.expect(200).json(), trash);
    }
    ring.wait_status("the end of the upgrade", |status| status["feature_level"] == 2).await;
    things.check(&a).await;
    clock.jump(&ring, Date::FarAhead).await;
    things.check(&a).await;
}

#[tokio::test]
#[ignore = "needs Debian's faketime, and release 1, which is built from git's history"]
async fn mail_that_release_1_put_off_to_a_wrong_future_is_tried_again() {
    let ring = builder(1).set("mail.first_retry", "1h").build();
    let (a, clock) = (ring.node("a"), Clock::of(&ring, &ring.nodes(), Date::FarAhead));
    a.run_release(Some(1));
    a.start().await;
    let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
    let mut smtp = Smtp::signed_in(&a, &ada).await;
    smtp.send(&ada.address(), &["bob@far.test"], &letter(&ada.address(), "waits")).await;
    a.api(&ada).at_root("LOCK", "/dav/locked").body(LOCK).await.expect(201);
    let attempts = async || queue(&a.api(&admin)).await[0]["attempts"].clone();
    eventually("the first attempt", || async { attempts().await == 1 }).await;

    a.kill();
    clock.set(Date::Right);
    a.run_release(None);
    a.start().await;
    eventually("the second attempt", || async { attempts().await == 2 }).await;
    assert_about(&queue(&a.api(&admin)).await[0]["queued"], SignedDuration::ZERO);
    a.api(&ada).put("/files/locked").body("free").await.expect(200);
}
