//! One draft in several tabs, and requests whose replies were lost.

use futures_util::future::join_all;
use ringbox_tests::{Api, Ring};
use serde_json::json;

use super::{BOB, Tab, get, in_seconds, now, raw, subjects, to_bob};

#[tokio::test]
async fn tabs_take_turns_with_a_draft_and_send_it_once() {
    let ring = Ring::builder(1).set("mail.quota", "100KiB").start().await;
    let [ada, bob] = [ring.sign_up("ada").await, ring.sign_up("bob").await];
    let (ada, bob) = (ring.node(0).api(&ada), ring.node(0).api(&bob));

    // Two of these would not fit the quota, so each save must replace the last in one step.
    let mut message = to_bob("First");
    message["attachments"] = json!([{"cid": "a", "name": "a", "data": "QUFB".repeat(15_000)}]);
    let mut one = Tab::new();
    for subject in ["Second", "Third"] {
        let replies =
            join_all([(); 2].map(|()| one.saving(&ada, message.clone()).into_future())).await;
        let again = one.save(&ada, message.clone()).await;
        assert!(replies.into_iter().all(|reply| reply.expect(200).json() == again));
        (message["subject"], message["attachments"]) = (subject.into(), json!([{"cid": "a"}]));
    }
    assert_eq!(subjects(&ada, "Drafts").await, ["Second"]);

    let uid = one.status(&ada).await["uid"].take();
    let opened = get(&ada, &format!("/mailboxes/Drafts/messages/{uid}/editable")).await;
    let mut two = Tab::of(&opened["draft"]);
    assert_eq!((&two.route, &two.revision), (&one.route, &one.revision));
    two.save(&ada, message.clone()).await;
    one.saving(&ada, to_bob("Stale")).await.expect_error(409, "draft_changed");
    one.sending(&ada, now()).await.expect_error(409, "draft_changed");
    let discard = |tab: &Tab| {
        tab.request(&ada, "DELETE", "").query("revision", tab.revision.as_str().unwrap())
    };
    discard(&one).await.expect_error(409, "draft_changed");

    let discarded = discard(&two).await.expect(200).json();
    assert_eq!(
        (&discarded["state"], &discarded["mailbox"]),
        (&json!("discarded"), &json!("Trash"))
    );
    two.saving(&ada, to_bob("Late")).await.expect_error(409, "draft_gone");
    two.sending(&ada, now()).await.expect_error(409, "draft_gone");
    let back = json!({"uids": [discarded["uid"]], "to": "Drafts"});
    let uid =
        ada.post("/mailboxes/Trash/move").json(back).await.expect(200).json()["uids"][0].take();

    let by_uid = ada.post(&format!("/drafts/{uid}/send")).into_future();
    let by_id = join_all([(); 3].map(|()| two.send(&ada, now())));
    let (by_uid, by_id) = tokio::join!(by_uid, by_id);
    assert!([202, 404].contains(&by_uid.status), "{by_uid:?}");
    assert!(by_id.iter().all(|it| it["state"] == "sent" && it["delivered"] == 1), "{by_id:?}");
    assert_eq!(subjects(&bob, "INBOX").await, ["Third"]);
    assert_eq!(subjects(&ada, "Sent").await, ["Third"]);
    assert!(subjects(&ada, "Drafts").await.is_empty());

    // With both copies gone, only the draft's record knows that it was sent.
    for (api, mailbox) in [(&ada, "Sent"), (&bob, "INBOX")] {
        api.post(&format!("/mailboxes/{mailbox}/expunge"))
            .json(json!({"below": 9}))
            .await
            .expect(200);
    }
    assert_eq!(two.send(&ada, now()).await["state"], "sent");
    for tab in [one.clone(), two, Tab { revision: json!(null), ..one }] {
        tab.saving(&ada, to_bob("Again")).await.expect_error(409, "draft_sent");
    }
    assert!(subjects(&bob, "INBOX").await.is_empty());
    assert_eq!(get(&ada, "/mailboxes").await["used"], 0);
    ada.put("/mail/drafts/short").json(json!({})).await.expect(400);

    a_refused_draft_stays(&ada).await;
    another_programs_draft_is_sent_with_todays_date(&ada, &bob).await;
}

async fn a_refused_draft_stays(ada: &Api) {
    let mut tab = Tab::with(ada, json!({"to": [BOB, "nobody@example.test"]})).await;
    for when in [now(), json!({"delay_seconds": 5}), in_seconds(3600)] {
        tab.sending(ada, when).await.expect_error(400, "no_such_recipient");
        assert_eq!(tab.status(ada).await["state"], "draft");
    }
    tab.save(ada, to_bob("Mended")).await;
    for when in [json!({"delay_seconds": 121}), in_seconds(400 * 86_400), json!({"at": "noon"})] {
        tab.sending(ada, when).await.expect(400);
    }
}

async fn another_programs_draft_is_sent_with_todays_date(ada: &Api, bob: &Api) {
    let old = "From: ada@example.test\r\nTo: bob@example.test\r\nSubject: Old\r\n\
               Date: Mon, 3 Feb 2020 10:00:00 +0100\r\n\r\nText\r\n";
    let uid =
        ada.post("/mailboxes/Drafts/messages").body(old).await.expect(201).json()["uid"].take();
    let opened = get(ada, &format!("/mailboxes/Drafts/messages/{uid}/editable")).await;
    let tab = Tab::of(&opened["draft"]);
    let (first, second) = tokio::join!(tab.send(ada, now()), tab.send(ada, now()));
    assert_eq!((&first, subjects(bob, "INBOX").await), (&second, vec!["Old".to_owned()]));
    let copy = raw(ada, "Sent", &first["uid"]).await;
    assert!(!copy.contains("Feb 2020") && copy.contains("Message-ID: <"), "{copy}");
}

#[tokio::test]
#[ignore = "needs past releases from git's history"]
async fn drafts_are_saved_and_sent_while_an_upgrade_is_unfinished() {
    let ring = Ring::builder(3).build();
    ring.node("c").run_release(Some(1));
    ring.start_all().await;
    let [ada, bob] = [ring.sign_up("ada").await, ring.sign_up("bob").await];
    let (ada, bob) = (ring.node("a").api(&ada), ring.node("c").api(&bob));
    let mut tab = Tab::with(&ada, to_bob("First")).await;
    let stale = tab.clone();
    tab.save(&ada, to_bob("Second")).await;
    stale.saving(&ada, to_bob("Stale")).await.expect(409);
    assert_eq!(subjects(&ada, "Drafts").await, ["Second"]);
    tab.sending(&ada, in_seconds(3600)).await.expect(503);
    ada.put("/mail/identities").json(json!({"undo_seconds": 5})).await.expect(503);
    assert_eq!(tab.send(&ada, json!({"delay_seconds": 60})).await["state"], "sent");
    tab.sending(&ada, now()).await.expect_error(404, "draft_gone");
    assert_eq!(subjects(&bob, "INBOX").await, ["Second"]);
    assert_eq!(subjects(&ada, "Sent").await, ["Second"]);
}
