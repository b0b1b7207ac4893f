//! The page and its assets, as HTTP shows them.

use ringbox_tests::Ring;

#[tokio::test]
async fn pages_are_guarded_and_need_nothing_from_elsewhere() {
    let ring = Ring::start(1).await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let (stranger, user) = (node.anonymous(), node.api(&ada));

    for (api, path, target) in [
        (&stranger, "/", "/login"),
        (&stranger, "/admin", "/login?next=%2Fadmin"),
        (&stranger, "/drive/files/a%20b?x=1", "/login?next=%2Fdrive%2Ffiles%2Fa%2520b%3Fx%3D1"),
        (&user, "/", "/drive"),
        (&user, "/no/such/page", "/"),
    ] {
        let reply = api.at_root("GET", path).await.expect(303);
        assert_eq!(reply.header("location"), Some(target), "{path}");
    }
    for path in ["/api/v1/nothing", "/api/v2/files", "/robots.txt", "/assets/0/nothing.js"] {
        user.at_root("GET", path).await.expect_error(404, "not_found");
    }
    user.at_root("GET", "/admin/accounts").await.expect(403);
    node.api(&ring.admin().await).at_root("GET", "/admin").await.expect(200);

    for path in ["/login", "/signup", "/drive", "/mail", "/settings", "/s/any-token"] {
        let page = user.at_root("GET", path).await.expect(200);
        let policy = page.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'; script-src 'self';"), "{policy}");
        assert!(!policy.contains("unsafe") && !policy.contains('*'), "{policy}");
        assert_eq!(page.header("cache-control"), Some("no-store"));
    }

    let html = stranger.at_root("GET", "/login").await.expect(200).text();
    let starts = html.split(" href=\"").skip(1).chain(html.split(" src=\"").skip(1));
    let addresses: Vec<_> = starts.map(|rest| rest.split('"').next().unwrap()).collect();
    assert!(addresses.iter().any(|address| address.ends_with("/main.js")), "{html}");
    for address in addresses {
        assert!(address.starts_with("/assets/"), "{address}");
        let asset = stranger.at_root("GET", address).await.expect(200);
        assert!(asset.header("cache-control").unwrap().contains("immutable"), "{address}");
    }
    let worker = stranger.at_root("GET", "/service-worker.js").await.expect(200);
    assert_eq!(worker.header("cache-control"), Some("no-store"));
    let of_another_release = stranger.at_root("GET", "/assets/0/main.js").await.expect(200);
    assert_eq!(of_another_release.header("cache-control"), Some("no-store"));
}
