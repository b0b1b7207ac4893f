//! Previews, and that nothing a user stored runs as script.

use base64::{Engine, prelude::BASE64_STANDARD};
use ringbox_tests::Ring;
use ringbox_tests::browser::Key;
use serde_json::json;

use super::{drive_with, row};

const MARKUP_NAME: &str = "<img src=x onerror=localStorage.ran=1>.bin";
const PAGE: &[u8] = b"<h1>Hello</h1><script>localStorage.ran = 1</script>";
const DRAWING: &[u8] = br#"<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30">
    <script>localStorage.ran = 1</script><rect width="40" height="30" fill="teal"/></svg>"#;

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn each_kind_of_file_is_shown_and_none_can_run_script() {
    let ring = Ring::start(1).await;
    let sound = silence(60);
    let files: [(&str, &[u8]); 5] = [
        (&format!("/{MARKUP_NAME}"), b"x"),
        ("/a.html", PAGE),
        ("/b.svg", DRAWING),
        ("/c.wav", &sound),
        ("/d.txt", b"caf\xe9 cr\xe8me"),
    ];
    let (browser, ada) = drive_with(&ring, &files).await;
    let printed = browser.devtools("Page.printToPDF", json!({})).await;
    let pdf = BASE64_STANDARD.decode(printed["data"].as_str().unwrap()).unwrap();
    ring.node(0).api(&ada).put("/files/e.pdf").body(pdf).await.expect(201);
    browser.open(&ring.node(0), "/drive").await;

    browser.click(&format!("{} bdi", row(MARKUP_NAME))).await;
    browser.see("No preview").await;
    browser.press(Key::Right).await;
    browser.see("<h1>Hello</h1><script>").await;
    browser.screenshots("preview").await;
    browser.press(Key::Right).await;
    browser.until("document.querySelector('.preview img')?.naturalWidth === 40").await;
    browser.press(Key::Right).await;
    let audio = "document.querySelector('audio')";
    browser.until(&format!("{audio}?.duration === 60 && ({audio}.currentTime = 50)")).await;
    browser.until(&format!("!{audio}.seeking && {audio}.currentTime === 50")).await;
    browser.press(Key::Right).await;
    browser.see("caf\u{e9} cr\u{e8}me").await;
    browser.press(Key::Right).await;
    let framed = "document.querySelector('.preview iframe')?.contentDocument";
    browser.until(&format!("{framed}?.contentType === 'application/pdf'")).await;

    // Opened by themselves, they are text, and a picture whose script the browser refuses.
    browser.open(&ring.node(0), "/api/v1/files/a.html?inline=true").await;
    browser.until("document.contentType === 'text/plain'").await;
    browser.allow_error("sandbox");
    browser.open(&ring.node(0), "/api/v1/files/b.svg?inline=true").await;
    browser.open(&ring.node(0), "/drive").await;
    browser.until("localStorage.getItem('ran') === null").await;
    browser.finish().await;
}

/// A WAV file: 8,000 samples a second, of one byte each.
fn silence(seconds: u32) -> Vec<u8> {
    let (rate, length) = (8000_u32.to_le_bytes(), 8000 * seconds);
    let parts: [&[u8]; 8] = [
        b"RIFF",
        &(36 + length).to_le_bytes(),
        b"WAVEfmt \x10\0\0\0\x01\0\x01\0",
        &rate,
        &rate,
        b"\x01\0\x08\0data",
        &length.to_le_bytes(),
        &vec![128; length as usize],
    ];
    parts.concat()
}
