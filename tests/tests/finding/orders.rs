//! The orders of a list.

use std::collections::HashSet;
use std::time::Instant;

use ringbox_tests::{Api, NEXT_RELEASE, Ring};
use serde_json::json;

use super::{add, get, multiply, subjects};

const INBOX: &str = "/mailboxes/INBOX/messages";

/// They arrive in an order that is none of those that can be asked for.
async fn add_four(api: &Api) {
    for (fields, lines) in [
        ("Subject: Re: delta\nFrom: Émile <z@far.test>\nDate: 2 Mar 2021 09:00 +0000", 40),
        ("Subject: Älg\nFrom: Łucja <a@far.test>\nDate: 2 Mar 2021 10:00 +0200", 20),
        ("Subject: echo\nFrom: fay@far.test", 1),
        ("Subject: Bravo\nFrom: Dora <y@far.test>\nDate: 1 Jan 1999 00:00 +0000", 30),
    ] {
        add(api, "INBOX", fields, &"A line about Łódź.\n".repeat(lines)).await;
    }
}

async fn expect_orders(api: &Api) {
    for (query, expected) in [
        ("", "Bravo echo Älg Re: delta"),
        ("sort=date", "echo Re: delta Älg Bravo"),
        ("sort=oldest", "Bravo Älg Re: delta echo"),
        ("sort=sender", "Bravo Re: delta echo Älg"),
        ("sort=subject", "Älg Bravo Re: delta echo"),
        ("sort=size", "Re: delta Bravo Älg echo"),
        ("sort=size&reverse=true", "echo Älg Bravo Re: delta"),
        ("sort=date&q=line -bravo (from:fay OR from:dora OR from:a@far)", "echo Älg"),
    ] {
        let (mut pages, mut after) = (Vec::new(), Some(String::new()));
        while let Some(cursor) = after {
            let page = get(api, &format!("{INBOX}?{query}&limit=1&after={cursor}")).await;
            pages.push(subjects(&page));
            after = page["next"].as_str().map(str::to_owned);
        }
        assert_eq!(pages.join(" "), expected, "{query}");
    }
}

#[tokio::test]
async fn pages_follow_each_other_in_every_order_while_mail_comes_and_goes() {
    let ring = Ring::start(3).await;
    let ada = ring.sign_up("ada").await;
    let [a, b] = ["a", "b"].map(|node| ring.node(node).api(&ada));
    add_four(&a).await;
    expect_orders(&a).await;
    let listed = ring.cli(&ada).run(&["mail", "list", "--sort", "oldest", "-n", "1"]).await;
    listed.expect(0).says("Bravo");

    let first = get(&a, &format!("{INBOX}?sort=date&limit=2")).await;
    let next = first["next"].as_str().unwrap();
    for query in
        ["sort=colour", "reverse=true", "sort=date&after=7", &format!("sort=size&after={next}")]
    {
        a.get(&format!("{INBOX}?{query}")).await.expect_error(400, "invalid_query");
    }
    // The message at which the page ended goes, through another node, and others come.
    b.post("/mailboxes/INBOX/move").json(json!({"uids": [1], "to": "Archive"})).await.expect(200);
    add(&b, "INBOX", "Subject: newer\nDate: 1 Jan 2022 00:00 +0000", "").await;
    add(&b, "INBOX", "Subject: older\nDate: 1 Jan 2010 00:00 +0000", "").await;
    let seen = json!({"uids": [2], "add": ["\\Seen"]});
    b.post("/mailboxes/INBOX/flags").json(seen).await.expect(200);
    let rest = format!("{INBOX}?sort=date&after={next}");
    assert_eq!(subjects(&get(&a, &rest).await), "Älg older Bravo");
    assert_eq!(subjects(&get(&a, &format!("{rest}&unseen=true")).await), "older Bravo");

    ring.node("a").kill();
    let page = get(&b, &rest).await;
    assert_eq!((subjects(&page).as_str(), &page["total"]), ("Älg older Bravo", &json!(5)));
    let all = get(&b, "/mail/search?sort=date").await;
    assert_eq!(subjects(&all), "echo newer Re: delta Älg older Bravo");
}

#[tokio::test]
#[ignore = "builds past releases from git's history"]
async fn mail_of_release_1_is_sorted_searched_and_moved_during_the_upgrade_and_after() {
    let ring = Ring::builder(3).build();
    ring.nodes().iter().for_each(|node| node.run_release(Some(1)));
    ring.start_all().await;
    let ada = ring.sign_up("ada").await;
    let api = ring.node("a").api(&ada);
    add_four(&api).await;
    add(&api, "Archive", "Subject: kept", "").await;
    api.put("/files/%C5%81%C3%B3d%C5%BA.txt").body("x").await.expect(201);
    let upgrade = async |name: &str| {
        let node = ring.node(name);
        assert!(node.stop().await.success());
        node.run_release(None);
        node.start().await;
    };

    upgrade("a").await;
    expect_orders(&api).await;
    assert!(get(&api, "/search?q=lodz").await.to_string().contains("Łódź.txt"));
    let as_of = get(&api, INBOX).await["as_of"].take();
    let delete = json!({"action": "delete", "mailbox": "Archive", "all": true, "as_of": as_of});
    let done = api.put("/mail/actions/early").json(delete).await.expect(200).json();
    assert_eq!((&done["messages"], &done["can_undo"]), (&json!(1), &json!(false)));
    assert_eq!(subjects(&get(&api, "/mailboxes/Trash/messages").await), "kept");

    upgrade("b").await;
    upgrade("c").await;
    ring.wait_status("the level to rise", |status| status["feature_level"] == NEXT_RELEASE).await;
    expect_orders(&ring.node("c").api(&ada)).await;
    assert_eq!(get(&api, "/mail/search?q=lodz").await["total"], 4);
}

/// `RINGBOX_TEST_MESSAGES=100000` makes it a measurement.
#[tokio::test]
async fn a_large_mailbox_is_listed_by_date_with_each_message_once() {
    let count = std::env::var("RINGBOX_TEST_MESSAGES").map_or(1200, |it| it.parse().unwrap());
    let ring = Ring::start(1).await;
    let api = ring.node(0).api(&ring.sign_up("ada").await);
    for n in 0..32 {
        let (year, filler) =
            (1990 + n * 7 % 32, "X-Note: of the length that real mail has\n".repeat(15));
        let date = format!("Date: 1 May {year} 12:00 +0000");
        add(&api, "INBOX", &format!("{filler}From: p{n}@far.test\nSubject: {n}\n{date}"), "Hi.")
            .await;
    }
    multiply(&api, "INBOX", count).await;
    for query in ["sort=date", "sort=date", "sort=size", "sort=sender", "sort=subject"] {
        let began = Instant::now();
        assert_eq!(get(&api, &format!("{INBOX}?{query}&limit=60")).await["total"], count);
        println!("{query}: {:?}", began.elapsed());
    }
    let (mut uids, mut dates, mut after) = (HashSet::new(), Vec::new(), Some(String::new()));
    while let Some(cursor) = after {
        let page = get(&api, &format!("{INBOX}?sort=date&limit=500&after={cursor}")).await;
        for message in page["messages"].as_array().unwrap() {
            uids.insert(message["uid"].as_u64());
            dates.push(message["date"].as_str().unwrap().to_owned());
        }
        after = page["next"].as_str().map(str::to_owned);
    }
    assert_eq!([uids.len() as u64, dates.len() as u64], [count; 2]);
    assert!(dates.is_sorted_by(|one, other| one >= other));
}
