//! Single requests to the JSON API, each of whose replies is checked.

use ringbox_tests::measure::{MIB, Payloads};
use serde_json::json;

use crate::account::{Account, FILE_BYTES, RARE_WORD, UNREAD, message};
use crate::{Pair, TARGET, compare};

const PAGE: usize = 100;
const SMALL_MAILBOXES: u64 = 100;

/// Times a GET whose reply has `count` items under `list`.
async fn compare_list(
    what: &str,
    pair: &mut Pair,
    tries: u64,
    route: &str,
    (list, count): (&str, usize),
) {
    compare(what, pair, tries, Some(TARGET), async |account, _| {
        let page = account.api.get(route).query("limit", PAGE).await.expect(200).json();
        assert_eq!(page[list].as_array().unwrap().len(), count, "{route}");
    })
    .await;
}

pub async fn drive(pair: &mut Pair, tries: u64) {
    for (what, route, list) in [
        ("Search names for a rare word", format!("/search?q={RARE_WORD}"), "entries"),
        ("`find` a rare name by a glob", format!("/find?name=*{RARE_WORD}*"), "matches"),
    ] {
        compare_list(what, pair, tries, &route, (list, 1)).await;
    }
    for (order, query) in [
        ("name", "sort=name"),
        ("name, folders first", "sort=name&folders_first=true"),
        ("size", "sort=size"),
        ("time, newest first", "sort=modified&descending=true"),
    ] {
        let (what, route) =
            (format!("First page of a listing by {order}"), format!("/list/all?{query}"));
        compare_list(&what, pair, tries, &route, ("entries", PAGE)).await;
    }
    compare("Download a small file", pair, tries, Some(TARGET), async |account, number| {
        // Odd, so never one of the larger files.
        let name = account.file_name((number * 7919 % account.size) | 1);
        let reply = account.api.get(&format!("/files/all/{name}")).await.expect(200);
        assert_eq!(reply.body.len(), FILE_BYTES);
    })
    .await;

    let bodies = Payloads::new("uploads", MIB);
    for (what, bytes) in [("Upload 4 KiB", 4 << 10), ("Upload 1 MiB", MIB)] {
        compare(what, pair, tries, Some(TARGET), async |account, number| {
            let put = account.api.put(&format!("/files/all/new-{bytes}-{number}"));
            put.body(bodies.get(number)[..bytes].to_vec()).await.expect(201);
        })
        .await;
    }
    compare("Download 1 MiB", pair, tries, Some(TARGET), async |account, number| {
        let reply = account.api.get(&format!("/files/all/new-{MIB}-{number}")).await;
        assert!(reply.expect(200).body == bodies.get(number));
    })
    .await;

    let there_and_back = tries.next_multiple_of(2);
    compare(
        "Move the folder of all files",
        pair,
        there_and_back,
        Some(TARGET),
        async |account, number| {
            let (from, to) = if number % 2 == 0 { ("/all", "/moved") } else { ("/moved", "/all") };
            account.api.post("/move").json(json!({"from": from, "to": to})).await.expect(200);
        },
    )
    .await;
}

pub async fn mail(pair: &mut Pair, tries: u64) {
    let inbox = "/mailboxes/INBOX/messages";
    for (what, route, count) in [
        ("First page of the inbox", inbox.to_owned(), PAGE),
        ("Its unread messages", format!("{inbox}?unseen=true"), UNREAD as usize),
        ("Search mail for a rare word", format!("/mail/search?q={RARE_WORD}"), 1),
    ] {
        compare_list(what, pair, tries, &route, ("messages", count)).await;
    }
    search_beside(pair, tries).await;
    compare("The mailboxes with their counts", pair, tries, Some(TARGET), async |account, _| {
        let all = account.api.get("/mailboxes").await.expect(200).json();
        let inbox = all["mailboxes"].as_array().unwrap().iter().find(|it| it["name"] == "INBOX");
        assert_eq!(inbox.unwrap()["messages"], account.size);
    })
    .await;
    compare("Add a message", pair, tries, Some(TARGET), async |account, number| {
        account.api.post(inbox).body(message(account.size + number, "")).await.expect(201);
    })
    .await;
}

/// A second, small account searches for the start of words that nearly all of the first's mail has.
async fn search_beside(pair: &Pair, tries: u64) {
    let fill = async |account: &Account| {
        let api = account.ring.node(0).api(&account.ring.sign_up("bob").await);
        for number in 0..SMALL_MAILBOXES {
            api.post("/mailboxes").json(json!({"name": format!("box{number}")})).await.expect(201);
            let add = api.post(&format!("/mailboxes/box{number}/messages"));
            add.body(message(number, "dahlia")).await.expect(201);
        }
        api
    };
    let what =
        format!("Search another account's {SMALL_MAILBOXES} small mailboxes for a common word");
    compare(
        &what,
        &mut [fill(&pair[0]).await, fill(&pair[1]).await],
        tries,
        Some(TARGET),
        async |api, _| {
            let page =
                api.get("/mail/search").query("q", "da").query("limit", PAGE).await.expect(200);
            assert_eq!(page.json()["messages"].as_array().unwrap().len() as u64, SMALL_MAILBOXES);
        },
    )
    .await;
}
