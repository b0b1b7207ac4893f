//! Other domains' MTA-STS policies, and what else needs a network of its own: IPv6 and the machine's
//! list of resolvers.

use std::fs;
use std::net::{IpAddr, Ipv6Addr};
use std::process::Command;

use ringbox_tests::mail_rig::Answer::{Say, Usual};
use ringbox_tests::mail_rig::{Authority, Manner, PolicyHost, Receiver, Resolver, Scripted, Tls};
use ringbox_tests::network::{in_private, succeed};
use ringbox_tests::{Certificate, eventually};

use super::rig::Rig;
use super::{assert_holds, put_off_with, queue_when};

/// A domain whose one mail server is `mx` under it, and which announces a policy.
struct Domain {
    server: Receiver,
    host: PolicyHost,
}

impl Domain {
    async fn start(rig: &Rig, name: &str, tls: Tls, web: Certificate) -> Self {
        let server =
            rig.internet.server(&format!("mx.{name}"), Manner { tls, ..Manner::default() });
        rig.internet.dns.mx(name, 10, &format!("mx.{name}"));
        rig.internet.dns.address(&format!("mta-sts.{name}"), server.address.ip());
        announce(rig, name, "1");
        Self { host: PolicyHost::start(server.address.ip(), web).await, server }
    }
}

fn announce(rig: &Rig, domain: &str, id: &str) {
    rig.internet.dns.remove(&format!("_mta-sts.{domain}"));
    rig.internet.dns.txt(&format!("_mta-sts.{domain}"), &format!("v=STSv1; id={id}"));
}

fn policy(mode: &str, mx: &str) -> String {
    format!("version: STSv1\r\nmode: {mode}\r\nmx: {mx}\r\nmax_age: 86400\r\n")
}

#[tokio::test]
#[ignore = "needs iproute2 and user namespaces"]
async fn a_domains_policy_binds_every_node_and_only_a_sound_one_counts() {
    in_private(async {
        let folder = tempfile::tempdir().unwrap();
        let (known, unknown) =
            (Authority::new(folder.path(), "known"), Authority::new(folder.path(), "unknown"));
        let settings = [("mail.first_retry", "1h"), ("mail.ca_file", known.file.to_str().unwrap())];
        let rig = Rig::start(3, &settings).await;
        each_mode_is_obeyed(&rig, &known, &unknown).await;
        a_policy_that_is_not_properly_served_is_none(&rig, &known, &unknown).await;
        a_policy_outlasts_its_host_and_the_node_that_fetched_it(&rig, &known).await;
    })
    .await;
}

async fn each_mode_is_obeyed(rig: &Rig, known: &Authority, unknown: &Authority) {
    let start = |authority: &Authority, host| Tls::Start(authority.issue(host));
    for (name, tls, listed, failure) in [
        ("good.test", start(known, "mx.good.test"), "*.good.test", None),
        (
            "plain.test",
            Tls::None,
            "mx.plain.test",
            Some("does not offer STARTTLS (the domain's MTA-STS"),
        ),
        ("broken.test", Tls::Broken, "mx.broken.test", Some("TLS with mx.broken.test failed (the")),
        ("own.test", start(unknown, "mx.own.test"), "mx.own.test", Some("UnknownIssuer")),
        (
            "misnamed.test",
            start(known, "other.test"),
            "mx.misnamed.test",
            Some("not valid for name"),
        ),
        ("unlisted.test", start(known, "mx.unlisted.test"), "other.test", Some("does not list")),
    ] {
        let domain = Domain::start(rig, name, tls, known.issue(&format!("mta-sts.{name}"))).await;
        let to = format!("bob@{name}");
        domain.host.serve(&policy("enforce", listed));
        rig.send_to(&to).await;
        let Some(failure) = failure else {
            assert!(domain.server.message_for(&to).await.under_tls);
            assert_eq!(domain.host.requests(), ["GET /.well-known/mta-sts.txt HTTP/1.1"]);
            continue;
        };
        let waiting = put_off_with(&rig.ring, failure).await;
        assert!(domain.server.taken().is_empty(), "{name}");
        domain.host.serve(&policy("testing", listed));
        announce(rig, name, "2");
        eventually("the message to go under the new policy", || async {
            let route = format!("/admin/queue/{}/retry", waiting["id"].as_str().unwrap());
            rig.ring.node(0).api(&rig.ring.admin().await).post(&route).await;
            !domain.server.taken().is_empty()
        })
        .await;
        rig.drained().await;
    }
    let logs = String::from_iter(rig.ring.nodes().iter().map(|node| node.log()));
    assert_holds(&logs, &["a certificate fails an MTA-STS policy in testing"]);
}

async fn a_policy_that_is_not_properly_served_is_none(
    rig: &Rig,
    known: &Authority,
    unknown: &Authority,
) {
    let (text, plain) = (policy("enforce", "other.test"), "200 OK\r\nContent-Type: text/plain");
    let large = text.clone() + &"\r\n".repeat(40_000);
    let moved = "302 Found\r\nContent-Type: text/plain\r\nLocation: /elsewhere";
    for (name, authority, head, body, requests) in [
        ("moved.test", known, moved, &text, 1),
        ("page.test", known, "200 OK\r\nContent-Type: text/html", &text, 1),
        ("large.test", known, plain, &large, 1),
        ("forged.test", unknown, plain, &text, 0),
    ] {
        let domain =
            Domain::start(rig, name, Tls::None, authority.issue(&format!("mta-sts.{name}"))).await;
        domain.host.respond(head, body);
        rig.send_to(&format!("bob@{name}")).await;
        domain.server.message_for(&format!("bob@{name}")).await;
        assert_eq!(
            (domain.host.connections(), domain.host.requests().len()),
            (1, requests),
            "{name}"
        );
    }
    rig.drained().await;
}

async fn a_policy_outlasts_its_host_and_the_node_that_fetched_it(rig: &Rig, known: &Authority) {
    let domain = Domain::start(rig, "kept.test", Tls::None, known.issue("mta-sts.kept.test")).await;
    domain.host.serve(&policy("enforce", "mx.kept.test"));
    rig.send_to("first@kept.test").await;
    put_off_with(&rig.ring, "does not offer STARTTLS").await;
    assert_eq!(domain.host.connections(), 1);

    drop(domain.host);
    rig.internet.dns.remove("_mta-sts.kept.test");
    rig.ring.kill_all();
    rig.ring.start_all().await;
    rig.ring.wait_balanced().await;
    for number in 0..5 {
        rig.send_to(&format!("{number}@kept.test")).await;
    }
    queue_when(&rig.ring, "all to be held back", |queue| {
        let is_held =
            |message: &serde_json::Value| message.to_string().contains("MTA-STS policy demands");
        queue.len() == 6 && queue.iter().all(is_held)
    })
    .await;
    assert!(domain.server.taken().is_empty());
}

#[tokio::test]
#[ignore = "needs iproute2 and user namespaces"]
async fn ip_versions_the_list_of_resolvers_and_a_private_policy_host() {
    in_private(async {
        let rig = Rig::start(1, &[("mail.first_retry", "1h")]).await;
        a_refusal_over_ipv6_is_not_final_and_a_setting_keeps_to_one_version(&rig).await;
        a_changed_list_of_resolvers_is_used(&rig).await;
        a_policy_is_not_fetched_from_a_private_address(&rig).await;
    })
    .await;
}

async fn a_refusal_over_ipv6_is_not_final_and_a_setting_keeps_to_one_version(rig: &Rig) {
    let four = rig.internet.scripted("dual.test", |heard| match heard.line {
        "RCPT TO:<later@dual.test>" => Say("451 4.7.1 later\r\n"),
        _ => Usual,
    });
    let socket = rig.internet.closed_port_at("dual.test", Ipv6Addr::LOCALHOST.into());
    let six = Scripted::start(socket, |heard| match heard.line {
        "." => Say("550 5.7.25 no PTR record\r\n"),
        _ => Usual,
    });
    rig.send_to("later@dual.test").await;
    rig.drop_when_put_off("451 4.7.1").await;
    assert_eq!(six.visits().copies.len(), 1);

    // Here IPv6 comes first.
    rig.internet.dns.address("six.test", Ipv6Addr::LOCALHOST.into());
    rig.internet.dns.mx("both.test", 10, "six.test");
    rig.internet.dns.mx("both.test", 20, "dual.test");
    rig.send_to("bob@both.test").await;
    rig.drained().await;
    assert_eq!((four.visits().copies.len(), six.visits().copies.len()), (1, 2));

    rig.restart_with("mail.outgoing_ip", "ipv4".into()).await;
    let connections = six.visits().connections;
    rig.send_to("later@dual.test").await;
    rig.drop_when_put_off("451 4.7.1").await;
    rig.send_to("bob@six.test").await;
    rig.drop_when_put_off("mail.outgoing_ip").await;
    assert_eq!(six.visits().connections, connections);

    rig.restart_with("mail.outgoing_ip", "ipv6".into()).await;
    rig.send_to("bob@dual.test").await;
    assert_holds(&rig.bounce_for("bob@dual.test").await, &["Status: 5.7.25"]);
    assert_eq!(four.visits().copies.len(), 1);
    rig.ring.set("mail.outgoing_ip", "both");
}

async fn a_changed_list_of_resolvers_is_used(rig: &Rig) {
    let server = rig.internet.server("moved.test", Manner::default());
    let old = Resolver::start("127.0.0.53:53".parse().unwrap()).await;
    let new = Resolver::start("127.0.0.54:53".parse().unwrap()).await;
    old.fail("moved.test");
    new.address("moved.test", server.address.ip());
    // The mount is seen only in this test's namespace.
    let list = rig.ring.folder().join("resolv.conf");
    fs::write(&list, "nameserver 127.0.0.53\n").unwrap();
    succeed(Command::new("mount").arg("--bind").arg(&list).arg("/etc/resolv.conf"));
    let own = rig.ring.config()["mail"]["dns"].clone();
    rig.restart_with("mail.dns", "system".into()).await;

    rig.send_to("bob@moved.test").await;
    let waiting = put_off_with(&rig.ring, "look-up of moved.test failed").await;
    fs::write(&list, "nameserver 127.0.0.54\n").unwrap();
    let admin = rig.ring.node(0).api(&rig.ring.admin().await);
    eventually("the new resolver to be asked", || async {
        admin.post(&format!("/admin/queue/{}/retry", waiting["id"].as_str().unwrap())).await;
        !server.taken().is_empty()
    })
    .await;
    rig.ring.set("mail.dns", own);
}

async fn a_policy_is_not_fetched_from_a_private_address(rig: &Rig) {
    // It counts as public, and in this network it is the test's own.
    let public: IpAddr = "192.88.99.1".parse().unwrap();
    succeed(Command::new("ip").args(["address", "add", &format!("{public}/32"), "dev", "lo"]));
    let server = Scripted::start(rig.internet.closed_port_at("guarded.test", public), |_| Usual);
    let inside: IpAddr = "127.0.0.200".parse().unwrap();
    let authority = Authority::new(rig.ring.folder(), "known");
    let host = PolicyHost::start(inside, authority.issue("mta-sts.guarded.test")).await;
    rig.internet.dns.address("mta-sts.guarded.test", inside);
    announce(rig, "guarded.test", "1");
    rig.restart_with("mail.allow_private_targets", false.into()).await;

    rig.send_to("bob@guarded.test").await;
    server.copies(1).await;
    assert_eq!(host.connections(), 0);
    rig.ring.node(0).wait_for_log("mta-sts.guarded.test has no public address").await;
}
