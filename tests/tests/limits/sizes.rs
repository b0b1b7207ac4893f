//! What is as large as a limit is taken, and what is larger is refused, under a cap on memory.

use ringbox_proto::limits::{auth, dav, drive, http, kv, mail, outbox, smtp, store};
use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::Smtp;
use ringbox_tests::{Api, Node, Request, Ring, User};
use serde_json::json;
use tokio::io::AsyncWriteExt;

use super::{MIB, capped, head, read_to, sent, status};

const MEMORY: usize = 256 * MIB;

/// `request` makes one of the given size. The refusal must be an error body that holds `words`.
async fn edge(limit: usize, refusal: u16, words: &str, request: impl Fn(usize) -> Request) {
    let taken = request(limit).await;
    assert!(taken.status < 300, "at {limit}: {taken:?}");
    let refused = request(limit + 1).await.expect(refusal);
    assert!(refused.json()["message"].as_str().unwrap().contains(words), "{refused:?}");
}

fn x(count: usize) -> String {
    "x".repeat(count)
}

#[tokio::test]
async fn each_size_is_taken_at_its_limit_and_refused_past_it() {
    let (ring, ada) = capped(Ring::builder(1), &format!("--data={MEMORY}")).await;
    let (node, api) = (ring.node(0), ring.node(0).api(&ada));
    heads_and_bodies(&node, &ada).await;
    accounts(&api).await;
    tables(&api).await;
    files(&api).await;
    webdav(&api).await;
    mailboxes_and_letters(&api).await;
    envelopes(&node, &ada).await;
}

async fn heads_and_bodies(node: &Node, ada: &User) {
    let answer = async |head: String| status(&mut sent(node.address("http"), head).await).await;
    let with = |fields: String| answer(format!("GET /healthz HTTP/1.1\r\n{fields}\r\n"));
    assert_eq!(with("A: b\r\n".repeat(http::HEAD_FIELDS)).await, 200);
    assert_eq!(with("A: b\r\n".repeat(http::HEAD_FIELDS + 1)).await, 431);
    assert_eq!(with(format!("A: {}\r\n", x(http::HEAD_BYTES - 100))).await, 200);
    assert_eq!(with(format!("A: {}\r\n", x(2 * http::HEAD_BYTES))).await, 431);
    assert_eq!(answer(format!("GET /healthz?{} HTTP/1.1\r\n\r\n", x(64 << 10))).await, 414);
    // Refused on its word, before a byte of it is sent.
    assert_eq!(answer(head(ada, "PUT /files/a", drive::PUT_BYTES as usize + 1)).await, 413);
    assert_eq!(answer(head(ada, "POST /send", 1 << 30)).await, 413);

    let padded = |json: serde_json::Value, bytes| {
        let text = json.to_string();
        " ".repeat(bytes - text.len()) + &text
    };
    edge(http::JSON_BYTES, 413, "larger", |bytes| {
        node.api(ada).post("/folders").body(padded(json!({"path": "/padded"}), bytes))
    })
    .await;
    edge(http::SMALL_BODY_BYTES, 413, "larger", |bytes| {
        let login = json!({"username": "ada", "password": ada.password});
        node.anonymous().post("/login").body(padded(login, bytes))
    })
    .await;
    let deep = format!("{{\"x\": {}", "[".repeat(MIB));
    node.api(ada).post("/send").body(deep).await.expect_error(400, "invalid_json");
}

async fn accounts(api: &Api) {
    let sign_up = |name: String, password: String| {
        api.post("/signup").json(json!({"username": name, "password": password}))
    };
    edge(auth::NAME_CHARS, 400, "64", |n| sign_up(x(n), "a fair password".into())).await;
    edge(auth::PASSWORD_MAX_BYTES, 400, "1024", |n| {
        sign_up(format!("user{n}"), format!("a fair password{}", x(n - 15)))
    })
    .await;
    let token = |name| api.post("/sign-ins").json(json!({"kind": "api_token", "name": name}));
    edge(auth::LABEL_CHARS, 400, "200", |n| token(x(n))).await;
    for number in 1..auth::PROGRAM_SIGN_INS {
        token(number.to_string()).await.expect(201);
    }
    assert!(token("one more".into()).await.expect(409).text().contains("100"));
}

async fn tables(api: &Api) {
    edge(kv::ROW_NAME_BYTES, 400, "512", |n| api.put(&format!("/kv/{}/a", x(n)))).await;
    edge(kv::COLUMN_NAME_BYTES, 400, "1024", |n| api.put(&format!("/kv/a/{}", x(n)))).await;
    edge(store::VALUE_BYTES, 413, "", |n| api.put("/kv/a/a").body(x(n))).await;
    let batch = |writes: usize, bytes: usize| {
        let write = |number: usize| json!({"column": number.to_string(), "value": x(bytes)});
        api.post("/kv/a").json(json!({"writes": (0..writes).map(write).collect::<Vec<_>>()}))
    };
    edge(kv::BATCH_STEPS, 400, "1000", |n| batch(n, 1)).await;
    edge(store::BATCH_BYTES / MIB - 1, 400, "", |n| batch(n, MIB)).await;
}

async fn files(api: &Api) {
    let put = |path: String| api.put(&format!("/files{path}"));
    edge(drive::NAME_UNITS, 400, "255", |n| put(format!("/{}", "%E6%9C%AC".repeat(n)))).await;
    edge(drive::PATH_DEPTH, 400, "128", |n| put("/a".repeat(n))).await;
    let folders = format!("/{}", x(199)).repeat(40);
    edge(drive::PATH_BYTES, 400, "8192", |n| put(format!("{folders}/{}", x(n - 8001)))).await;
    edge(drive::PATTERN_BYTES, 400, "1024", |n| api.get("/find").query("name", x(n))).await;
    edge(drive::PATTERN_CHOICES, 400, "32", |n| {
        let choices: Vec<_> = (0..n).map(|number| number.to_string()).collect();
        api.get("/find").query("name", format!("{{{}}}", choices.join(",")))
    })
    .await;
    edge(drive::SHARE_PASSWORD_BYTES, 400, "1024", |n| {
        api.post("/shares").json(json!({"path": "/a", "password": x(n)}))
    })
    .await;
    edge(drive::UPLOAD_BYTES as usize, 413, "", |n| {
        let upload = api.post("/uploads").header("tus-resumable", "1.0.0");
        upload.header("upload-length", n.to_string()).header("upload-metadata", "path L2h1Z2U=")
    })
    .await;
}

async fn webdav(api: &Api) {
    let find = |inside: String| {
        let body = format!("<propfind xmlns='DAV:'><prop>{inside}</prop></propfind>");
        api.at_root("PROPFIND", "/dav/").header("depth", "0").body(body)
    };
    edge(dav::BODY_BYTES, 413, "", |n| find(" ".repeat(n - 47))).await;
    edge(dav::NESTING, 400, "64", |n| find("<a>".repeat(n - 2) + &"</a>".repeat(n - 2))).await;
    edge(dav::NODES, 400, "4096", |n| find("<a/>".repeat(n - 2))).await;
    edge(dav::NAME_BYTES, 400, "1024", |n| find(format!("<{}/>", x(n)))).await;
    edge(dav::ATTRIBUTES, 400, "64", |n| {
        find(format!("<a{}/>", (0..n).map(|number| format!(" a{number}=''")).collect::<String>()))
    })
    .await;
    edge(dav::LISTS, 400, "256", |n| find(String::new()).header("if", "(Not <urn:a>)".repeat(n)))
        .await;
}

async fn mailboxes_and_letters(api: &Api) {
    let make = |name: String| api.post("/mailboxes").json(json!({"name": name}));
    edge(mail::MAILBOX_NAME_BYTES, 400, "400", |n| make(x(n))).await;
    edge(mail::MAILBOX_DEPTH, 400, "32", |n| make(vec!["a"; n].join("/"))).await;
    let draft = |field: &str, value| api.post("/drafts").json(json!({field: value}));
    edge(mail::SUBJECT_BYTES, 400, "4000", |n| draft("subject", json!(x(n)))).await;
    edge(mail::RECIPIENTS, 400, "1000", |n| {
        draft("to", (0..n).map(|number| format!("user{number}@example.test")).collect())
    })
    .await;
    edge(mail::ENCLOSURES, 400, "100", |n| {
        draft("attachments", vec![json!({"name": "a", "data": "YQ=="}); n].into())
    })
    .await;
    let flag = |add: Vec<String>| {
        api.post("/mailboxes/Drafts/flags").json(json!({"uids": [1], "add": add}))
    };
    edge(mail::KEYWORD_BYTES, 400, "100", |n| flag(vec![x(n)])).await;
    edge(mail::KEYWORDS, 409, "64", |n| flag((1..n).map(x).collect())).await;
    edge(mail::SEARCH_TERMS, 400, "32", |n| {
        api.get("/mail/search").query("q", (1..=n).map(x).collect::<Vec<_>>().join(" "))
    })
    .await;
}

async fn envelopes(node: &Node, ada: &User) {
    let mut session = Smtp::signed_in(node, ada).await;
    session.ask(&format!("NOOP {}", x(smtp::LINE_BYTES - 7)), "250 ").await;
    session.ask(&format!("NOOP {}", x(smtp::LINE_BYTES - 6)), "500 ").await;
    session.ask(&format!("MAIL FROM:<{}>", ada.address()), "250 ").await;
    for number in 0..outbox::RECIPIENTS {
        session.ask(&format!("RCPT TO:<ada+{number}@example.test>"), "250 ").await;
    }
    session.ask("RCPT TO:<ada@example.test>", "452 4.5.3").await;
    session.ask("RSET", "250 ").await;
}

#[tokio::test]
async fn input_without_end_is_refused_on_every_port_and_is_never_held() {
    let (ring, ada) = capped(Ring::builder(1), &format!("--data={MEMORY}")).await;
    let node = ring.node(0);
    let endless = head(&ada, "POST /folders", 1 << 40);
    let data = format!("MAIL FROM:<>\r\nRCPT TO:<{}>\r\nDATA\r\n", ada.address());
    for (door, opening, closing, refusal) in [
        ("http", "GET / HTTP/1.1\r\nA: ", "", "HTTP/1.1 431"),
        ("http", &endless, "", "HTTP/1.1 413"),
        ("smtp", "NOOP ", "\r\n", "\n500 "),
        ("smtp", &data, "\r\n.\r\n", "\n552 "),
        ("imap", "a LOGIN ", "\r\n", "\na BAD [TOOBIG]"),
        ("peer", "", "", ""),
    ] {
        let mut stream = sent(node.address(door), opening).await;
        let block = vec![b'x'; MIB];
        let mut taken_bytes = 0;
        while taken_bytes <= MEMORY && stream.write_all(&block).await.is_ok() {
            taken_bytes += MIB;
        }
        assert!(door != "peer" || taken_bytes < MEMORY);
        let _ = stream.write_all(closing.as_bytes()).await;
        let heard = read_to(&mut stream, refusal).await;
        assert!(heard.ends_with(refusal), "{opening:?} on {door} gave {heard:?}");
    }
    assert!(Imap::in_inbox(&node, &ada).await.ok("SEARCH ALL").await == ["* SEARCH"]);
}
