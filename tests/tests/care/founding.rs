//! `found` and `join`, one name for the ring, and the floating address.

use std::fs;
use std::path::Path;

use ringbox_tests::mail_rig::{letter, source_with};
use ringbox_tests::network::in_private;
use ringbox_tests::{ADMIN_PASSWORD, Outcome, eventually, run};
use serde_json::json;
use tokio::process::Command;

use super::machines::{Daemon, Lan, PUBLIC_NAME, settled, shell};

async fn curl(lan: &Lan, args: &[&str], input: &str) -> Outcome {
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--show-error", "--fail", "--noproxy", "*", "--connect-timeout", "5"]);
    curl.args(["--user", &format!("admin:{ADMIN_PASSWORD}"), "--cacert"]).arg(lan.path("ca.pem"));
    run(curl.args(args), input.as_bytes()).await
}

/// Sends a message by submission and finds it by IMAPS, both under the ring's name.
async fn mail_goes_round(lan: &Lan, subject: &str) {
    let (own, submission) = ("admin@example.test", format!("smtp://{PUBLIC_NAME}:587"));
    let sending = ["--ssl-reqd", &submission, "--mail-from", own, "--mail-rcpt", own, "-T", "-"];
    curl(lan, &sending, &letter(own, subject)).await.expect(0);
    let search =
        [&format!("imaps://{PUBLIC_NAME}/INBOX"), "-X", &format!("SEARCH SUBJECT {subject}")];
    eventually("the message", || async {
        curl(lan, &search, "").await.expect(0).stdout.contains(char::is_numeric)
    })
    .await;
}

#[tokio::test]
#[ignore = "needs namespaces, keepalived and curl"]
async fn one_command_on_each_machine_gives_a_ring_that_outlives_one_under_its_name() {
    in_private(async {
        let lan = Lan::new("10.9.0.10");
        let mut nodes = lan.ring().await.map(Some);
        // keepalived drops its groups before each check, and a user namespace has none to drop.
        let no_groups = lan.path("no-groups.so");
        shell(&format!(
            "echo 'int setgroups() {{ return 0; }}' | cc -shared -x c - -o {}",
            no_groups.display()
        ));
        let mut keepers = Vec::new();
        for machine in 1..=3 {
            let settings = lan.run(machine, &["keepalived", "10.9.0.10"]).await.expect(0).stdout;
            let file = |ending: &str| lan.path(&format!("keepalived{machine}.{ending}"));
            fs::write(file("conf"), settings).unwrap();
            let mut keepalived = lan.on(machine, Path::new("/usr/sbin/keepalived"));
            keepalived
                .args(["--dont-fork", "--log-console", "--no-syslog", "--vrrp", "-f"])
                .arg(file("conf"));
            keepalived.arg("--pid").arg(file("pid")).arg("--vrrp_pid").arg(file("vrrp"));
            keepers.push(Daemon::start(keepalived.env("LD_PRELOAD", &no_groups), file("log")));
            // The first to start takes the address, and keeps it.
            keepers[0].says("Entering MASTER STATE").await;
        }
        let is_ready = || async {
            lan.api(PUBLIC_NAME)
                .at_root("GET", "/readyz")
                .try_send()
                .await
                .is_ok_and(|it| it.status == 200)
        };
        eventually("the ring under its name", is_ready).await;
        let (user, admin) = lan.admin(PUBLIC_NAME).await;
        settled(&admin, 3).await;
        admin
            .request("PATCH", "/admin/settings")
            .json(json!({"alerts.after": "3s"}))
            .await
            .expect(200);
        admin.put("/files/kept").body("from before").await.expect(201);
        let share = admin.post("/shares").json(json!({"path": "/kept"})).await.expect(201).json();
        assert!(
            share["link"].as_str().unwrap().starts_with(&format!("https://{PUBLIC_NAME}/")),
            "{share}"
        );
        mail_goes_round(&lan, "before").await;
        let url = format!("http://{PUBLIC_NAME}/dav/kept");
        let plain = ringbox_tests::http_client(None).get(&url).send().await.unwrap();
        assert_eq!(plain.headers()["location"], url.replace("http:", "https:"));
        let version = ["-o", "/dev/null", "-w", "%{http_version}", &url.replace("http:", "https:")];
        assert_eq!(curl(&lan, &version, "").await.expect(0).stdout, "2");

        // The machine stays on, so it is the check of readiness that moves the address.
        nodes[0] = None;
        eventually("another node under the name", is_ready).await;
        let admin = lan.api(PUBLIC_NAME).with_token(&user.token);
        source_with(&admin, "INBOX", "Node a ").await;
        assert_eq!(admin.get("/files/kept").await.expect(200).text(), "from before");
        mail_goes_round(&lan, "after").await;
        let doctor = lan.cli(PUBLIC_NAME, &user).run(&["doctor"]).await.expect(1);
        assert!(doctor.stdout.contains("Node a "), "{doctor:?}");
    })
    .await;
}

#[tokio::test]
#[ignore = "needs namespaces"]
async fn the_founder_is_a_node_like_any_other_and_an_invitation_is_good_once() {
    in_private(async {
        let lan = Lan::new("10.9.0.12");
        let [first, second, third] = lan.ring().await;
        let (_, admin) = lan.admin(PUBLIC_NAME).await;
        admin.put("/files/kept").body("the only copy").await.expect(201);
        settled(&admin, 3).await;
        let used = first.invitation_after("one copy").await;
        let thirds = second.invitation_after("two machines").await;
        drop(second);
        let second = lan.start(2, &["join", &used]);
        second.says("Ready: node b").await;

        let (_, admin) = lan.admin(PUBLIC_NAME).await;
        settled(&admin, 3).await;
        drop(first);
        lan.run(1, &["found", "--host", "10.9.0.99"])
            .await
            .expect(1)
            .says("holds node a at 10.9.0.11");
        fs::write(lan.path("m1/data/meta.db"), [7; 8192]).unwrap();
        shell(&format!("rm -f {}-*", lan.path("m1/data/meta.db").display()));
        let first = lan.start(1, &["found", "--host", "10.9.0.11"]);
        first.says("This ring has 3 machines").await;
        settled(&admin, 3).await;

        drop(first);
        fs::remove_dir_all(lan.path("m1")).unwrap();
        lan.run(1, &["join", &thirds]).await.expect(1).says("has been used");
        lan.run(1, &["join", &used[..used.len() - 2]]).await.expect(1).says("cut short");
        let word =
            admin.post("/admin/nodes/invitations").await.expect(201).json()["invitation"].take();
        let word = word.as_str().unwrap();
        lan.run(1, &["join", word, "--host", "10.9.0.77"])
            .await
            .expect(1)
            .says("not an address of this machine");
        let first = lan.start(1, &["join", word, "--host", "10.9.0.11"]);
        first.says("Ready: node a").await;
        settled(&admin, 3).await;
        drop(third);
        let (_, founder) = lan.admin("10.9.0.11").await;
        assert_eq!(founder.get("/files/kept").await.expect(200).text(), "the only copy");
    })
    .await;
}
