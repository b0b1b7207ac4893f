//! SPF, DKIM and DMARC on arriving mail, and the records that the ring asks for.

use ringbox_tests::mail_rig::{Internet, Manner, Smtp, letter, listing, source_with};
use ringbox_tests::run;
use tokio::process::Command;

use super::{ADA, assert_holds, dns_records};

#[tokio::test]
async fn what_fails_dmarc_goes_to_junk_and_a_failed_look_up_does_not() {
    let internet = Internet::start().await;
    for (domain, spf, policy) in [
        ("honest.test", "ip4:127.0.0.1 -all", "reject"),
        ("strict.test", "-all", "reject"),
        ("lax.test", "-all", "none"),
        ("trying.test", "-all", "quarantine; pct=0"),
        ("wary.test", "-all", "quarantine; pct=100"),
        ("nearly.test", "-all", "reject; pct=0"),
    ] {
        internet.dns.txt(domain, &format!("v=spf1 {spf}"));
        internet.dns.txt(&format!("_dmarc.{domain}"), &format!("v=DMARC1; p={policy}"));
    }
    internet.dns.fail("broken.test");
    let ring = internet.ring(1).start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let mut smtp = Smtp::to(&node, "smtp").await;

    let forged = "Authentication-Results: (x) A.example.test;\r\n dmarc=pass forged\r\n\
        Authentication-Results: list.test; spf=neutral kept\r\n";
    // The subject follows, and a list shows only what is within `OPENING_BYTES`.
    let unclosed = format!("x@lax.test> {}<x@lax.test", "=?ab?Q?x ".repeat(25_000));
    for (number, (sender, author, mailbox, results)) in [
        ("x@honest.test", "x@honest.test", "INBOX", ["spf=pass", "dmarc=pass"]),
        ("x@strict.test", "x@strict.test", "Junk", ["spf=fail", "dmarc=fail"]),
        ("x@honest.test", "x@mail.strict.test", "Junk", ["spf=pass", "dmarc=fail"]),
        ("x@honest.test", "x@strict.test>, <x@honest.test", "Junk", ["spf=pass", "dmarc=none"]),
        ("x@lax.test", "x@lax.test", "INBOX", ["spf=fail", "dmarc=fail"]),
        ("x@trying.test", "x@trying.test", "INBOX", ["spf=fail", "dmarc=fail"]),
        ("x@trying.test", "x@mail.trying.test", "INBOX", ["spf=fail", "dmarc=fail"]),
        ("x@wary.test", "x@wary.test", "Junk", ["spf=fail", "dmarc=fail"]),
        ("x@nearly.test", "x@nearly.test", "Junk", ["spf=fail", "dmarc=fail"]),
        ("x@lax.test", &unclosed, "Junk", ["dmarc=permerror", "header malformed"]),
        ("", "x@silent.test", "INBOX", ["smtp.helo=client.test", "dmarc=none"]),
        ("x@broken.test", "x@broken.test", "INBOX", ["spf=temperror", "dmarc=temperror"]),
    ]
    .into_iter()
    .enumerate()
    {
        let subject = format!("case {number}");
        smtp.send(sender, &[ADA], &(forged.to_owned() + &letter(author, &subject))).await;
        assert_eq!(listing(&node.api(&ada), mailbox).await[0]["subject"], subject);
        let source = source_with(&node.api(&ada), mailbox, &subject).await;
        assert_holds(&source, &results);
        assert!(source.contains("kept") && !source.contains("forged"), "{source}");
    }
    let forgery = node.api(&ada).get("/mailboxes/Junk/messages/1").await.expect(200).json();
    assert_holds(&forgery["spam"].to_string(), &["\"score\":1.0", "strict.test", "DMARC"]);

    // The greeting's name fails SPF, which counts only where there is no sender.
    smtp.ask("EHLO strict.test", "250").await;
    smtp.send("x@honest.test", &[ADA], &letter("x@honest.test", "greeted")).await;
    let source = source_with(&node.api(&ada), "INBOX", "greeted").await;
    assert_holds(&source, &["spf=pass", "dmarc=pass"]);
    smtp.send("", &[ADA], &letter("x@strict.test", "bounced")).await;
    assert_holds(&source_with(&node.api(&ada), "Junk", "bounced").await, &["spf=fail"]);
}

#[tokio::test]
async fn once_its_records_are_published_the_ring_s_own_mail_passes() {
    let internet = Internet::start().await;
    let far = internet.server("far.test", Manner::default());
    let ring = internet.ring(1).start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    node.api(&ada).get("/admin/dns").await.expect(403);

    let cli = ring.cli(&ring.admin().await);
    let zone = cli.run(&["dns", "--no-check"]).await.expect(0).stdout;
    assert_holds(
        &zone,
        &[
            "example.test. IN MX 10 a.example.test.\n",
            "example.test. IN TXT \"v=spf1 mx ~all\"\n",
            "ringbox._domainkey.example.test. IN TXT \"v=DKIM1; k=rsa; p=MIIB",
            "_dmarc.example.test. IN TXT \"v=DMARC1; p=quarantine; rua=mailto:dmarc-reports@example.test\"\n",
        ],
    );
    assert!(zone.split('"').all(|string| string.len() <= 255), "{zone}");
    let unpublished = cli.run(&["dns"]).await.expect(1).stdout;
    assert_eq!(["MISSING", "; missing"].map(|mark| unpublished.matches(mark).count()), [4, 3]);

    internet.dns.mx("example.test", 5, "a.example.test");
    internet.dns.txt("example.test", "site-verification=1");
    for record in dns_records(&ring).await.iter().filter(|record| record["type"] == "TXT") {
        internet.dns.txt(record["name"].as_str().unwrap(), record["value"].as_str().unwrap());
    }
    cli.run(&["dns"]).await.expect(1).says("a.example.test needs an A or AAAA record");
    // Not the address that the test connects from, so that only DKIM can vouch for a message.
    let _elsewhere = internet.closed_port("a.example.test");
    assert_eq!(cli.run(&["dns"]).await.expect(0).stdout.matches("; ok").count(), 6);

    let large = letter(ADA, "signed") + &"Words.\r\n".repeat(20_000);
    Smtp::signed_in(&node, &ada).await.send(ADA, &["bob@far.test"], &large).await;
    let signed = far.message_for("bob@far.test").await.text;
    let mut smtp = Smtp::to(&node, "smtp").await;
    smtp.send(ADA, &[ADA], &signed).await;
    let source = source_with(&node.api(&ada), "INBOX", "signed").await;
    assert_holds(&source, &["spf=softfail", "dkim=pass", "dmarc=pass"]);
    smtp.send(ADA, &[ADA], &signed.replace("Subject: signed", "Subject: altered")).await;
    assert_holds(&source_with(&node.api(&ada), "Junk", "altered").await, &["dkim=fail"]);

    internet.dns.txt("example.test", "v=spf1 -all");
    internet.dns.fail("_dmarc.example.test");
    cli.run(&["dns"]).await.expect(1).says("DIFFERENT").says("not checked: the DNS look-up");
}

#[tokio::test]
#[ignore = "needs python3-dkim and openssl"]
async fn another_signer_s_signatures_pass_however_the_body_ends() {
    let internet = Internet::start().await;
    let ring = internet.ring(1).start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let tool = async |program: &str, args: &[&str], input: &str| {
        let mut command = Command::new(program);
        run(command.args(args).current_dir(ring.folder()), input.as_bytes()).await.expect(0).stdout
    };
    tool("dknewkey", &["key"], "").await;
    let record = std::fs::read_to_string(ring.folder().join("key.dns")).unwrap();
    internet.dns.txt("s._domainkey.far.test", &record);

    let mut smtp = Smtp::to(&node, "smtp").await;
    for form in ["relaxed", "simple"] {
        for body in ["", "a  b \r\n", "a\r\n \r\n\t\r\n\r\n", " \r\n"] {
            let subject = format!("Subject: {form} {body:?}.");
            let text = format!("From: x@far.test\r\n{subject}\r\n\r\n{body}");
            let signed =
                tool("dkimsign", &["--bcanon", form, "s", "far.test", "key.key"], &text).await;
            smtp.send("x@far.test", &[ADA], &signed).await;
            assert_holds(&source_with(&node.api(&ada), "INBOX", &subject).await, &["dkim=pass"]);
        }
    }

    // A signature with a length passes only while that is the whole body.
    let sign = "import dkim, sys\n\
        text, key = sys.stdin.buffer.read(), open('key.key', 'rb').read()\n\
        sys.stdout.buffer.write(dkim.sign(text, b's', b'far.test', key, length=True) + text)";
    internet.dns.txt("_dmarc.far.test", "v=DMARC1; p=reject");
    for (subject, added, mailbox, result) in
        [("whole", "", "INBOX", "dkim=pass"), ("lengthened", "Pay now.\r\n", "Junk", "dmarc=fail")]
    {
        let signed = tool("/usr/bin/python3", &["-c", sign], &letter("x@far.test", subject)).await;
        assert_holds(&signed, &["l=8"]);
        smtp.send("x@far.test", &[ADA], &(signed + added)).await;
        assert_holds(&source_with(&node.api(&ada), mailbox, subject).await, &[result]);
    }
}
