//! The session cookie, and requests from other sites.

use ringbox_tests::{Reply, Ring};
use serde_json::json;

use super::log_in;

fn cookie_of(reply: &Reply) -> (&str, Vec<&str>) {
    let mut parts = reply.header("set-cookie").expect("no cookie").split("; ");
    (parts.next().unwrap(), parts.collect())
}

#[tokio::test]
async fn the_cookie_is_guarded_and_good_on_every_node() {
    let ring = Ring::builder(2).tls().start().await;
    let ada = ring.sign_up("ada").await;
    let login = log_in(&ring.node("a"), "ada", &ada.password).await.expect(200);
    let (cookie, attributes) = cookie_of(&login);
    for wanted in ["HttpOnly", "SameSite=Lax", "Secure", "Path=/"] {
        assert!(attributes.contains(&wanted), "{attributes:?}");
    }
    let other = ring.node("b").anonymous();
    assert_eq!(
        other.get("/me").header("cookie", cookie).await.expect(200).json()["username"],
        "ada"
    );
    let logout = other.post("/logout").header("cookie", cookie).await.expect(204);
    assert!(cookie_of(&logout).1.contains(&"Max-Age=0"));
    other.get("/me").header("cookie", cookie).await.expect(401);
}

#[tokio::test]
async fn another_site_changes_nothing() {
    let ring = Ring::start(1).await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let login = log_in(&node, "ada", &ada.password).header("x-forwarded-proto", "https").await;
    let (cookie, attributes) = cookie_of(&login);
    assert!(!attributes.contains(&"Secure"), "a proxy that is not listed was believed");
    let put = |path: &str| node.anonymous().at_root("PUT", path).header("cookie", cookie).body("x");

    for (name, value) in [
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
        ("origin", "http://elsewhere.test"),
        ("origin", "http://127.0.0.1:1"),
        ("origin", "null"),
    ] {
        for path in ["/api/v1/files/a", "/dav/a"] {
            put(path).header(name, value).await.expect_error(403, "cross_site");
        }
        log_in(&node, "ada", &ada.password).header(name, value).await.expect(403);
    }
    let read = node.api(&ada).get("/files/a").header("origin", "http://elsewhere.test").await;
    assert_eq!(read.expect(404).header("access-control-allow-origin"), None);
    put("/dav/a").header("origin", node.url()).await.expect(201);
    put("/dav/b").header("sec-fetch-site", "same-origin").await.expect(201);
}

#[tokio::test]
async fn a_listed_proxy_tells_the_host_and_the_scheme() {
    let ring = Ring::builder(1).set("trusted_proxies", json!(["127.0.0.0/8"])).start().await;
    let ada = ring.sign_up("ada").await;
    let login = log_in(&ring.node("a"), "ada", &ada.password)
        .header("origin", "https://box.example.test")
        .header("x-forwarded-host", "box.example.test")
        .header("x-forwarded-proto", "https");
    assert!(cookie_of(&login.await.expect(200)).1.contains(&"Secure"));
}
