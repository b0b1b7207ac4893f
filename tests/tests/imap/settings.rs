//! The settings for mail programs: the autoconfig document, the API and the page.

use ringbox_tests::Ring;
use ringbox_tests::browser::Browser;
use serde_json::json;

use super::ring_with_ada;

#[tokio::test]
async fn autoconfig_and_the_api_name_the_ports_of_the_node_asked() {
    let ring = Ring::builder(2).mail_ports().build();
    ring.set("nodes.1.host", "mail.example.test");
    ring.start_all().await;
    let (node, ada) = (ring.node("b"), ring.sign_up("ada").await);
    let port = |door| node.address(door).port();

    for path in ["/mail/config-v1.1.xml", "/.well-known/autoconfig/mail/config-v1.1.xml"] {
        let asked = node.anonymous().at_root("GET", path).query("emailaddress", ada.address());
        let document: String = asked.await.expect(200).text().lines().map(str::trim).collect();
        assert!(document.contains("<domain>example.test</domain>"), "{document}");
        for (element, door) in [("incomingServer", "imaps"), ("outgoingServer", "submissions")] {
            let first = document.split(element).nth(1).unwrap();
            let expected = format!(
                "<hostname>mail.example.test</hostname><port>{}</port><socketType>SSL<",
                port(door)
            );
            assert!(first.contains(&expected), "{first}");
        }
    }

    node.anonymous().get("/mail/settings").await.expect(401);
    let settings = node.api(&ada).get("/mail/settings").await.expect(200).json();
    assert_eq!(settings["address"], "ada@example.test");
    let starttls =
        json!({"host": "mail.example.test", "port": port("imap"), "security": "starttls"});
    assert_eq!(settings["incoming"][1], starttls);
    assert_eq!(settings["incoming"][2]["host"], "127.0.0.1");
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn the_page_shows_what_to_type() {
    let (ring, ada) = ring_with_ada(1).await;
    let node = ring.node(0);
    let browser = Browser::start().await;
    browser.sign_in(&node, &ada, "/settings").await;
    browser.click("Mail programs").await;
    browser.see(&ada.address()).await;
    browser.see("made its own certificate").await;
    for door in ["imaps", "submissions"] {
        browser.see(&node.address(door).port().to_string()).await;
    }
    browser.screenshots("mail-programs").await;
    browser.click("app password").await;
    browser.arrive_at("/settings/programs").await;
    browser.finish().await;
}
