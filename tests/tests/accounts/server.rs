//! What the HTTP server does for every route.

use std::collections::HashSet;

use ringbox_tests::{Ring, eventually};
use rustix::process::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::field;

#[tokio::test]
async fn every_refusal_is_an_error_body_with_its_own_correlation_id() {
    let ring = Ring::start(1).await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let api = node.api(&ada);
    let mut ids = HashSet::new();
    for (request, status, code) in [
        (api.get("/nothing"), 404, "not_found"),
        (api.at_root("GET", "/api/v2/me"), 404, "not_found"),
        (api.delete("/me"), 405, "method_not_allowed"),
        (api.post("/login").body("{\"username\": "), 400, "invalid_json"),
        (api.post("/login").body("{\"username\": 1}"), 400, "invalid_json"),
        (api.post("/login").body(vec![b' '; 3 << 20]), 413, "too_large"),
        (api.get("/sign-ins?limit=many"), 400, "invalid_query"),
        (api.get("/kv/%ff/a"), 400, "invalid_path"),
        (node.anonymous().get("/me"), 401, "not_signed_in"),
        (node.anonymous().with_token("rbs_nonsense").get("/me"), 401, "invalid_token"),
    ] {
        let reply = request.await.expect_error(status, code);
        assert!(!field(&reply, "message").is_empty());
        assert!(ids.insert(reply.header("x-correlation-id").unwrap().to_owned()));
    }
    for path in ["/healthz", "/readyz"] {
        let reply = node.anonymous().at_root("GET", path).await.expect(200);
        assert!(reply.header("x-correlation-id").is_some());
    }

    // A client that sends all of its body before it reads still gets the refusal.
    let mut socket = TcpStream::connect(node.address("http")).await.unwrap();
    let head = format!("PUT /dav/a HTTP/1.1\r\nHost: a\r\nContent-Length: {}\r\n\r\n", 32 << 20);
    socket.write_all(&[head.into_bytes(), vec![0; 32 << 20]].concat()).await.unwrap();
    let mut reply = String::new();
    socket.read_to_string(&mut reply).await.unwrap();
    assert!(reply.starts_with("HTTP/1.1 401"), "{reply}");
}

#[tokio::test]
async fn the_description_of_the_api_is_whole() {
    let ring = Ring::start(1).await;
    let reply = ring.node("a").anonymous().get("/openapi.json").await.expect(200);
    let (document, text) = (reply.json(), reply.text());
    for path in ["/login", "/files/{path}", "/kv/{row}/{column}", "/admin/nodes/{name}/revive"] {
        assert!(document["paths"][path].is_object(), "{path} is missing");
    }
    let references: Vec<_> = text.split("\"$ref\":\"#").skip(1).collect();
    assert!(!references.is_empty(), "the references are written in another way");
    for reference in references {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer} is not defined");
    }
    let mut ids = HashSet::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        for operation in item.as_object().unwrap().values() {
            assert!(ids.insert(operation["operationId"].as_str().unwrap()), "{operation}");
            for reply in operation["responses"].as_object().unwrap().values() {
                assert!(reply["description"].is_string() || reply["$ref"].is_string(), "{path}");
            }
            let parameters = operation["parameters"].as_array().into_iter().flatten();
            let in_path = parameters.filter(|parameter| parameter["in"] == "path");
            assert_eq!(in_path.count(), path.matches('{').count(), "{path}");
        }
    }
}

#[tokio::test]
async fn a_node_that_is_told_to_stop_finishes_the_upload_it_has_begun() {
    let ring = Ring::start(1).await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let mut socket = TcpStream::connect(node.address("http")).await.unwrap();
    let head = format!(
        "PUT /api/v1/files/a HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n\
         Expect: 100-continue\r\nContent-Length: 4\r\n\r\n",
        ada.token
    );
    socket.write_all(head.as_bytes()).await.unwrap();
    let mut go_on = [0; 25];
    socket.read_exact(&mut go_on).await.unwrap();
    assert_eq!(&go_on, b"HTTP/1.1 100 Continue\r\n\r\n");

    node.signal(Signal::TERM);
    let is_closed = || async { TcpStream::connect(node.address("http")).await.is_err() };
    eventually("the port to close", is_closed).await;
    socket.write_all(b"late").await.unwrap();
    let mut reply = String::new();
    socket.read_to_string(&mut reply).await.unwrap();
    drop(socket);
    assert!(reply.starts_with("HTTP/1.1 201"), "{reply}");
    assert!(node.wait_exit().await.success());
    node.start().await;
    assert_eq!(node.api(&ada).get("/files/a").await.expect(200).text(), "late");
}

#[tokio::test]
async fn a_suspended_node_serves_only_health_checks_and_its_revival() {
    let ring = Ring::start(3).await;
    let (admin, node) = (ring.admin().await, ring.node("c"));
    let get = |path| node.anonymous().at_root("GET", path);
    ring.wait_settled().await;
    node.api(&admin).post("/admin/nodes/z/suspend").await.expect(404);
    node.api(&admin).post("/admin/scrub").await.expect(202);
    ring.node("a").api(&admin).post("/admin/nodes/c/suspend").await.expect(202);
    eventually("c to refuse", || async { node.api(&admin).get("/me").await.status == 503 }).await;

    node.api(&admin).at_root("PROPFIND", "/dav/").await.expect_error(503, "node_suspended");
    get("/healthz").await.expect(200);
    get("/readyz").await.expect(503);
    let visit = get("/drive/a%20b?view=grid").header("accept", "text/html").await.expect(303);
    let led_to = async |path: &str, page: &str| {
        let reply = node.anonymous().at_root("GET", path).await.expect(307);
        let running = ["a", "b"].map(|name| ring.node(name).url() + page);
        let url = reply.header("location").unwrap().to_owned();
        assert!(running.contains(&url), "{url}");
        url
    };
    led_to(visit.header("location").unwrap(), "/drive/a%20b?view=grid").await;
    led_to("/any?to=@far.test", "/").await;
    let chosen = || led_to("/any", "/");
    eventually("idle nodes to take turns", || async { chosen().await != chosen().await }).await;

    node.anonymous().post("/admin/nodes/c/revive").await.expect(401);
    node.api(&admin).post("/admin/nodes/c/revive").await.expect(202);
    node.wait_ready().await;
    node.api(&admin).get("/me").await.expect(200);
}
