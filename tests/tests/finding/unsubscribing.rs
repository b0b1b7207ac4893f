//! Leaving a mailing list, whose servers the test plays on loopback.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::digest::{SHA256, digest};
use ring::signature::{Ed25519KeyPair, KeyPair};
use ringbox_tests::Certificate;
use ringbox_tests::mail_rig::{Authority, Internet, Manner, Smtp, listing};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use super::get;

const ONE_CLICK: &str = "List-Unsubscribe=One-Click";

/// The list's web server. It redirects `/moved`, and takes any other request.
struct ListHost {
    port: u16,
    requests: watch::Receiver<Vec<String>>,
    _task: JoinSet<()>,
}

impl ListHost {
    async fn start(certificate: Certificate) -> Self {
        let chain = CertificateDer::pem_file_iter(&certificate.cert).unwrap().map(Result::unwrap);
        let key = PrivateKeyDer::from_pem_file(&certificate.key).unwrap();
        #[allow(deprecated, reason = "the provider that Ringbox itself uses")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ServerConfig::builder_with_provider(provider);
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let tls =
            TlsAcceptor::from(Arc::new(config.with_single_cert(chain.collect(), key).unwrap()));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, mut task) = (listener.local_addr().unwrap().port(), JoinSet::new());
        let (heard, requests) = watch::channel(Vec::new());
        task.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let Ok(mut peer) = tls.accept(socket).await else { continue };
                let mut request = Vec::new();
                while !request.ends_with(ONE_CLICK.as_bytes())
                    && peer.read_buf(&mut request).await.is_ok_and(|bytes| bytes > 0)
                {
                }
                let is_moved = request.starts_with(b"POST /moved");
                heard.send_modify(|all| all.push(String::from_utf8(request).unwrap()));
                let status = if is_moved { "307 Moved\r\nLocation: /elsewhere" } else { "200 OK" };
                let reply = format!("HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n");
                let _ = peer.write_all(reply.as_bytes()).await;
                let _ = peer.shutdown().await;
            }
        });
        Self { port, requests, _task: task }
    }

    /// The method and the path of each.
    fn heard(&self) -> Vec<String> {
        self.requests.borrow().iter().map(|it| it.split(" HTTP").next().unwrap().into()).collect()
    }
}

/// A newsletter whose first `signed` fields a DKIM signature covers (RFC 8463).
fn newsletter(key: &Ed25519KeyPair, urls: &str, signed: usize) -> String {
    let fields = [
        "From: news@list.test\r\n".to_owned(),
        "To: ada@example.test\r\n".to_owned(),
        format!("List-Unsubscribe: {urls}\r\n"),
        format!("List-Unsubscribe-Post: {ONE_CLICK}\r\n"),
    ];
    let (covered, body) = (&fields[..signed], "News.\r\n");
    let names = Vec::from_iter(covered.iter().map(|it| it.split(':').next().unwrap())).join(":");
    let hash = BASE64_STANDARD.encode(digest(&SHA256, body.as_bytes()));
    let start = format!(
        "DKIM-Signature: v=1; a=ed25519-sha256; d=list.test; s=s; h={names}; bh={hash}; b="
    );
    let signature = key.sign(digest(&SHA256, (covered.concat() + &start).as_bytes()).as_ref());
    format!("{start}{}\r\n{}\r\n{body}", BASE64_STANDARD.encode(signature), fields.concat())
}

#[tokio::test]
async fn a_list_is_left_by_one_click_or_else_by_mail_or_else_by_a_link() {
    let (internet, folder) = (Internet::start().await, tempfile::tempdir().unwrap());
    let authority = Authority::new(folder.path(), "known");
    let host = ListHost::start(authority.issue("list.test")).await;
    let far = internet.server("list.test", Manner::default());
    let key = Ed25519KeyPair::from_seed_unchecked(&[7; 32]).unwrap();
    let public = BASE64_STANDARD.encode(key.public_key());
    internet.dns.txt("s._domainkey.list.test", &format!("v=DKIM1; k=ed25519; p={public}"));
    internet.dns.txt("_dmarc.list.test", "v=DMARC1; p=none");
    let ring = internet.ring(1).set("mail.ca_file", authority.file.to_str().unwrap()).start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let api = node.api(&ada);
    let url = |path: &str| format!("https://list.test:{}/{path}", host.port);
    let route =
        |mailbox: &str, uid: u64| format!("/mailboxes/{mailbox}/messages/{uid}/unsubscribe");
    let receive = async |raw: String| {
        Smtp::to(&node, "smtp").await.send("news@list.test", &[&ada.address()], &raw).await;
        listing(&api, "INBOX").await[0]["uid"].as_u64().unwrap()
    };
    let leave = async |mailbox: &str, uid| api.post(&route(mailbox, uid)).await.expect(200).json();
    let link = |path: &str| json!({"method": "link", "target": url(path), "done": false});
    let both = |path: &str| format!("<mailto:leave@list.test?subject=stop%207>, <{}>", url(path));

    let uid = receive(newsletter(&key, &both("u?t=1"), 4)).await;
    let mut offer = json!({"method": "one_click", "target": "list.test", "done": false});
    assert_eq!((get(&api, &route("INBOX", uid)).await, host.heard().len()), (offer.clone(), 0));
    offer["done"] = true.into();
    for _ in 0..2 {
        assert_eq!(leave("INBOX", uid).await, offer);
    }
    assert_eq!(host.heard(), ["POST /u?t=1"]);
    let request = host.requests.borrow()[0].clone();
    assert!(request.contains("x-www-form-urlencoded") && request.ends_with(ONE_CLICK), "{request}");

    let uid = receive(newsletter(&key, &both("moved"), 4)).await;
    let mailed = json!({"method": "mail", "target": "leave@list.test", "done": true});
    assert_eq!(leave("INBOX", uid).await, link("moved"));
    assert!(listing(&api, "Sent").await.is_empty());
    let by_mail = api.post(&route("INBOX", uid)).query("method", "mail");
    assert_eq!(by_mail.await.expect(200).json(), mailed);
    assert!(far.message_for("leave@list.test").await.text.contains("Subject: stop 7\r\n"));

    // A field that is not signed, a signature that fails, a copy that a user added, and spam.
    let sound = newsletter(&key, &format!("<{}>", url("x")), 4);
    for raw in [newsletter(&key, &format!("<{}>", url("x")), 3), sound.replace("News", "Olds")] {
        assert_eq!(leave("INBOX", receive(raw).await).await, link("x"));
    }
    let delivered = api.get("/mailboxes/INBOX/messages/1/raw").await.expect(200).body;
    api.post("/mailboxes/Archive/messages").body(delivered).await.expect(201);
    assert_eq!(get(&api, &route("Archive", 1)).await["method"], "mail");
    let (private, spam) = (receive(sound).await, receive(newsletter(&key, &both("spam"), 4)).await);
    let plain = receive("From: ida@list.test\r\n\r\nHello.\r\n".to_owned()).await;
    api.post(&route("INBOX", plain)).await.expect(404);
    api.post("/mailboxes/INBOX/move").json(json!({"uids": [spam], "to": "Junk"})).await.expect(200);
    assert_eq!(leave("Junk", 1).await, link("spam"));
    for method in ["one_click", "mail"] {
        api.post(&route("Junk", 1)).query("method", method).await.expect(404);
    }

    ring.set("mail.allow_private_targets", false);
    node.restart().await;
    assert_eq!(get(&api, &route("INBOX", private)).await["method"], "one_click");
    assert_eq!(leave("INBOX", private).await, link("x"));
    assert_eq!(host.heard(), ["POST /u?t=1", "POST /moved"]);
}
