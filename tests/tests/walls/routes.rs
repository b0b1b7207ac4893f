//! Every route of the served OpenAPI document, called by those whom it must keep out.

use std::collections::BTreeSet;

use ringbox_tests::{Api, Node, Reply, Ring, User};
use serde_json::{Value, json};

use super::belongings::{Belongings, MARK, SHARE_PASSWORD, text_at};
use super::rules::{Rule, Wall, rules, walk_as_owner};

fn with(wall: Wall) -> impl Iterator<Item = Rule> {
    rules().into_iter().filter(move |rule| rule.wall == wall)
}

#[track_caller]
fn tells_nothing(reply: Reply) -> Reply {
    let all = format!("{:?} {}", reply.headers, reply.text());
    assert!(reply.status < 500 && !all.contains(MARK), "{reply:?}");
    reply
}

#[tokio::test]
async fn every_route_has_a_rule_that_agrees_with_its_description() {
    let ring = Ring::start(1).await;
    let document = ring.node(0).anonymous().get("/openapi.json").await.expect(200).json();
    let mut described = BTreeSet::new();
    for (route, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let is_open = operation["security"] == json!([{}]);
            described.insert((method.to_uppercase(), route.as_str(), is_open));
        }
    }
    let ruled = rules().into_iter().map(|rule| {
        assert_eq!(rule.wall == Wall::Admin, rule.route.starts_with("/admin/"), "{rule:?}");
        (rule.method.to_owned(), rule.route, matches!(rule.wall, Wall::Open | Wall::Link))
    });
    let ruled: BTreeSet<_> = ruled.collect();
    let odd: Vec<_> = described.symmetric_difference(&ruled).collect();
    assert!(odd.is_empty(), "rules.rs and the document differ in (method, route, open): {odd:?}");
}

#[tokio::test]
async fn nobody_else_learns_or_changes_anything_through_any_route() {
    let ring = Ring::start(1).await;
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let owned = Belongings::make(&node, &ada).await;
    let admin = ring.admin().await;
    let before = (owned.look().await, admins_view(&node.api(&admin)).await);

    signed_out(&node, &ada, &owned).await;
    not_an_admin(&node, &admin, &bob, &owned).await;
    without_the_key(&node, &bob, &owned).await;
    // Through the routes for users, an admin is one more user.
    for other in [&admin, &bob] {
        for rule in with(Wall::Theirs) {
            tells_nothing(rule.request(&node.api(other), other, &owned).await).expect(404);
        }
    }
    let as_bob = node.api(&bob);
    assert_eq!(as_bob.get("/query?path=/vault/deed").await.expect(200).json()["found"], false);
    as_bob
        .post("/send")
        .json(json!({"from": ada.address(), "to": [bob.address()]}))
        .await
        .expect(403);
    for rule in with(Wall::Own) {
        let reply = tells_nothing(rule.request(&as_bob, &bob, &owned).await);
        assert!(reply.status < 300, "{reply:?}");
    }
    for rule in with(Wall::Last) {
        let reply = tells_nothing(rule.request(&as_bob, &bob, &owned).await);
        // Bob has no right code to turn two-step verification on, so he has no recovery codes.
        let is_refused = matches!(rule.route, "/totp/confirm" | "/totp/recovery-codes");
        assert!(reply.status != 401 && (reply.status >= 400) == is_refused, "{reply:?}");
    }

    assert_eq!((owned.look().await, admins_view(&node.api(&admin)).await), before);
    node.anonymous().log_in("ada", &ada.password).await;
    walk_as_owner(&node.api(&ada), &ada, &owned).await;
}

async fn admins_view(api: &Api) -> Vec<Value> {
    let mut views = Vec::new();
    for route in ["accounts", "invitations", "addresses", "settings", "tasks", "audit"] {
        views.push(api.get(&format!("/admin/{route}")).await.expect(200).json());
    }
    views
}

async fn signed_out(node: &Node, ada: &User, owned: &Belongings) {
    let ended = node.anonymous().log_in("ada", &ada.password).await;
    node.api(&ended).post("/logout").await.expect(204);
    let (start, last) = ada.token.split_at(ada.token.len() - 8);
    let forged = format!("{start}{}", last.chars().rev().collect::<String>());
    for api in [node.anonymous(), node.api(&ended), node.anonymous().with_token(&forged)] {
        for rule in rules() {
            let reply = tells_nothing(rule.request(&api, ada, owned).await);
            match rule.wall {
                Wall::Open if rule.route == "/password/forgot" => _ = reply.expect(202),
                Wall::Open => assert_eq!(reply.status < 300, rule.method != "POST", "{reply:?}"),
                Wall::Link => _ = reply.expect(403),
                _ => _ = reply.expect(401),
            }
        }
    }
    // These are not in the document.
    let api = node.anonymous();
    api.at_root("GET", "/metrics").await.expect(401);
    let overridden = api.post(&owned.fill("/uploads/$upload")).header("tus-resumable", "1.0.0");
    overridden.header("x-http-method-override", "DELETE").await.expect(401);
    for page in ["/drive/vault", "/mail", "/settings", "/admin"] {
        api.at_root("GET", page).await.expect(303);
    }
    tells_nothing(api.at_root("GET", &owned.fill("/s/$share")).await).expect(200);
}

async fn not_an_admin(node: &Node, admin: &User, bob: &User, owned: &Belongings) {
    let phone =
        node.api(admin).post("/sign-ins").json(json!({"kind": "app_password", "name": "a"}));
    let phone = text_at(&phone.await.expect(201), "/secret");
    for rule in with(Wall::Admin) {
        rule.request(&node.api(bob), bob, owned).await.expect_error(403, "not_admin");
        rule.request(&node.anonymous(), admin, owned).basic_auth("admin", &phone).await.expect(403);
    }
    node.api(bob).at_root("GET", "/metrics").await.expect(403);
}

/// Bob has the key of a link of his own, with the same password.
async fn without_the_key(node: &Node, bob: &User, owned: &Belongings) {
    let api = node.api(bob);
    api.put("/files/mine").await.expect(201);
    let share =
        api.post("/shares").json(json!({"path": "/mine", "password": SHARE_PASSWORD})).await;
    let unlock = api.post(&format!("/public/{}/unlock", text_at(&share, "/token")));
    let key = text_at(&unlock.json(json!({"password": SHARE_PASSWORD})).await, "/key");
    for rule in with(Wall::Link) {
        let request = rule.request(&api, bob, owned).header("ringbox-share-key", &key);
        tells_nothing(request.await).expect(403);
    }
    // The right key opens nothing beside the shared folder.
    for (outside, status) in [("files/..%2Fold", 400), ("zip?name=..", 400), ("list/old", 404)] {
        let request = api.get(&owned.fill(&format!("/public/$share/{outside}")));
        request.header("ringbox-share-key", owned.fill("$key")).await.expect(status);
    }
}
