//! A private network with a namespace for each machine, and the test as the router between them.
//!
//! Nothing of the real network is touched, and all that is made here ends with the test's processes.
//! The addresses are loopback's, so that IMAP takes a password without TLS.

mod delay;

use std::cell::Cell;
use std::io::{BufRead, BufReader};
use std::net::IpAddr;
use std::process::{Command, Stdio};
use std::{env, fs};

pub use self::delay::Delay;
use crate::{Node, node_binary};

/// Set in the run that is inside the namespaces.
const IS_ROUTER: &str = "RINGBOX_TEST_IS_ROUTER";

/// Runs the calling test, which is an ignored one, again in namespaces of its own. There this runs
/// `test`, and a ring that fails is kept.
pub async fn in_private(test: impl Future<Output = ()>) {
    in_namespaces(&["--map-root-user"], test).await;
}

/// The same for programs that change their user, which a user namespace forbids. It needs root.
pub async fn in_private_as_root(test: impl Future<Output = ()>) {
    in_namespaces(&[], test).await;
}

async fn in_namespaces(flags: &[&str], test: impl Future<Output = ()>) {
    if env::var_os(IS_ROUTER).is_some() {
        become_router();
        return test.await;
    }
    let mut again = Command::new("unshare");
    again.args(flags).args(["--net", "--mount"]).arg(env::current_exe().unwrap());
    again.arg(std::thread::current().name().expect("a test's thread has its name"));
    again.args(["--exact", "--ignored", "--nocapture", "--quiet"]);
    again.env(IS_ROUTER, "1").env("RINGBOX_KEEP", "1");
    again.env("RINGBOX_BIN_DIR", node_binary().parent().unwrap());
    let (output, input) = std::io::pipe().unwrap();
    again.stdin(Stdio::null()).stdout(input.try_clone().unwrap()).stderr(input);
    let mut child = again.spawn().expect("cannot run unshare");
    drop(again);
    let mut has_passed = false;
    for line in BufReader::new(output).lines().map(Result::unwrap) {
        if line.starts_with("test result: ok. 1 passed") {
            has_passed = true;
        } else if !["", ".", "running 1 test"].contains(&&line[..])
            && !line.ends_with("over 60 seconds")
        {
            println!("{line}");
        }
    }
    assert!(child.wait().unwrap().success() && has_passed, "it failed inside its namespaces");
}

/// Runs a command that must not fail.
pub fn succeed(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

fn run(line: &str) {
    let words: Vec<_> = line.split(' ').collect();
    succeed(Command::new(words[0]).args(&words[1..]));
}

fn become_router() {
    run("mount -t tmpfs tmpfs /run");
    // libfaketime leaves files here for each process that is killed.
    run("mount -t tmpfs tmpfs /dev/shm");
    run("ip link set lo up");
    run("ip address delete 127.0.0.1/8 dev lo");
    run("ip address add 127.0.0.1/24 dev lo");
    for setting in ["ip_forward", "conf/all/route_localnet"] {
        fs::write(format!("/proc/sys/net/ipv4/{setting}"), "1").unwrap();
    }
}

/// A machine's link to the router.
pub struct Link {
    name: String,
    ip: IpAddr,
    /// Each rule has a preference of its own, or deleting one could take a narrower one.
    cuts: Cell<u32>,
}

/// Packets that the router drops in silence, until this is dropped.
pub struct Cut(String);

/// A link that is slow in one direction, until this is dropped.
pub struct Throttle {
    tc: String,
    device: String,
}

impl Link {
    pub fn new(name: &str, subnet: usize) -> Self {
        let subnet = format!("127.1.{subnet}");
        let inside = format!("nsenter --net=/run/netns/{name}");
        run(&format!("ip netns add {name}"));
        run(&format!("ip link add name to-{name} up type veth peer name eth0 netns {name}"));
        run(&format!("ip address add {subnet}.1/24 dev to-{name} scope global"));
        let take_loopback = "echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet";
        succeed(Command::new("nsenter").arg(format!("--net=/run/netns/{name}")).args([
            "sh",
            "-c",
            take_loopback,
        ]));
        run(&format!("{inside} ip address add {subnet}.2/24 dev eth0 scope global"));
        run(&format!("{inside} ip link set eth0 up"));
        run(&format!("{inside} ip route add default via {subnet}.1"));
        Self {
            name: name.to_owned(),
            ip: format!("{subnet}.2").parse().unwrap(),
            cuts: Cell::new(0),
        }
    }

    /// Lists the node in `nodes.json`, with this link's address.
    pub fn plug_in(&self, node: &Node) {
        node.move_to_namespace(&self.name, self.ip);
    }

    /// Drops all that goes from here to `other`, or with `port` only the calls to that port.
    pub fn cut_to(&self, other: &Self, port: Option<u16>) -> Cut {
        let calls = port.map_or(String::new(), |port| format!(" ipproto tcp dport {port}"));
        let preference = 1 + self.cuts.replace(self.cuts.get() + 1) % 30_000;
        let rule =
            format!("preference {preference} from {} to {}{calls} blackhole", self.ip, other.ip);
        run(&format!("ip rule add {rule}"));
        Cut(rule)
    }

    /// Packets queue for up to a second, and are lost beyond that.
    pub fn throttle(&self, is_outgoing: bool, kilobits: u32) -> Throttle {
        let (tc, device) = match is_outgoing {
            true => (format!("nsenter --net=/run/netns/{} tc", self.name), "eth0".to_owned()),
            false => ("tc".to_owned(), format!("to-{}", self.name)),
        };
        run(&format!(
            "{tc} qdisc add dev {device} root tbf rate {kilobits}kbit burst 4k latency 1s"
        ));
        Throttle { tc, device }
    }
}

impl Drop for Cut {
    fn drop(&mut self) {
        run(&format!("ip rule delete {}", self.0));
    }
}

impl Drop for Throttle {
    fn drop(&mut self) {
        run(&format!("{} qdisc delete dev {} root", self.tc, self.device));
    }
}
