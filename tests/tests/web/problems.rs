//! Problems on the admin's page.

use ringbox_tests::Ring;
use ringbox_tests::browser::Browser;
use serde_json::json;

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn problems_are_listed_and_marked_on_their_nodes() {
    let (ring, browser) = tokio::join!(Ring::start(3), Browser::start());
    let level = ring.wait_settled().await["feature_level"].clone();
    browser.sign_in(&ring.node("a"), &ring.admin().await, "/admin").await;
    browser.see(&format!("Feature level {level}")).await;
    browser.until("!document.querySelector('.problem')").await;
    ring.node("c").kill();
    browser.find("css:.problem.bad[data-code=node_down]").await;
    browser.see("Node c does not answer").await;

    // No ring of this size has them all at once, so the page is handed more.
    let problem = |code: &str, node: Option<&str>, message: &str| json!({"code": code, "node": node, "message": message});
    let long = format!("1 message has waited; `ringbox queue` lists it. <b>{}", "5.7.1".repeat(40));
    let more = json!([
        problem("queue_stuck", Some("a"), &long),
        problem("certificate_expiring", Some("a"), "The certificate of node a expires soon."),
        problem("certificate_expiring", Some("b"), "The certificate of node b expires soon."),
        problem("disk_slow", Some("b"), "A sync takes 900 ms on the disk of node b."),
        problem("send_limit", None, "The ring takes no more outgoing mail from: ada."),
        problem("from_a_later_release", None, "Something else needs a person."),
        problem("disk_failing", Some("b"), "The disk of node b gives errors. Replace it."),
        problem("rolled_back", Some("b"), "The data folder of node b is an older copy."),
    ]);
    let script = "const [more] = arguments, real = fetch;
        window.fetch = async (url, options) => {
            const reply = await real(url, options);
            if (!url.endsWith('/admin/status')) return reply;
            const status = await reply.json();
            const down = status.problems.filter(({ code }) => code === 'node_down');
            return Response.json({ ...status, problems: [...down, ...more] });
        };";
    browser.client().execute(script, vec![more]).await.unwrap();
    browser.find("css:.ring-node.bad[data-node=b]").await;
    browser.find("css:.ring-node.warn[data-node=a]").await;
    browser.see("1 of 3").await;
    let card = browser.text("css:.node-row[data-node=b]").await;
    assert!(card.contains("Disk failing") && card.contains("Rolled back"), "{card}");
    browser.until("document.querySelectorAll('.problem.bad').length === 3").await;
    browser.screenshots("problems").await;
    browser.click("Show all 9 problems").await;
    browser.see("From a later release").await;
    browser.find("css:[data-code=send_limit] a[href$='settings/mail']").await;
    browser.screenshots("problems-all").await;
    browser.click("Show fewer").await;
    browser
        .client()
        .execute("document.querySelector('.node-list').scrollIntoView(false)", vec![])
        .await
        .unwrap();
    browser.screenshots("problems-nodes").await;
    browser.finish().await;
}
