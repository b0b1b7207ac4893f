//! How the kinds of rules work together on one message.

use ringbox_proto::pb::rules as pb;
use ringbox_sieve::{EXTENSIONS, Message, Script, Surroundings};
use serde_json::{Value, json};

use super::{Place, plain, plan, vacation};

const MAIL: &str = "From: =?utf-8?q?J=C3=BCrgen?= <Jurgen@Mail.Far.test>\r\nTo: team@ring.test\r\n\
    Cc: Bea <bea@ring.test>\r\nList-Id: <news.far.test>\r\nSubject: GROSSE ÄPFEL\r\n\
    Content-Type: text/html\r\n\r\n<p>Your <b>invoice</b> is\r\n  ready</p>\r\n";

fn settings(plain: &Value) -> Result<pb::Settings, String> {
    let mut settings = plain::stored(&serde_json::from_value(plain.clone()).unwrap())?;
    if let Some(given) = plain.get("vacation") {
        settings.vacation =
            Some(vacation::stored(&serde_json::from_value(given.clone()).unwrap())?);
    }
    Ok(settings)
}

/// The plan for `MAIL` at noon on 2027-07-10, in short.
fn planned(plain: Value, script: &str) -> String {
    let (settings, now) = (settings(&plain).unwrap(), "2027-07-10T12:00:00Z".parse().unwrap());
    let message = Message::new(MAIL.as_bytes(), "bounces@post.test", "ada+shop@ring.test");
    let script = Script::compile(&format!("require {EXTENSIONS:?}; {script}")).unwrap();
    let run = || Some(script.run(&message, &Surroundings { now, mailboxes: &[] }));
    let (plan, failure) = plan::make(&settings, &message, now, run);
    let copies = plan.copies.iter().map(|copy| {
        let place = match &copy.place {
            Place::Named { name, create } => format!("{}{name}", if *create { "+" } else { "" }),
            standard => format!("{standard:?}"),
        };
        place + &String::from_iter(copy.flags.names())
    });
    let words = copies
        .chain(plan.redirects.iter().map(|address| format!(">{address}")))
        .chain(plan.reject.iter().map(|reason| format!("reject:{reason}")))
        .chain(plan.reply.iter().map(|reply| format!("reply:{}", reply.text)))
        .chain(failure.map(|failure| format!("failed:{}", failure.line)));
    Vec::from_iter(words).join(" ")
}

#[test]
fn a_condition_reads_a_field_as_a_person_does() {
    for (field, test, value, holds) in [
        ("from", "is", "jurgen@mail.far.test", true),
        ("from", "is", "JU\u{308}RGEN", true),
        ("from", "ends_with", "@far.test", false),
        ("to", "is", "bea", true),
        ("to", "begins_with", "ada+shop@", true),
        ("subject", "contains", "große äpfel", true),
        ("subject", "is", "", false),
        ("subject", "contains", "*", false),
        ("body", "contains", "invoice is ready", true),
        ("body", "contains", "<b>", false),
        ("header", "contains", "news.far", true),
        ("size", "larger_than", "100", true),
        ("size", "larger_than", "1000", false),
    ] {
        for negate in [false, true] {
            let condition = json!({
                "field": field, "header": "list-id:", "test": test, "value": value, "negate": negate,
            });
            let rules = json!({"rules": [{"conditions": [&condition], "move_to": "A"}]});
            let expected = if holds != negate { "+A" } else { "Inbox" };
            assert_eq!(planned(rules, ""), expected, "{condition}");
        }
    }
}

#[test]
fn plain_rules_run_in_order_and_before_the_script() {
    let [yes, no] =
        ["grosse", "small"].map(|it| json!({"field": "subject", "test": "contains", "value": it}));
    for (rules, script, expected) in [
        (json!([{"conditions": [yes, no], "discard": true}]), "", "Inbox"),
        (json!([{"conditions": [yes, no], "any": true, "discard": true}]), "", ""),
        (json!([{"enabled": false, "discard": true}]), "", "Inbox"),
        (json!([{"move_to": "A"}, {"flag": true}]), "fileinto \"B\";", "+A\\Flagged B\\Flagged"),
        (json!([{"move_to": "A", "stop": true}, {"flag": true}]), "fileinto \"B\";", "+A"),
        (json!([{"move_to": "A"}]), "fileinto :flags \"x\" \"A/\";", "+Ax"),
        (json!([{"mark_read": true}]), "addflag \"x\";", "Inbox\\Seenx"),
        (json!([{"forward_to": "B <b@Far.test>"}]), "redirect \"B@far.test\";", ">b@far.test"),
        (json!([{"move_to": "A"}]), "reject \"no\";", "+A"),
        (json!([{"flag": true}]), "reject \"no\";", "reject:no"),
    ] {
        assert_eq!(planned(json!({"rules": rules}), script), expected, "{rules} {script}");
    }
}

#[test]
fn a_script_that_fails_does_nothing_and_inbox_gets_the_message() {
    let away = json!({"forwarding": {"to": ["b@far.test"], "keep_copy": false}});
    for broken in ["fileinto \"a//b\";", "redirect \"a@a!b\";", "reject \"no\";"] {
        let script = format!("fileinto \"A\"; vacation \"away\";\n{broken}");
        assert_eq!(planned(json!({}), &script), "Inbox failed:2");
        assert_eq!(planned(away.clone(), &script), "Inbox >b@far.test failed:2");
    }
}

#[test]
fn what_is_thrown_out_is_neither_forwarded_nor_answered() {
    let away = json!({
        "forwarding": {"to": ["b@far.test"], "keep_copy": false},
        "vacation": {"enabled": true, "text": "away"},
    });
    for (script, expected) in [
        ("", ">b@far.test reply:away"),
        ("fileinto \"A\"; vacation \"own\";", "A >b@far.test reply:own"),
        ("fileinto \"Junk\";", "Junk"),
        ("fileinto \"Trash\";", "Trash"),
        ("discard;", ""),
        ("reject \"no\";", "reject:no"),
    ] {
        assert_eq!(planned(away.clone(), script), expected);
    }
    for off in [json!({"keep_copy": false}), json!({"enabled": false, "to": ["b@far.test"]})] {
        assert_eq!(planned(json!({"forwarding": off}), ""), "Inbox");
    }
}

#[test]
fn a_block_covers_an_address_or_a_domain_with_those_below_it() {
    for (entry, is_blocked) in [
        ("JURGEN@mail.far.test", true),
        ("@far.test", true),
        ("post.test", true),
        ("ar.test", false),
        ("urgen@mail.far.test", false),
    ] {
        let expected = if is_blocked { "Junk" } else { "A" };
        assert_eq!(planned(json!({"blocked": [entry]}), "fileinto \"A\";"), expected, "{entry}");
    }
    assert_eq!(plain::blockable("*@Bücher.test").unwrap(), "xn--bcher-kva.test");
}

#[test]
fn the_holiday_includes_its_first_day_and_its_last() {
    for (from, until, is_on) in [
        (Some("2027-07-10"), Some("2027-07-10"), true),
        (Some("2027-07-11"), None, false),
        (None, Some("2027-07-09"), false),
        (Some(""), Some("2027-07-10T13:00:00+02:00"), false),
        (Some("2027-07-11T00:00:00+13:00"), None, true),
    ] {
        let vacation = json!({"enabled": true, "text": "away", "from": from, "until": until});
        assert_eq!(
            planned(json!({"vacation": vacation}), "").contains("reply"),
            is_on,
            "{vacation}"
        );
    }
}

#[test]
fn what_cannot_work_is_refused_with_its_cause() {
    let rule = |condition: Value| json!({"rules": [{"conditions": [condition], "discard": true}]});
    let on_the_body = vec![json!({"field": "body", "test": "contains", "value": "a"}); 10];
    let searching = vec![json!({"conditions": on_the_body, "flag": true}); 11];
    for (given, cause) in [
        (json!({"rules": searching}), "at most 100 conditions on the body"),
        (json!({"rules": [{"flag": true}, {}]}), "rule 2: it does nothing"),
        (json!({"rules": [{"move_to": "a//b"}]}), "rule 1: a mailbox name"),
        (rule(json!({"field": "from", "test": "contains", "value": " "})), "something to look for"),
        (rule(json!({"field": "header", "test": "is", "value": "a"})), "a field's name"),
        (rule(json!({"field": "size", "test": "larger_than", "value": "1 MB"})), "whole number"),
        (json!({"blocked": ["bob"]}), "not a mail address or a domain"),
        (json!({"blocked": ["two words.test"]}), "not a mail address or a domain"),
        (json!({"forwarding": {"to": ["a@b.test, c@d.test"]}}), "not a mail address"),
        (json!({"vacation": {"enabled": true}}), "needs a text"),
        (json!({"vacation": {"enabled": false, "subject": "a\r\nBcc: b"}}), "one line"),
        (json!({"vacation": {"enabled": false, "from": "2027-02-30"}}), "is not a date"),
        (
            json!({"vacation": {"enabled": false, "from": "2027-02-02", "until": "2027-02-01"}}),
            "ends",
        ),
    ] {
        let refusal = settings(&given).unwrap_err();
        assert!(refusal.contains(cause), "{given}: {refusal}");
    }
}
