//! Groups and addresses, shared mailboxes, rules, Junk and reports, by the commands alone.

use ringbox_tests::mail_rig::{Internet, Smtp, letter};
use ringbox_tests::{Cli, Outcome, eventually};
use serde_json::{Value, json};

use super::{read, start, write};

/// Runs a line whose arguments have no spaces in them.
async fn run(cli: &Cli, line: &str) -> Outcome {
    cli.run(&Vec::from_iter(line.split(' '))).await
}

async fn done(cli: &Cli, line: &str) -> String {
    run(cli, line).await.expect(0).stdout
}

/// Newest first.
async fn subjects(cli: &Cli, place: &str) -> Value {
    let page = run(cli, &format!("mail list {place} --json")).await.expect(0).json();
    page["messages"].as_array().unwrap().iter().map(|it| it["subject"].clone()).collect()
}

#[tokio::test]
async fn an_admin_sets_up_a_shared_mailbox_and_only_its_members_work_in_it() {
    let (ring, _, ada) = start(1).await;
    let (bob, admin) = (ring.cli(&ring.sign_up("bob").await), ring.cli(&ring.admin().await));
    done(&admin, "group set staff bob").await;
    done(&admin, "group add-member staff ada").await;
    done(&admin, "group remove-member staff bob").await;
    done(&admin, "group mailbox set staff help@example.test --quota 2MiB").await;
    // A new address leaves the quota as it is.
    run(&admin, "group mailbox set staff info@example.test").await.expect(0).says("2.00 MiB");
    done(&admin, "domain add other.test").await;
    done(&admin, "alias set *@other.test @staff info@example.test").await;
    run(&admin, "alias set *@other.test bob --new").await.expect(1);
    run(&admin, "alias").await.expect(0).says("the shared mailbox of staff");
    done(&admin, "account tie bob other.test").await;
    run(&admin, "account ls").await.expect(0).says("bob      other.test");

    done(&bob, "mail send anyone@other.test -s Asking --text Well?").await;
    assert_eq!(subjects(&ada, "INBOX").await, json!(["Asking"]));
    run(&ada, "mail shared").await.expect(0).says("info@example.test");
    run(&ada, "mail --shared staff read 1").await.expect(0).says("bob@other.test");
    run(&bob, "mail list --shared staff").await.expect(1).says("you have none");
    done(&ada, "mail send bob@other.test -s Answer --text Yes --shared Info@example.test").await;
    run(&bob, "mail read 1").await.expect(0).says("info@example.test");

    write(&ada, "old.eml", letter("ida@far.test", "Old"));
    done(&ada, "mail import old.eml --shared staff").await;
    done(&ada, "mail export out.mbox -m INBOX --shared staff").await;
    assert!(String::from_utf8(read(&ada, "out.mbox")).unwrap().contains("Subject: Old"));
    done(&ada, "mail move 2 --shared staff --to Archive --to-own").await;
    done(&ada, "mail copy 1 --to Archive --to-shared staff").await;
    assert_eq!(subjects(&ada, "Archive").await, json!(["Old"]));
    assert_eq!(subjects(&ada, "Archive --shared staff").await, json!(["Asking"]));
    done(&ada, "mail block far.test --shared staff").await;
    assert_eq!(done(&ada, "mail block --shared staff").await, "far.test\n");
    assert_eq!(done(&ada, "mail block").await, "");

    run(&admin, "group rm staff").await.expect(1).says("--erase-mail");
    done(&admin, "group mailbox export staff staff.zip").await;
    assert!(read(&admin, "staff.zip").starts_with(b"PK"));
    done(&admin, "group rm staff --erase-mail").await;
    assert_eq!(done(&ada, "mail shared").await, "");
}

#[tokio::test]
async fn rules_that_are_typed_or_put_from_a_file_act_on_arriving_mail() {
    let (ring, _, ada) = start(1).await;
    let bob = ring.cli(&ring.sign_up("bob").await);
    let send = async |subject: &str| {
        done(&bob, &format!("mail send ada@example.test -s {subject} --text Hello")).await
    };

    // As Notepad saves it under the name "Unicode".
    let script =
        "require \"fileinto\";\r\nif header :is \"subject\" \"Café\" { fileinto \"Archive\"; }\r\n";
    let units = "\u{FEFF}".encode_utf16().chain(script.encode_utf16());
    write(&ada, "my.sieve", Vec::from_iter(units.flat_map(u16::to_le_bytes)));
    run(&ada, "mail sieve").await.expect(1);
    done(&ada, "mail sieve put my.sieve").await;
    let put = ["mail", "sieve", "put"];
    ada.run_with_input(&put, b"keep;\nkeap;\n").await.expect(2).says("line 2");
    ada.run_with_input(&put, b"").await.expect(2).says("is empty");
    assert_eq!(done(&ada, "mail sieve").await, script);

    done(&ada, "mail rules add All --always --discard").await;
    done(&ada, "mail rules add News --if subject begins-with news --move-to News").await;
    done(&ada, "mail rules mv News 1").await;
    done(&ada, "mail rules disable 2").await;
    run(&ada, "mail rules rm 3").await.expect(1);
    let saved = done(&ada, "mail rules --json").await;
    done(&ada, "mail rules rm News").await;
    write(&ada, "rules.json", saved.replace("conditions", "condition"));
    run(&ada, "mail rules put rules.json").await.expect(2).says("rules[0].condition");
    write(&ada, "rules.json", format!("\u{FEFF}{saved}"));
    done(&ada, "mail rules put rules.json").await;
    send("Newsletter").await;
    send("Café").await;
    assert_eq!(subjects(&ada, "News").await, json!(["Newsletter"]));
    assert_eq!(subjects(&ada, "Archive").await, json!(["Café"]));

    done(&ada, "mail forward admin@example.test --no-copy").await;
    send("Onward").await;
    let admin = ring.cli(&ring.admin().await);
    let has_come = || async { (subjects(&admin, "INBOX").await[0] == "Onward").then_some(()) };
    eventually("the forwarded message", has_come).await;
    assert_eq!(subjects(&ada, "INBOX").await, json!([]));
    assert_eq!(done(&ada, "mail forward --end").await, "Mail is not forwarded.\n");

    done(&ada, "mail block bob@example.test").await;
    send("Blocked").await;
    run(&ada, "mail not-junk 1 9").await.expect(1).says("moved 1 message").says("1 of 2");
    assert_eq!(subjects(&ada, "INBOX").await, json!(["Blocked"]));
    done(&ada, "mail junk 1").await;
    assert_eq!(subjects(&ada, "Junk").await, json!(["Blocked"]));
    done(&ada, "mail unblock bob@example.test").await;

    run(&ada, "mail vacation on").await.expect(2).says("--text");
    run(&ada, "mail vacation on --text Away --until 2001-01-01").await.expect(2).says("past");
    done(&ada.clone().env("TZ", "JST-9"), "mail vacation on --text Away --until 2999-01-01").await;
    let reply = run(&ada, "mail vacation on -s Holiday --json").await.expect(0).json();
    assert_eq!([&reply["text"], &reply["until"]], ["Away", "2999-01-01T23:59:59+09:00"]);
    assert_eq!(done(&ada, "mail vacation off").await, "The holiday reply is off.\n");
}

#[tokio::test]
async fn verdicts_and_reports_are_shown_as_text_and_optional_records_fail_nothing() {
    let internet = Internet::start().await;
    internet.dns.txt("bank.test", "v=spf1 -all");
    internet.dns.txt("_dmarc.bank.test", "v=DMARC1; p=quarantine");
    let ring = internet.ring(1).start().await;
    let admin = ring.cli(&ring.admin().await);
    let mut smtp = Smtp::to(&ring.node(0), "smtp").await;
    smtp.send("a@bank.test", &["admin@example.test"], &letter("a@bank.test", "Forged")).await;
    run(&admin, "mail read 1 -m Junk").await.expect(0).says("Spam: yes").says("DMARC");

    let report = json!({"organization-name": "Big\u{9B}2J", "report-id": "1", "policies": [{
        "policy": {"policy-type": "sts", "policy-domain": "example.test"},
        "summary": {"total-successful-session-count": 9, "total-failure-session-count": 2},
        "failure-details": [{"result-type": "certificate-expired", "failed-session-count": 2,
            "additional-information": "\u{1B}[2J\nforged.test"}],
    }]});
    let message =
        format!("From: <r@big.test>\r\nContent-Type: application/tlsrpt+json\r\n\r\n{report}\r\n");
    smtp.send("r@big.test", &["tls-reports@example.test"], &message).await;
    let shown = run(&admin, "reports").await.expect(0).says("9 sessions succeeded, 2 failed");
    let shown = shown.says("certificate-expired").stdout;
    assert!(!shown.contains(['\u{1B}', '\u{9B}']) && !shown.contains("\nforged"), "{shown:?}");
    run(&admin, "reports --verified").await.expect(0).says("no reports");
    done(&admin, "reports rm unverified").await;
    run(&admin, "reports rm unverified").await.expect(1);

    internet.dns.address("a.example.test", [127, 0, 0, 1].into());
    let records = run(&admin, "dns --json").await.expect(1).json();
    for record in records["records"].as_array().unwrap() {
        let [name, kind, value] = ["name", "type", "value"].map(|it| record[it].as_str().unwrap());
        match (kind, value.split_once(' ')) {
            _ if name.contains("mta-sts.") || name.starts_with("_smtp.") => {}
            ("MX", Some((rank, host))) => {
                internet.dns.mx(name, rank.parse().unwrap(), host.trim_end_matches('.'))
            }
            _ => internet.dns.txt(name, value),
        }
    }
    run(&admin, "dns").await.expect(0).says("; missing  ; optional");
}
