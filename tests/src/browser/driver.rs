//! Starts and ends chromedriver and its Chromium, which are found on the `PATH`.

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use fantoccini::{Client, ClientBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::net::TcpStream;

use crate::{Api, Ports, eventually, http_client, reserve_ports};

const FLAGS: [&str; 10] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    // A click never lands on something that is still moving.
    "--force-prefers-reduced-motion",
];

pub(super) struct Driver {
    pub client: Client,
    /// For chromedriver's own commands, which are not part of WebDriver.
    session: Api,
    _processes: ProcessGroup,
    folder: TempDir,
    _ports: Ports,
}

impl Driver {
    pub async fn start() -> Self {
        let folder = tempfile::Builder::new().prefix("ringbox-browser-").tempdir().unwrap();
        let ports = reserve_ports();
        let address = ports.address(0);
        let child = Command::new("chromedriver")
            .arg(format!("--port={}", address.port()))
            .env("TMPDIR", folder.path())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .expect("cannot run chromedriver; install the packages chromium and chromium-driver");
        let processes = ProcessGroup(child);
        eventually("chromedriver to listen", || TcpStream::connect(address)).await;

        let mut flags = FLAGS.to_vec();
        if geteuid().is_root() {
            flags.push("--no-sandbox");
        }
        let preferences = json!({"download.default_directory": folder.path().join("downloads")});
        let capabilities = [
            ("goog:chromeOptions".to_owned(), json!({"args": flags, "prefs": preferences})),
            ("goog:loggingPrefs".to_owned(), json!({"browser": "SEVERE"})),
        ];
        let client = ClientBuilder::new(HttpConnector::new())
            .capabilities(capabilities.into_iter().collect())
            .connect(&format!("http://{address}"))
            .await
            .expect("cannot start Chromium");
        let id = client.session_id().await.unwrap().unwrap();
        let session = Api::new(http_client(None), &format!("http://{address}/session/{id}"));
        let driver = Self { client, session, _processes: processes, folder, _ports: ports };
        // Else a headless browser cancels the chooser before a test can answer it.
        driver.devtools("Page.setInterceptFileChooserDialog", json!({"enabled": true})).await;
        driver
    }

    pub fn downloads(&self) -> PathBuf {
        self.folder.path().join("downloads")
    }

    pub async fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.post("/goog/cdp/execute", json!({"cmd": command, "params": parameters})).await
    }

    /// Those logged since the last call.
    pub async fn console_errors(&self) -> Vec<String> {
        let log = self.post("/se/log", json!({"type": "browser"})).await;
        let entries = log.as_array().unwrap().iter();
        entries.map(|entry| entry["message"].as_str().unwrap().to_owned()).collect()
    }

    async fn post(&self, path: &str, body: Value) -> Value {
        self.session.at_root("POST", path).json(body).await.expect(200).json()["value"].take()
    }
}

/// Chromedriver and all that it started.
struct ProcessGroup(Child);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = self.0.wait();
    }
}
