//! Making accounts.

use futures_util::future::join_all;
use ringbox_tests::{Node, Request, Ring};
use serde_json::json;

use super::{field, log_in};

const PASSWORD: &str = "a long enough password";

fn sign_up(node: &Node, name: &str, password: &str, invitation: Option<&str>) -> Request {
    let body = json!({"username": name, "password": password, "invitation": invitation});
    node.anonymous().post("/signup").json(body)
}

#[tokio::test]
async fn of_racing_sign_ups_for_one_name_exactly_one_wins() {
    let ring = Ring::start(3).await;
    for name in ["ada", "grace", "edsger"] {
        let spellings = [name.to_owned(), name.to_uppercase()];
        let password = |racer: usize| format!("{PASSWORD} {racer}");
        let racers = (0..6).map(|racer| {
            sign_up(&ring.node(racer % 3), &spellings[racer % 2], &password(racer), None)
                .into_future()
        });
        let statuses: Vec<_> = join_all(racers).await.iter().map(|reply| reply.status).collect();
        let winner = statuses.iter().position(|&status| status == 201).expect("nobody won");
        assert_eq!(statuses.iter().filter(|&&status| status == 409).count(), 5, "{statuses:?}");
        log_in(&ring.node("b"), name, &password(winner)).await.expect(200);
        log_in(&ring.node("c"), name, &password((winner + 1) % 6)).await.expect(401);
    }
}

#[tokio::test]
async fn unfit_names_and_passwords_are_refused_with_the_reason() {
    let ring = Ring::builder(1).set("mail.aliases", json!({"info": "ada"})).start().await;
    let node = ring.node("a");
    for name in ["", "a b", "../a", "ada@example.test", &"a".repeat(65)] {
        sign_up(&node, name, PASSWORD, None).await.expect_error(400, "invalid_username");
    }
    for name in ["Admin", "postmaster", "info"] {
        sign_up(&node, name, PASSWORD, None).await.expect_error(409, "username_taken");
    }
    for password in ["short", &"x".repeat(1025)] {
        sign_up(&node, "ada", password, None).await.expect_error(400, "invalid_password");
    }
    sign_up(&node, "Ada", PASSWORD, None).await.expect(201);
    log_in(&node, "ADA@example.test", PASSWORD).await.expect(200);
    let (wrong, nobody) =
        (log_in(&node, "ada", "wrong").await, log_in(&node, "bob", "wrong").await);
    assert_eq!(wrong.expect_error(401, "wrong_password").body, nobody.expect(401).body);

    // A stranger must not come by the mail of the alias that led to a deleted account.
    node.api(&ring.admin().await).delete("/admin/accounts/ada").await.expect(204);
    sign_up(&node, "ada", PASSWORD, None).await.expect_error(409, "username_taken");
}

#[tokio::test]
async fn an_invitation_makes_one_account_and_a_closed_ring_none() {
    let ring = Ring::builder(1).set("signup", "invite").start().await;
    let node = ring.node("a");
    let admin = node.api(&ring.admin().await);
    let invite = async || admin.post("/admin/invitations").json(json!({})).await.expect(201);
    assert_eq!(node.anonymous().get("/signup").await.json()["signup"], "invite");
    sign_up(&node, "ada", PASSWORD, None).await.expect_error(403, "invitation_required");
    sign_up(&node, "ada", PASSWORD, Some("guess")).await.expect_error(403, "invalid_invitation");

    let code = field(&invite().await, "code");
    sign_up(&node, "admin", PASSWORD, Some(&code)).await.expect(409);
    sign_up(&node, "ada", "short", Some(&code)).await.expect(400);
    let guests =
        ["ada", "bob", "cy"].map(|name| sign_up(&node, name, PASSWORD, Some(&code)).into_future());
    let mut statuses: Vec<_> = join_all(guests).await.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 403, 403]);

    let unused = invite().await;
    let listed = admin.get("/admin/invitations").await.expect(200).json()["invitations"].take();
    assert_eq!((listed.as_array().unwrap().len(), &listed[0]["code"]), (1, &json!(null)));
    admin.delete(&format!("/admin/invitations/{}", field(&unused, "id"))).await.expect(204);
    sign_up(&node, "dee", PASSWORD, Some(&field(&unused, "code"))).await.expect(403);

    let code = field(&invite().await, "code");
    ring.set("signup", "closed");
    node.restart().await;
    sign_up(&node, "dee", PASSWORD, Some(&code)).await.expect_error(403, "signup_closed");
    let account = json!({"username": "dee", "password": PASSWORD});
    node.api(&ring.admin().await).post("/admin/accounts").json(account).await.expect(201);
    log_in(&node, "dee", PASSWORD).await.expect(200);
}
