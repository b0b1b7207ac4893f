//! Messages as their senders meant them: what is unwrapped, and how HTML looks in a browser.

mod page;
mod unwrapping;

use ringbox_tests::Api;

/// Adds a message to the inbox, and gives its route.
async fn add(api: &Api, raw: impl AsRef<[u8]>) -> String {
    let added = api.post("/mailboxes/INBOX/messages").body(raw.as_ref().to_vec()).await;
    format!("/mailboxes/INBOX/messages/{}", added.expect(201).json()["uid"])
}

fn multipart(header: &[u8], boundary: &str, parts: &[&[u8]]) -> Vec<u8> {
    let mut raw = header.to_vec();
    raw.extend(format!("\r\nContent-Type: multipart/mixed; boundary={boundary}\r\n").bytes());
    for part in parts {
        raw.extend([format!("\r\n--{boundary}\r\n").as_bytes(), part].concat());
    }
    raw.extend(format!("\r\n--{boundary}--\r\n").bytes());
    raw
}

/// A part that is one black dot, to be shown in line.
const DOT: &[u8] = b"Content-Type: image/gif\r\nContent-ID: <dot@far.test>\r\n\
    Content-Disposition: inline; filename=dot.gif\r\n\r\n\
    GIF89a\x01\0\x01\0\x80\0\0\0\0\0\xff\xff\xff,\0\0\0\0\x01\0\x01\0\0\x02\x02D\x01\0;";

/// A note that forwards a message with HTML and a picture.
fn forward() -> Vec<u8> {
    let inner = multipart(
        b"From: Lind, Eva <eva@far.test>\r\nSubject: Harvest\r\n\
          Date: Tue, 14 Sep 2021 12:30:00 CEST",
        "i",
        &[b"Content-Type: text/html\r\n\r\n<p>Quinces</p><img src=\"cid:dot%40far.test\">", DOT],
    );
    let attached = [b"Content-Type: message/rfc822\r\n\r\n", &inner[..]].concat();
    multipart(b"Subject: Fwd: fruit", "o", &[b"\r\nSee below.", &attached])
}
