//! Peers whose names have several addresses, of which only some work.

use std::fs;
use std::process::Command;

use ringbox_tests::network::{in_private, succeed};
use ringbox_tests::{Ring, run};
use tokio::net::TcpStream;

use super::stock::{File, MIB};

/// The first address of b drops every packet. Both of c's are this machine's own.
const HOSTS: &str = "\
127.0.0.1 localhost
2001:db8::2 b.test
127.0.0.1 b.test
2001:db8::1 c.test
127.0.0.1 c.test
";

#[tokio::test]
#[ignore = "needs iproute2, and leave to make user, mount and network namespaces"]
async fn a_name_with_an_address_that_drops_packets_is_reached_at_its_other() {
    in_private(async {
        let ring = Ring::builder(3).build();
        for words in [
            "link add name void up type veth peer name nowhere",
            "link set nowhere up",
            "address add 2001:db8::1/64 dev void nodad",
            "neighbour add 2001:db8::2 lladdr 02:00:00:00:00:02 dev void",
        ] {
            succeed(Command::new("ip").args(words.split(' ')));
        }
        let hosts = ring.folder().join("hosts");
        fs::write(&hosts, HOSTS).unwrap();
        succeed(Command::new("mount").arg("--bind").arg(hosts).arg("/etc/hosts"));
        let port = |name| ring.node(name).address("peer").port();
        ring.set("nodes.1.peer", format!("b.test:{}", port("b")));
        ring.set("nodes.2.peer", format!("c.test:{}", port("c")));
        let first = tokio::net::lookup_host("b.test:1").await.unwrap().next().unwrap();
        assert!(first.is_ipv6(), "the resolver must prefer the address that drops packets");

        ring.start_all().await;
        let (ada, a) = (ring.sign_up("ada").await, ring.node("a"));
        File::upload(&a, &ada, "photo", MIB).await;
        ring.wait_settled().await;
        assert_eq!(ring.node("b").chunk_bytes(), MIB as u64);
        for ip in ["2001:db8::1", "127.0.0.1"] {
            TcpStream::connect((ip, port("c"))).await.expect("c listens at only one address");
        }

        let data = a.data();
        let check = ["check", "--name", "a", "--data", data.to_str().unwrap()];
        let answers = format!("node b at b.test:{} answers", port("b"));
        run(&mut ring.node_command(&check), b"").await.says(&answers);
    })
    .await;
}
