//! Bare machines on one private network, on which a test types `found` and `join` as a user would.
//!
//! They need the standard ports, so all of this is for use inside `in_private`.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use ringbox_tests::network::succeed;
use ringbox_tests::{
    ADMIN_PASSWORD, Api, Cli, DOMAIN, User, eventually, http_client, isolated, node_binary, run,
};
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;
use tempfile::TempDir;

pub const PUBLIC_NAME: &str = "home.example.test";
/// The test's own address on the network.
pub const ROUTER: &str = "10.9.0.1";

/// A program in the background, which is killed with its children when this is dropped.
pub struct Daemon {
    child: Child,
    log: PathBuf,
}

impl Daemon {
    pub fn start(command: &mut Command, log: PathBuf) -> Self {
        let file = File::create(&log).unwrap();
        command
            .stdin(Stdio::null())
            .stdout(file.try_clone().unwrap())
            .stderr(file)
            .process_group(0);
        let child =
            command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self { child, log }
    }

    pub fn output(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub async fn says(&self, text: &str) {
        eventually(&format!("{text:?} in {}", self.log.display()), || async {
            self.output().contains(text)
        })
        .await;
    }

    /// The word of the line that it prints for the next machine, after this text.
    pub async fn invitation_after(&self, text: &str) -> String {
        self.says(text).await;
        let output = self.output();
        let (_, line) =
            output.split_once(text).unwrap().1.split_once("ringbox-node join ").unwrap();
        line.lines().next().unwrap().to_owned()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
        if std::thread::panicking() {
            let output = fs::read_to_string(&self.log).unwrap_or_default();
            let lines: Vec<_> = output.lines().collect();
            println!(
                "{}:\n{}",
                self.log.display(),
                lines[lines.len().saturating_sub(25)..].join("\n")
            );
        }
    }
}

pub fn shell(script: &str) {
    succeed(Command::new("sh").args(["-ec", script]));
}

/// The machines 1, 2 and 3, at 10.9.0.11 and on.
pub struct Lan(TempDir);

impl Lan {
    /// The public name leads to `address`, for the test and its clients.
    pub fn new(address: &str) -> Self {
        let lan = Self(TempDir::new().unwrap());
        fs::write(lan.path("hosts"), format!("127.0.0.1 localhost\n{address} {PUBLIC_NAME}\n"))
            .unwrap();
        succeed(Command::new("mount").arg("--bind").arg(lan.path("hosts")).arg("/etc/hosts"));
        shell(&format!(
            "ip link add lan up type bridge; ip address add {ROUTER}/24 dev lan
            for n in 1 2 3; do
                ip netns add m$n; ip link add to-m$n master lan up type veth peer name eth0 netns m$n
                nsenter --net=/run/netns/m$n sh -ec \"ip link set lo up; ip link set eth0 up; ip address add 10.9.0.1$n/24 dev eth0\"
            done"
        ));
        lan
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn on(&self, machine: u8, program: &Path) -> Command {
        let mut command = isolated(Path::new("nsenter"));
        command.arg(format!("--net=/run/netns/m{machine}")).arg(program).current_dir(&self.0);
        command
    }

    /// `ringbox-node`, with the machine's folder.
    pub fn command(&self, machine: u8, args: &[&str]) -> Command {
        let mut command = self.on(machine, &node_binary());
        command
            .args(args)
            .args(["--dir", &format!("m{machine}")])
            .env("RINGBOX_ADMIN_PASSWORD", ADMIN_PASSWORD);
        command
    }

    pub async fn run(&self, machine: u8, args: &[&str]) -> ringbox_tests::Outcome {
        run(tokio::process::Command::from(self.command(machine, args)).kill_on_drop(true), b"")
            .await
    }

    pub fn start(&self, machine: u8, args: &[&str]) -> Daemon {
        Daemon::start(&mut self.command(machine, args), self.path(&format!("m{machine}.log")))
    }

    /// Founds a ring, and pastes the printed lines on the other two.
    pub async fn ring(&self) -> [Daemon; 3] {
        let first = self.start(
            1,
            &["found", "--host", "10.9.0.11", "--public-name", PUBLIC_NAME, "--domain", DOMAIN],
        );
        let second =
            self.start(2, &["join", &first.invitation_after("one copy of everything").await]);
        let third = self
            .start(3, &["join", &second.invitation_after("stops whenever either one does").await]);
        third.says("This ring has 3 machines").await;
        self.trust(1).await;
        [first, second, third]
    }

    /// Fetches the ring's authority into `ca.pem`.
    pub async fn trust(&self, machine: u8) -> String {
        let fetched = Api::new(http_client(None), &format!("http://10.9.0.1{machine}"))
            .at_root("GET", "/ca.pem")
            .await;
        let pem = fetched.expect(200).text();
        fs::write(self.path("ca.pem"), &pem).unwrap();
        pem
    }

    pub fn api(&self, host: &str) -> Api {
        Api::new(http_client(Some(&self.path("ca.pem"))), &format!("https://{host}"))
    }

    pub async fn admin(&self, host: &str) -> (User, Api) {
        let admin = self.api(host).log_in("admin", ADMIN_PASSWORD).await;
        let api = self.api(host).with_token(&admin.token);
        (admin, api)
    }

    pub fn cli(&self, host: &str, user: &User) -> Cli {
        Cli::new(&self.path("client"))
            .env("RINGBOX_NODE", &format!("https://{host}"))
            .env("RINGBOX_TOKEN", &user.token)
            .env("RINGBOX_CA", self.path("ca.pem").to_str().unwrap())
    }
}

/// Waits until the ring has so many nodes, all running and settled.
pub async fn settled(admin: &Api, count: usize) -> Value {
    eventually("the ring to settle", || async {
        let status =
            admin.get("/admin/status").try_send().await.map_err(|it| it.to_string())?.json();
        let nodes = status["nodes"].as_array().ok_or_else(|| status.to_string())?;
        let is_whole = nodes.len() == count && nodes.iter().all(|it| it["state"] == "running");
        if is_whole && status["settled"] == true { Ok(status) } else { Err(status.to_string()) }
    })
    .await
}
