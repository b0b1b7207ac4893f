//! Three Garage nodes with three copies and LMDB, asked by S3 with signed URLs.

use std::net::SocketAddr;

use ring::{digest, hmac};
use ringbox_tests::measure::Connection;
use serde_json::Value;

use crate::files::FileServer;
use crate::site::{Program, Site};

const GARAGE: Program = Program { name: "garage", install: "cargo install garage --locked" };
const NODES: usize = 3;
const REGION: &str = "garage";
const BUCKET: &str = "bench";

pub struct Garage {
    pub site: Site,
    signer: Signer,
}

pub fn version() -> Result<String, String> {
    Ok(format!("Garage {}", GARAGE.version(&["--version"])?))
}

fn random_hex<const BYTES: usize>() -> String {
    hex::encode(rand::random::<[u8; BYTES]>())
}

impl Garage {
    pub async fn start(syncs: bool) -> Self {
        let mut site = Site::new("garage");
        let (root, rpc_secret) = (site.root(), random_hex::<32>());
        let mut configs = Vec::new();
        for node in 0..NODES {
            let (s3, rpc) = (site.address(node), site.address(NODES + node));
            let config = format!(
                r#"metadata_dir = "{root}/{node}/meta"
                data_dir = "{root}/{node}/data"
                db_engine = "lmdb"
                metadata_fsync = {syncs}
                data_fsync = {syncs}
                replication_factor = {NODES}
                rpc_bind_addr = "{rpc}"
                rpc_public_addr = "{rpc}"
                rpc_secret = "{rpc_secret}"
                [s3_api]
                api_bind_addr = "{s3}"
                s3_region = "{REGION}""#
            );
            let config = site.write(&format!("{node}.toml"), 0o600, &config);
            // At its default level it logs every request.
            let variables = [("RUST_LOG", "warn")];
            site.start(&GARAGE.find().unwrap(), &["--config", &config, "server"], &variables);
            configs.push(config);
        }

        let ask = |node: usize, words: &str| {
            let arguments = ["--config", &configs[node]].into_iter().chain(words.split(' '));
            GARAGE.run(&arguments.collect::<Vec<_>>())
        };
        let wait_for_health = async |field: &str, least: usize| {
            for node in 0..NODES {
                site.wait(&format!("Garage's {field}"), async || {
                    let text = ask(node, "json-api GetClusterHealth")?;
                    let health: Value = serde_json::from_str(&text).unwrap();
                    if health[field].as_u64() >= Some(least as u64) { Ok(()) } else { Err(text) }
                })
                .await;
            }
        };
        wait_for_health("connectedNodes", 0).await;
        let ids: Vec<_> = (0..NODES).map(|node| ask(node, "node id --quiet").unwrap()).collect();
        for (node, id) in ids.iter().enumerate() {
            for earlier in 0..node {
                ask(earlier, &format!("node connect {id}")).unwrap();
            }
        }
        wait_for_health("connectedNodes", NODES).await;
        for (node, id) in ids.iter().enumerate() {
            let (id, _) = id.split_once('@').unwrap();
            ask(0, &format!("layout assign -z zone{node} -c 100G {id}")).unwrap();
        }
        ask(0, "layout apply --version 1").unwrap();
        wait_for_health("storageNodesUp", NODES).await;

        let (key, secret) = (format!("GK{}", random_hex::<12>()), random_hex::<32>());
        ask(0, &format!("bucket create {BUCKET}")).unwrap();
        ask(0, &format!("key import --yes {key} {secret}")).unwrap();
        ask(0, &format!("bucket allow --read --write --owner --key {key} {BUCKET}")).unwrap();
        let garage = Self { site, signer: Signer::new(&key, &secret) };
        for node in (0..NODES).map(|node| garage.site.address(node)) {
            let lists = async || {
                let target = garage.target(node, "GET", "");
                Connection::open(node, "").await.ask("GET", &target, "", b"").await.status == 200
            };
            garage.site.wait("Garage's bucket", lists).await;
        }
        garage
    }
}

impl FileServer for Garage {
    fn entry(&self) -> SocketAddr {
        self.site.address(0)
    }

    fn witness(&self) -> SocketAddr {
        self.site.address(1)
    }

    fn target(&self, node: SocketAddr, method: &str, path: &str) -> String {
        self.signer.sign(node, method, &format!("/{BUCKET}/{path}"))
    }
}

/// AWS Signature Version 4 in the query, with the body unsigned, which is Garage's cheapest way in.
struct Signer {
    key: hmac::Key,
    query: String,
    /// The lines of the text to sign that all requests share.
    preamble: String,
}

impl Signer {
    const ALGORITHM: &str = "AWS4-HMAC-SHA256";

    fn new(access_key: &str, secret: &str) -> Self {
        let time = jiff::Timestamp::now().strftime("%Y%m%dT%H%M%SZ").to_string();
        let scope = [&time[..8], REGION, "s3", "aws4_request"];
        let key_of = |bytes: &[u8]| hmac::Key::new(hmac::HMAC_SHA256, bytes);
        let key = scope.iter().fold(key_of(format!("AWS4{secret}").as_bytes()), |key, part| {
            key_of(hmac::sign(&key, part.as_bytes()).as_ref())
        });
        let query = format!(
            "X-Amz-Algorithm={}&X-Amz-Credential={access_key}%2F{}&X-Amz-Date={time}\
             &X-Amz-Expires=86400&X-Amz-SignedHeaders=host",
            Self::ALGORITHM,
            scope.join("%2F"),
        );
        Self { key, query, preamble: format!("{}\n{time}\n{}\n", Self::ALGORITHM, scope.join("/")) }
    }

    fn sign(&self, host: SocketAddr, method: &str, path: &str) -> String {
        let Self { key, query, preamble } = self;
        let request = format!("{method}\n{path}\n{query}\nhost:{host}\n\nhost\nUNSIGNED-PAYLOAD");
        let hash = hex::encode(digest::digest(&digest::SHA256, request.as_bytes()));
        let signature = hex::encode(hmac::sign(key, format!("{preamble}{hash}").as_bytes()));
        format!("{path}?{query}&X-Amz-Signature={signature}")
    }
}
