use std::path::Path;
use std::time::Duration;

use super::*;

const NODE: &str = r#"{"name": "a", "peer": "127.0.0.1:7101", "http": "127.0.0.1:8101"}"#;

fn parse(text: &str) -> Result<RingFile, Mistake> {
    parse_ring(text, Path::new("/etc/ringbox"))
}

/// A file whose third line is `line`.
fn with_line(line: &str) -> String {
    format!("{{\"ring\": \"home\",\n\"nodes\": [{NODE}],\n{line}\n}}")
}

/// A file whose third line is a second node.
fn with_node(node: &str) -> String {
    format!("{{\"ring\": \"home\",\n\"nodes\": [{NODE},\n{node}]}}")
}

#[track_caller]
fn assert_mistake(text: &str, key: &str, advice: &str) {
    let mistake = parse(text).unwrap_err();
    assert_eq!((mistake.line, mistake.key.as_str()), (3, key), "{mistake}");
    assert!(mistake.problem.contains(advice), "{mistake}");
}

#[test]
fn what_is_left_out_has_its_documented_default() {
    let file = parse(&with_line(r#""links": null"#)).unwrap();
    assert_eq!(file.signup, Signup::Invite);
    assert_eq!((file.copies, file.partitions), (3, 64));
    assert_eq!(file.upkeep.sweep_every, Duration::from_secs(10));
    assert_eq!(file.upkeep.replace_after, Duration::from_secs(600));
    assert_eq!(file.upkeep.collect_after, Duration::from_secs(3600));
    assert_eq!(file.upkeep.scrub_every, Duration::from_secs(30 * 86_400));
    assert_eq!((file.mail.dns, file.mail.remote_port), (Dns::System, 25));
    assert_eq!(file.mail.max_size_bytes, 50 << 20);
    assert!(file.stale_reads && !file.mail.allow_private_targets);
    assert_eq!(file.nodes[0].ports().count(), 2);
}

#[test]
fn the_local_ring_has_five_nodes_with_every_door() {
    let file = parse(LOCAL_RING).unwrap();
    assert_eq!(file.nodes.len(), 5);
    assert!(file.nodes.iter().all(|node| node.ports().filter(|p| p.1.is_loopback()).count() == 7));
    assert_eq!((file.signup, &file.mail.dns), (Signup::Open, &Dns::Off));
    assert_eq!(file.host_name_of(&file.nodes[0]), "a.example.test");
}

#[test]
fn values_are_read_into_their_plain_forms() {
    let file = parse(&with_line(
        r#""domains": ["Bücher.Example."], "trusted_proxies": ["10.0.0.1", "fd00::/8"],
        "links": [{"name": "office", "url": "http://[::1]:8201", "token_file": "office.token"}],
        "storage": {"sweep_every": "1m 30s", "scrub_every": "1.5h", "move_rate": "1.5 MB"},
        "drive": {"keep_trash": "0s", "quota": 4096},
        "mail": {"dns": "[::1]:53", "aliases": {"Info@bücher.example": "Ada"},
                 "relay": {"host": "Smtp.Example.org", "port": 465}}"#,
    ))
    .unwrap();
    assert_eq!(file.domains, ["xn--bcher-kva.example"]);
    assert_eq!(file.trusted_proxies[0].to_string(), "10.0.0.1/32");
    assert_eq!(file.links[0].token_file, Path::new("/etc/ringbox/office.token"));
    assert_eq!(file.upkeep.sweep_every, Duration::from_secs(90));
    assert_eq!(file.upkeep.scrub_every, Duration::from_secs(5400));
    assert_eq!(file.upkeep.move_rate, Some(1_500_000));
    assert_eq!((file.drive.keep_trash, file.drive.quota_bytes), (Duration::ZERO, Some(4096)));
    assert_eq!(file.mail.dns, Dns::Resolver(Address { host: "::1".into(), port: 53 }));
    assert_eq!(file.mail.aliases["info@xn--bcher-kva.example"], "ada");
    let relay = file.mail.relay.unwrap();
    assert_eq!(relay.address.to_string(), "smtp.example.org:465");
    assert_eq!(relay.tls, RelayTls::Implicit);
}

#[test]
fn a_wrong_setting_is_named_with_its_line_and_a_remedy() {
    for (line, key, advice) in [
        (r#""storge": {}"#, "storge", r#"did you mean "storage"?"#),
        (r#""storage": {"sweepEvery": "1s"}"#, "storage.sweepEvery", r#""sweep_every"?"#),
        (r#""mail": {"colour": 1}"#, "mail.colour", "use one of dns, remote_port"),
        (r#""secret": "x""#, "secret", "RINGBOX_SECRET"),
        (r#""ring": "other""#, "ring", "also set on line 1"),
        (r#""signup": "opne""#, "signup", r#"one of "open", "invite", "closed""#),
        (r#""storage": {"copies": 2}"#, "storage.copies", "from 3 to 9"),
        (r#""storage": {"sweep_every": 10}"#, "storage.sweep_every", r#"as in "10m""#),
        (r#""storage": {"sweep_every": "0s"}"#, "storage.sweep_every", "cannot be zero"),
        (r#""storage": {"scrub_every": "1M"}"#, "storage.scrub_every", "not a duration"),
        (r#""storage": {"scrub_every": "999999d"}"#, "storage.scrub_every", "too long"),
        (r#""drive": {"quota": "1,5GB"}"#, "drive.quota", "not a size"),
        (r#""domains": "example.org""#, "domains", "a list"),
        (r#""domains": ["a.org", "A.org"]"#, "domains[1]", "twice"),
        (r#""mail": {"aliases": {"x@b.org": "ada"}}"#, "mail.aliases.x@b.org", "add b.org"),
        (r#""mail": {"relay": {"host": "r", "username": "u"}}"#, "mail.relay", "password_file"),
        (r#""links": [{"name": "o", "url": "o:80"}]"#, "links[0].url", "https://"),
        (r#""links": [],}"#, "", "remove the comma"),
        (r#"// "links": []"#, "", "no comments"),
        (r#"“signup”: “open”"#, "", "straight double quotes"),
        (r#""signup": "open" "links": []"#, "", "add a comma"),
        (r#""links": [{"token_file": "C:\keys"}]"#, "", "backslash"),
    ] {
        assert_mistake(&with_line(line), key, advice);
    }
}

#[test]
fn a_wrong_node_is_named_with_its_line_and_a_remedy() {
    for (name, peer, http, key, advice) in [
        ("A", "h:1", "h:2", "name", "on line 2 has this name"),
        ("../b", "h:1", "h:2", "name", "cannot name a node"),
        ("b", "localhost:8101", "h:2", "peer", r#"clashes with "http" of node "a""#),
        ("b", "h:1", "0.0.0.0:1", "http", r#"clashes with "peer" of node "b""#),
        ("b", "0.0.0.0:1", "h:2", "peer", r#""bind""#),
        ("b", "h", "h:2", "peer", "lacks a host or a port"),
        ("b", "h:70000", "h:2", "peer", "1 to 65535"),
        ("b", "::1:7102", "h:2", "peer", "brackets"),
        ("b", "10.0.0.256:1", "h:2", "peer", "neither a host name"),
        ("b", "h:1", "http://h:2/", "http", r#"as in "h:2""#),
    ] {
        let node = format!(r#"{{"name": "{name}", "peer": "{peer}", "http": "{http}"}}"#);
        assert_mistake(&with_node(&node), &format!("nodes[1].{key}"), advice);
    }
    assert_mistake(
        &with_node(r#"{"name": "b", "peer": "h:1"}"#),
        "nodes[1]",
        r#""http" is missing"#,
    );
}

#[test]
fn separate_machines_may_use_the_same_local_port() {
    let file = parse(&with_node(r#"{"name": "b", "peer": "b.lan:7101", "http": "0.0.0.0:8101"}"#));
    assert_eq!(file.unwrap().nodes[1].url(), "http://b.lan:8101");
}

#[test]
fn a_ring_has_one_name_in_either_unicode_form() {
    let file = parse(&with_line(r#""links": []"#).replace("home", "cafe\u{301}")).unwrap();
    assert_eq!(file.ring, "caf\u{e9}");
}
