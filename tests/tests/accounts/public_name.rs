//! What the ring tells people and mail programs about where to reach it.

use futures_util::future::join_all;
use ringbox_tests::{Request, Ring, eventually};
use serde_json::json;

const NAME: &str = "home.example.test";

/// Without its line ends and indents.
async fn document(request: Request) -> String {
    request.await.expect(200).text().lines().map(str::trim).collect()
}

#[tokio::test]
async fn a_removed_node_is_no_longer_offered_and_a_public_name_stands_for_all() {
    let ring = Ring::builder(2).mail_ports().build();
    ring.set("nodes.1.host", "second.example.test");
    ring.start_all().await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let (admin, api, guest) = (node.api(&ring.admin().await), node.api(&ada), node.anonymous());
    let offers = async || {
        let asked =
            [admin.get("/admin/dns"), admin.get("/admin/dns/zone"), api.get("/mail/settings")];
        let all = join_all(asked.map(Request::into_future)).await;
        Vec::from_iter(all.iter().map(|it| (it.status, it.text().contains("second.example.test"))))
    };
    ring.wait_settled().await;
    assert_eq!(offers().await, [(200, true); 3]);
    admin.post("/admin/nodes/b/remove").await.expect(202);
    eventually("the node to be gone", || async { offers().await == [(200, false); 3] }).await;
    ring.wait_settled().await;

    api.put("/files/notes").await.expect(201);
    let share = api.post("/shares").json(json!({"path": "/notes"})).await.expect(201).json();
    assert_eq!(share["link"], json!(null));
    admin.request("PATCH", "/admin/settings").json(json!({"public_name": NAME})).await.expect(200);
    let port = |door| node.address(door).port();
    let origin = format!("http://{NAME}:{}", port("http"));
    let link = format!("{origin}{}", share["url"].as_str().unwrap());
    assert_eq!(api.get("/shares").await.json()["shares"][0]["link"], link);
    assert!(document(guest.at_root("GET", "/login")).await.contains(&origin));
    let zone = admin.get("/admin/dns/zone").await.expect(200);
    assert!(zone.text().starts_with(&format!("{NAME}. IN A 127.0.0.1\n")), "{zone:?}");
    assert!(zone.header("content-disposition").unwrap().starts_with("attachment"));

    let discover = |address: &str| {
        let body = format!(
            "<Autodiscover><Request><EMailAddress>{address}</EMailAddress></Request></Autodiscover>"
        );
        guest.at_root("POST", "/autodiscover/autodiscover.xml").body(body)
    };
    let profile =
        |address: &str| guest.at_root("GET", "/mail.mobileconfig").query("email", address);
    let authority = guest.at_root("GET", "/ca.pem").await.expect(200).text();
    let authority = String::from_iter(authority.lines().filter(|line| !line.starts_with('-')));
    let apple = eventually("the profile to hold the authority", || async {
        Some(document(profile("a&<b@example.test")).await).filter(|it| it.contains(&authority))
    });
    let (apple, outlook) = (apple.await, document(discover("a&amp;&lt;b@example.test")).await);
    let thunderbird = document(guest.at_root("GET", "/mail/config-v1.1.xml")).await;
    for (way, port) in [("Incoming", port("imaps")), ("Outgoing", port("submissions"))] {
        for (text, expected) in [
            (&thunderbird, format!("<hostname>{NAME}</hostname><port>{port}<")),
            (
                &outlook,
                format!("<Server>{NAME}</Server><Port>{port}</Port><LoginName>a&amp;&lt;b@"),
            ),
            (&apple, format!("{way}MailServerHostName</key><string>{NAME}<")),
            (&apple, format!("{way}MailServerPortNumber</key><integer>{port}<")),
            (&apple, format!("{way}MailServerUsername</key><string>a&amp;&lt;b@example.test<")),
        ] {
            assert!(text.contains(&expected), "no {expected} in {text}");
        }
    }
    for unfit in ["ada", "\u{1}@example.test"] {
        discover(unfit).await.expect_error(400, "invalid_address");
        profile(unfit).await.expect_error(400, "invalid_address");
    }
}
