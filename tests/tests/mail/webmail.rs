//! Webmail, in Chromium.

use std::fs;
use std::io::ErrorKind;
use std::net::TcpListener;

use ringbox_tests::browser::{Browser, Key};
use ringbox_tests::{Ring, eventually, random_bytes};
use serde_json::json;

use super::account::{Account, note};

const FRAME: &str = "document.querySelector('iframe')?.contentDocument";

async fn type_text(browser: &Browser, text: &str) {
    browser.find("Message text").await.send_keys(text).await.unwrap();
}

async fn send(browser: &Browser) {
    browser.click("Send").await;
    browser.until("!document.querySelector('.composer')").await;
}

#[tokio::test]
#[ignore = "needs chromium and chromium-driver"]
async fn one_user_sends_an_attachment_and_another_answers_forwards_and_deletes_on_a_second_node() {
    let ring = Ring::start(3).await;
    let (ada, bob, cy) =
        (ring.sign_up("ada").await, ring.sign_up("bob").await, ring.sign_up("cy").await);
    let (ada_mail, cy_mail) =
        (Account::on(&ring.node("c"), &ada), Account::on(&ring.node("c"), &cy));
    let (plan, path) = (random_bytes(1, 200_000), ring.folder().join("plan.pdf"));
    fs::write(&path, &plan).unwrap();
    ada_mail.0.put("/files/budget.csv").body("tents,3").await.expect(201);
    for user in [&ada, &bob] {
        let at_once = json!({"undo_seconds": 0});
        ring.node("c").api(user).put("/mail/identities").json(at_once).await.expect(200);
    }
    let (sender, reader) = tokio::join!(Browser::start(), Browser::start());
    let (a, b) = (ring.node("a"), ring.node("b"));
    tokio::join!(sender.sign_in(&a, &ada, "/mail"), reader.sign_in(&b, &bob, "/mail"));
    reader.see("Inbox is empty").await;
    reader.screenshots("mail-empty").await;

    sender.click("Compose").await;
    sender.fill("To", "Bob Lee <bob@example.test>, nobody@example.test ").await;
    sender.fill("Subject", "Camping in May").await;
    type_text(&sender, "Hello Bob,\n\nThe plan is attached. Can you bring the stove?\n\nAda").await;
    sender.click("Attach files").await;
    sender.choose_files(&[&path]).await;
    sender.click("Attach from the drive").await;
    sender.click("budget.csv").await;
    sender.click("Attach").await;
    sender.allow_error("status of 400");
    sender.click("Send").await;
    sender.see("There is no mailbox for nobody@example.test. The draft is kept.").await;
    sender.screenshots("mail-compose").await;
    sender.click("Save and close").await;
    sender.until("!document.querySelector('.composer')").await;
    sender.open(&a, "/mail/box/Drafts").await;
    sender.click("Camping in May").await;
    sender.click("Remove nobody@example.test").await;
    send(&sender).await;
    sender.see("Drafts is empty").await;

    reader.until("document.title.startsWith('Inbox (1)')").await;
    reader.click("Camping in May").await;
    reader.until(&format!("{FRAME}?.body?.innerText.includes('Can you bring the stove?')")).await;
    reader.click("plan.pdf").await;
    assert!(reader.downloaded("plan.pdf").await == plan);
    reader.click("Save to drive").await;
    reader.click("Save here").await;
    reader.see("Saved “plan.pdf” to the drive").await;
    assert!(ring.node("c").api(&bob).get("/files/plan.pdf").await.expect(200).body == plan);

    reader.click("Forward").await;
    reader.fill("To", &cy.address()).await;
    send(&reader).await;
    assert_eq!(cy_mail.subjects("INBOX").await, ["Fwd: Camping in May"]);
    assert!(cy_mail.bytes("INBOX", 1, "attachments/0").await == plan);
    assert_eq!(cy_mail.bytes("INBOX", 1, "attachments/1").await, b"tents,3");

    reader.click("Message options").await;
    reader.click("Reply").await;
    reader.until("document.activeElement.matches('.rich-text')").await;
    for letter in "Yes.".chars() {
        reader.press(letter).await;
    }
    send(&reader).await;
    reader.until("document.querySelectorAll('.mail-card.open').length === 3").await;
    reader.screenshots("mail-conversation").await;
    let answer = ada_mail.read("INBOX", 1).await;
    let text = answer["text"].as_str().unwrap();
    assert!(text.starts_with("Yes.\n") && text.contains("\n> Hello Bob,"), "{text}");
    sender.open(&a, "/mail").await;
    sender.click("Re: Camping in May").await;
    sender.until("document.querySelectorAll('.mail-card').length === 2").await;

    reader.click("Delete").await;
    reader.see("Inbox is empty").await;
    reader.click("Undo").await;
    reader.click("Select Camping in May").await;
    reader.click("Delete").await;
    reader.click("Trash").await;
    reader.click("Folder options").await;
    reader.click("Empty Trash").await;
    reader.click("Empty Trash").await;
    reader.see("Trash is empty").await;
    assert_eq!(Account::on(&ring.node("c"), &bob).list("Sent").await.len(), 2);
    tokio::join!(sender.finish(), reader.finish());
}

#[tokio::test]
#[ignore = "needs chromium and chromium-driver"]
async fn a_full_inbox_is_paged_searched_and_filed_and_its_html_is_held_in() {
    let ring = Ring::start(1).await;
    let ada = ring.sign_up("ada").await;
    let mail = Account::on(&ring.node("a"), &ada);
    for number in 0..70 {
        let raw =
            note(&format!("Allotment news {number}"), "The beans are up, and the shed has a roof.");
        mail.adding("INBOX", raw).query("flags", "\\Seen").await.expect(201);
    }
    let tracker = TcpListener::bind("127.0.0.1:0").unwrap();
    tracker.set_nonblocking(true).unwrap();
    let image = format!("http://{}/seen.png", tracker.local_addr().unwrap());
    let html = format!(
        "From: \"Harbour, Books\" <shop@far.test>\r\nTo: ada@example.test, Cy <cy@far.test>\r\n\
         Subject: Your order <b>has</b> shipped\r\nContent-Type: multipart/related; boundary=b\r\n\r\n\
         --b\r\nContent-Type: text/html\r\n\r\n<link rel=stylesheet href={image}>\
         <div style='background:#e8f0e4;padding:24px'><h2>On its way</h2><img src=cid:dot>\
         <p style='background:url({image})'>Two books, by <a href={image}>post</a>.</p></div>\
         <script>parent.document.title='taken'</script><img src={image}>\r\n\
         --b\r\nContent-Type: image/gif\r\nContent-ID: <dot>\r\n\r\n"
    );
    // One black dot.
    let gif =
        b"GIF89a\x01\0\x01\0\x80\0\0\0\0\0\xff\xff\xff,\0\0\0\0\x01\0\x01\0\0\x02\x02D\x01\0;";
    mail.add("INBOX", [html.as_bytes(), gif, b"\r\n--b--"].concat()).await;
    mail.add(
        "INBOX",
        "From: =?utf-8?Q?Zo=C3=AB_Marsh?= <zoe@far.test>\r\nSubject: Choir\r\n\r\nThursday?",
    )
    .await;

    let browser = Browser::start().await;
    browser.sign_in(&ring.node("a"), &ada, "/mail").await;
    browser.see("72 messages, 2 unread").await;
    browser.click("New folder").await;
    browser.fill("Name", "Home/Bills").await;
    browser.press(Key::Enter).await;
    browser.click("Star").await;
    browser.find("Remove star").await;
    browser.screenshots("mail-list").await;
    browser.until("document.querySelector('.mail-row:last-child').scrollIntoView() ?? true").await;
    browser.see("Allotment news 0").await;

    browser.fill("Search in mail", "books").await;
    browser.press(Key::Enter).await;
    browser.see_no("Allotment").await;
    browser.click("Your order <b>has</b> shipped").await;
    browser
        .until(&format!(
            "{FRAME}?.images[0]?.naturalWidth === 1 && {FRAME}.readyState === 'complete'"
        ))
        .await;
    browser
        .until(&format!("{FRAME}.documentElement.clientHeight >= {FRAME}.body.scrollHeight"))
        .await;
    browser.screenshots("mail-html").await;
    browser.until("document.title.startsWith('Your order')").await;
    assert_eq!(tracker.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    browser.allow_error("seen.png");
    browser.click("Show images").await;
    eventually("the image to be asked for", || async { tracker.accept() }).await;
    drop(tracker);

    browser.click("Reply all").await;
    browser.find("Remove Cy").await;
    browser.fill("Bcc", "zo").await;
    browser.see("zoe@far.test").await;
    browser.screenshots("mail-recipients").await;
    browser.press(Key::Enter).await;
    let pasted = json!("Lee, Ann <ann@far.test>; b@far.test c@far.test\n\"X; Y\" <x@far.test>");
    let paste = format!(
        "(clipboardData => (clipboardData.setData('text', {pasted}), document.activeElement\
         .dispatchEvent(new ClipboardEvent('paste', {{clipboardData}}))))(new DataTransfer())"
    );
    browser.until(&paste).await;
    browser.see("Draft saved").await;
    let drafts = mail.list("Drafts").await;
    let draft = mail.read("Drafts", drafts[0]["uid"].as_u64().unwrap()).await;
    let names = |field: &str| {
        Vec::from_iter(draft[field].as_array().unwrap().iter().map(|one| &one["name"]))
    };
    assert_eq!(
        (drafts.len(), names("to"), names("cc")),
        (1, vec![&json!("Harbour, Books")], vec![&json!("Cy")])
    );
    assert_eq!(names("bcc"), ["Zoë Marsh", "Lee, Ann", "", "", "X; Y"]);
    browser.click("Discard").await;
    browser.see("Draft discarded").await;

    browser.click("Move to").await;
    browser.click("Home/Bills").await;
    browser.see("1 message moved to Home/Bills").await;
    assert_eq!((mail.list("Home/Bills").await.len(), mail.list("Drafts").await.len()), (1, 0));
    browser.click("Starred").await;
    browser.see("Thursday?").await;
    browser.finish().await;
}
