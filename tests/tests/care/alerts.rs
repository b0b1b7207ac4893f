//! Alerts, by each channel.

use std::sync::{Arc, Mutex};

use ringbox_tests::eventually;
use ringbox_tests::mail_rig::{Internet, Manner, listing};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

type Calls = Arc<Mutex<Vec<Value>>>;

/// A web server that notes the body of each request, and null for none. Gives its URL.
async fn hook() -> (String, Calls) {
    let (listener, calls) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Calls::default());
    let (url, noted) = (format!("http://{}/hook", listener.local_addr().unwrap()), calls.clone());
    let answer = async move |socket| {
        let (mut socket, mut head) = (BufReader::new(socket), String::new());
        while socket.read_line(&mut head).await? > 2 {}
        let length = head
            .to_lowercase()
            .split_once("content-length: ")
            .and_then(|it| it.1.lines().next()?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        socket.read_exact(&mut body).await?;
        noted.lock().unwrap().push(serde_json::from_slice(&body).unwrap_or_default());
        socket.write_all(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n").await
    };
    tokio::spawn(async move {
        loop {
            let _ = answer.clone()(listener.accept().await.unwrap().0).await;
        }
    });
    (url, calls)
}

#[tokio::test]
async fn a_problem_is_told_once_when_it_opens_and_once_when_it_closes_also_with_no_quorum() {
    let (internet, (webhook, calls), (heartbeat, beats)) =
        (Internet::start().await, hook().await, hook().await);
    let outside = internet.server("elsewhere.test", Manner::default());
    let alerts = json!({"mail": ["ada@elsewhere.test"], "webhook": webhook, "heartbeat": heartbeat, "after": "2s"});
    let ring = internet.ring(3).set("alerts", alerts).start().await;
    let admin = ring.admin().await;
    ring.wait_untroubled().await;
    eventually("a heartbeat", || async { !beats.lock().unwrap().is_empty() }).await;
    let states = |code: &str, node: Value| -> Vec<_> {
        let calls = calls.lock().unwrap();
        calls
            .iter()
            .filter(|it| it["code"] == code && it["node"] == node)
            .map(|it| it["state"].clone())
            .collect()
    };

    // The node that sends is among the dead, and the one that is left has no quorum.
    ring.node("a").kill();
    ring.node("b").kill();
    eventually("the alerts", || async {
        states("node_down", json!("a")) == ["open"] && states("no_quorum", Value::Null) == ["open"]
    })
    .await;
    outside.message_for("ada@elsewhere.test").await;

    ring.start_all().await;
    for (code, node) in
        [("node_down", json!("a")), ("node_down", json!("b")), ("no_quorum", Value::Null)]
    {
        eventually("its end", || async { states(code, node.clone()).len() > 1 }).await;
        assert_eq!(states(code, node), ["open", "closed"], "{:?}", calls.lock().unwrap());
    }
    assert_eq!(calls.lock().unwrap()[0]["ring"], ring.config()["ring"]);
    let api = ring.node("c").api(&admin);
    eventually("as many in the admin's inbox", || async {
        let count = listing(&api, "INBOX").await.len();
        count == calls.lock().unwrap().len()
    })
    .await;
}
