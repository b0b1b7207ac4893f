//! Uploads and downloads over HTTP. Every file that is stored is read back through another node.

use std::net::SocketAddr;

use ringbox_tests::measure::{Connection, MIB, Payloads, Until, drive};

use crate::meter::{Figures, Meter};
use crate::plan::Work;

pub const LARGE_BYTES: usize = 256 * MIB;
const SMALL_BYTES: usize = 4 << 10;
/// How many small files the downloads go round.
const DOWNLOADED_FILES: u64 = 256;
/// For storing and checking files, which is not timed.
const UNTIMED_CLIENTS: usize = 32;

#[derive(Clone, Copy)]
pub enum Load {
    UploadLarge,
    DownloadLarge,
    UploadSmall,
    DownloadSmall,
}

pub trait FileServer {
    /// Where the load goes.
    fn entry(&self) -> SocketAddr;

    /// Where files are read back.
    fn witness(&self) -> SocketAddr;

    /// The header lines of every request.
    fn headers(&self) -> String {
        String::new()
    }

    /// What a request to `node` calls the file at `path`, which needs no escaping.
    fn target(&self, node: SocketAddr, method: &str, path: &str) -> String;
}

/// A folder of numbered files, as one node serves it.
struct Folder<'a, S> {
    server: &'a S,
    node: SocketAddr,
    name: &'a str,
    contents: &'a Payloads,
}

impl<S: FileServer> Folder<'_, S> {
    async fn connect(&self, count: usize) -> Vec<Connection> {
        Connection::many(count, self.node, &self.server.headers()).await
    }

    fn target(&self, method: &str, number: u64) -> String {
        self.server.target(self.node, method, &format!("{}/{number}", self.name))
    }

    async fn upload(&self, client: &mut Connection, number: u64) {
        let target = self.target("PUT", number);
        let answer = client.ask("PUT", &target, "", self.contents.get(number)).await;
        if answer.status != 200 {
            answer.expect(201);
        }
    }

    /// Counts the bytes, and does not look at them.
    async fn download(&self, client: &mut Connection, number: u64) {
        let mut length = 0;
        client.begin("GET", &self.target("GET", number), "", 0).await;
        let status = client.finish(|piece| length += piece.len()).await;
        assert_eq!((status, length), (200, self.contents.get(number).len()), "status and length");
    }

    async fn compare(&self, client: &mut Connection, number: u64) {
        let mut rest = Some(self.contents.get(number));
        client.begin("GET", &self.target("GET", number), "", 0).await;
        let status = client.finish(|piece| rest = rest.and_then(|it| it.strip_prefix(piece))).await;
        assert_eq!(status, 200, "reading {}/{number}", self.name);
        assert!(rest.is_some_and(<[u8]>::is_empty), "{}/{number} has other bytes", self.name);
    }

    async fn has(&self, number: u64) -> bool {
        let (target, mut client) = (self.target("GET", number), self.connect(1).await.remove(0));
        client.ask("GET", &target, "Range: bytes=0-0\r\n", b"").await.status == 206
    }

    async fn fill(&self, count: u64) {
        let upload = async |client: &mut Connection, number| self.upload(client, number).await;
        drive(&mut self.connect(UNTIMED_CLIENTS).await, Until::Count(count), upload).await;
    }

    async fn check(&self, count: u64) {
        let compare = async |client: &mut Connection, number| self.compare(client, number).await;
        drive(&mut self.connect(UNTIMED_CLIENTS).await, Until::Count(count), compare).await;
    }
}

pub async fn run(server: &impl FileServer, work: &Work, load: Load, meter: &Meter) -> Figures {
    // The large download takes the file of the large upload, if that has run.
    let (name, length) =
        if work.is_large() { ("large", LARGE_BYTES) } else { (work.name, SMALL_BYTES) };
    let contents = Payloads::new(name, length);
    let folder = Folder { server, node: server.entry(), name, contents: &contents };
    match load {
        Load::UploadLarge | Load::UploadSmall => {}
        Load::DownloadLarge if folder.has(0).await => {}
        Load::DownloadLarge => folder.fill(1).await,
        Load::DownloadSmall => folder.fill(DOWNLOADED_FILES).await,
    }
    let clients = &mut folder.connect(work.clients).await;
    let upload = async |client: &mut Connection, number| folder.upload(client, number).await;
    let download = async |client: &mut Connection, number: u64| {
        folder.download(client, number % DOWNLOADED_FILES).await;
    };
    let (figures, stored) = match load {
        Load::UploadLarge => (meter.measure(drive(clients, Until::Count(1), upload)).await, 1),
        Load::DownloadLarge => (meter.measure(drive(clients, Until::Count(1), download)).await, 1),
        Load::UploadSmall => meter.repeat(clients, upload).await,
        Load::DownloadSmall => (meter.repeat(clients, download).await.0, DOWNLOADED_FILES),
    };
    // A download is checked where it was timed, since the timed one only counted bytes.
    let is_upload = matches!(load, Load::UploadLarge | Load::UploadSmall);
    let node = if is_upload { server.witness() } else { server.entry() };
    Folder { node, ..folder }.check(stored).await;
    figures
}
