//! The editor: its keys, and what becomes of markup from elsewhere.

use ringbox_tests::Ring;
use ringbox_tests::browser::{Browser, Key};
use serde_json::json;

use super::{assert_holds, begin, composer_closes, only, paste, set_undo_time, type_keys};

/// Each is typed into an empty editor. `[…]` is a line.
const TYPED: &[(&str, &str)] = &[
    ("a{Ctrl+b}b{Enter}c{Ctrl+b}{Ctrl+i}d", "[a<b>b</b>][<b>c</b><i>d</i>]"),
    ("{Ctrl+b}a{Ctrl+b}{Enter}b{Enter}c", "[<b>a</b>][b][c]"),
    ("abc{Left}{Enter}X{Home}{Back}Y", "[abYXc]"),
    ("ab{Enter}cd{Enter}ef{End}{Shift+Up}{Shift+Up}X", "[abX]"),
    ("a{Enter}b{Ctrl+z}{Ctrl+z}{Ctrl+y}c", "[a][c]"),
    (
        "{Ctrl+Shift+8}a{Enter}{Tab}b{Enter}{Enter}c{Enter}{Enter}d",
        "<ul><li>[a]<ul><li>[b]</li></ul></li><li>[c]</li></ul>[d]",
    ),
    (
        "a{Enter}b{Enter}c{Ctrl+a}{Ctrl+Shift+7}{End}{Up}{Home}{Back}",
        "<ol><li>[a]</li></ol>[b]<ol><li>[c]</li></ol>",
    ),
    ("{Ctrl+Shift+9}a{Enter}{Enter}b", "<blockquote>[a]</blockquote>[b]"),
];

const PASTED: &[(&str, &str)] = &[
    (
        "<b style='font-weight:normal'><span style='font-weight:700;color:red'>a</span>&lt;&#233;</b>",
        "[<b>a</b>&lt;é]",
    ),
    (
        "<script>document.title='taken'</script><style>*{display:none}</style><form><input></form>\
         <a href=' javascript:0' onclick=0 id=composer-to class=composer>a</a><iframe src=/></iframe>",
        "[<a>a</a>]",
    ),
    (
        "<img src=http://127.0.0.1:1/a.png onerror=0><img src=/logo.svg><img src=data:image/svg+xml,>",
        "[<img data-remote=\"http://127.0.0.1:1/a.png\">]",
    ),
];

/// Gives every piece of markup that can be made of these to both readers, and names the first that
/// leaves anything active behind.
const ANY_MARKUP: &str = r#"
    const [done] = arguments, base = document.querySelector('script[type=module]').src;
    import(new URL('mail/compose/editor/read-html.js', base)).then(({readHtml, readPasted}) => {
        const pieces = ['<', '>', '"', "'", '=', ' ', '/', '<a href=', '<img src=', '<div style=',
            'javascript:0', 'https://far.test', ' onload=0', '<script>', '</script>', '<style>',
            '</style>', '<svg>', '<!--', '-->', '<td>', '</div>', '&#106;', '&#x110000;', 'x',
            'position:fixed', 'background:url(/x)', 'a{position:fixed;color:red}', ' class=toast'];
        const active = 'script, style, svg, [onload], [class], img[src], [style*=url], ' +
            '[style*=position], [href]:not([href^="https://"])';
        let seed = 1;
        const next = () => pieces[(seed = (seed * 48271) % 2147483647) % pieces.length];
        const samples = Array.from({length: 2000}, () => Array.from({length: 12}, next).join(''));
        const isActive = (html) => [readHtml, readPasted].some((read) => read(html).querySelector(active));
        done([...samples, '<div>'.repeat(20000) + 'deep'].find(isActive) ?? null);
    }).catch((error) => done(String(error)));"#;

async fn expect_and_clear(browser: &Browser, expected: &str, after: &str) {
    let html = browser.find("Message text").await.html(true).await.unwrap();
    let lines = html.replace("<br></div>", "]").replace("</div>", "]").replace("<div>", "[");
    assert_eq!(lines, expected, "after {after}");
    type_keys(browser, "{Ctrl+a}{Back}{Back}{Back}").await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn text_is_formatted_by_keys_and_buttons_and_pasted_markup_is_made_safe() {
    let (ring, browser) = tokio::join!(Ring::start(1), Browser::start());
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    set_undo_time(&node.api(&ada), 0).await;
    browser.sign_in(&node, &ada, "/mail").await;
    begin(&browser, "Formatted").await;
    for (keys, expected) in TYPED {
        type_keys(&browser, keys).await;
        expect_and_clear(&browser, expected, keys).await;
    }
    for (html, expected) in PASTED {
        paste(&browser, Some(html)).await;
        expect_and_clear(&browser, expected, html).await;
    }
    assert_eq!(browser.client().execute_async(ANY_MARKUP, vec![]).await.unwrap(), json!(null));

    browser.click("Bold").await;
    type_keys(&browser, "Bring{Ctrl+b}{Enter}").await;
    browser.click("Numbered list").await;
    type_keys(&browser, "tea{Enter}{Ctrl+k}").await;
    browser.fill("Address", "javascript:alert(1)").await;
    browser.click("Add link").await;
    browser.see("Give a web address or a mail address.").await;
    browser.fill("Address", "far.test/map").await;
    browser.fill("Text to show", "the map").await;
    browser.press(Key::Enter).await;
    browser.find("css:.rich-text a").await;
    type_keys(&browser, "{Enter}{Enter}").await;
    browser.click("Plain text").await;
    let plain = browser.value("Message text").await;
    assert_eq!(plain, "Bring\n1. tea\n2. the map <https://far.test/map>\n");
    browser.click("Plain text").await;
    paste(&browser, None).await;
    browser.until("document.querySelector('.rich-text img')?.naturalWidth === 1").await;
    browser.screenshots("compose-formatted").await;

    // All of it survives a visit to Drafts.
    browser.click("Save and close").await;
    composer_closes(&browser).await;
    browser.click("css:a[href$=Drafts]").await;
    browser.click("Formatted").await;
    browser.find("css:.rich-text img").await;
    type_keys(&browser, "{End}!{Ctrl+Enter}").await;
    let message = only(&node.api(&bob), "INBOX", "Formatted").await;
    assert_holds(&message["html"], &["<b>Bring", "<ol>", "\"https://far.test/map\"", "<img"]);
    assert_holds(&message["text"], &["Bring!", "1. tea", "https://far.test/map"]);
    assert_eq!(message["attachments"][0]["embedded"], true);

    composer_closes(&browser).await;
    begin(&browser, "Plain").await;
    browser.click("Plain text").await;
    type_keys(&browser, "a <b>").await;
    // Its draft vanishes, as if a mail program had sent it.
    browser.see("Draft saved").await;
    let uids = json!({"uids": [only(&node.api(&ada), "Drafts", "Plain").await["uid"]]});
    node.api(&ada).post("/mailboxes/Drafts/expunge").json(uids).await.expect(200);
    browser.allow_error("status of 409");
    browser.allow_error("status of 404");
    browser.click("Send").await;
    browser.see("Look in Sent before you send it again").await;
    browser.click("Send").await;
    let message = only(&node.api(&bob), "INBOX", "Plain").await;
    assert_eq!(message["html"], json!(null));
    assert_holds(&message["text"], &["a <b>"]);

    // A full account has no room for a draft, and still sends.
    composer_closes(&browser).await;
    let quota = json!({"mail_quota_bytes": 1});
    let admin = node.api(&ring.admin().await);
    admin.request("PATCH", "/admin/accounts/ada").json(quota).await.expect(200);
    browser.allow_error("status of 507");
    begin(&browser, "Full").await;
    browser.click("Plain text").await;
    type_keys(&browser, "{Ctrl+b}Still{Ctrl+Enter}").await;
    assert_holds(&only(&node.api(&bob), "INBOX", "Full").await["html"], &["<b>Still"]);
    browser.finish().await;
}
