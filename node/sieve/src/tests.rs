//! What the comparison with Dovecot cannot show: the limits, the errors' words, and hostile input.

use super::*;

const MAIL: &str = "From: Ann <ann+news@a.test>\r\nSubject: [list] Hello\r\n\r\nSome text.\r\n";

fn run_on(script: &str, raw: &str) -> Result<Actions> {
    let required = format!("require {EXTENSIONS:?}; {script}");
    let now = "2027-07-01T23:30:00Z".parse().unwrap();
    let around = Surroundings { now, mailboxes: &["Lists".to_owned()] };
    let message = Message::new(raw.as_bytes(), "ann@a.test", "bob+tag@b.test");
    Script::compile(&required).unwrap().run(&message, &around)
}

fn holds_on(test: &str, raw: &str) -> bool {
    run_on(&format!("if {test} {{ discard; }}"), raw).unwrap().implicit_keep.is_none()
}

fn refusal(script: &str) -> String {
    Script::compile(script).unwrap_err().to_string()
}

#[test]
fn an_error_names_its_line_and_its_cause() {
    for (script, start) in [
        ("keep;\n\nfileinto \"a\";", "line 3: this needs require \"fileinto\""),
        ("keep;\r\nkeep\r\nstop;", "line 2: a word follows \"keep\"; is a semicolon"),
        ("keep;\nkeep\n", "line 2: expected a ; after \"keep\", but found the end"),
        ("/* a\nb */ # c\nfrob;", "line 3: there is no command \"frob\""),
        ("\nif true {\nkeep;\n", "line 2: the { on this line is never closed"),
        ("\nredirect \"a@b.test;\n\n", "line 2: the string that begins"),
        ("redirect “a@b.test”;", "line 1: expected a ; after \"redirect\", but found a curly"),
        ("require \"reject\";\nreject text:\na\n.\n;\nelse {}", "line 6: else must follow"),
        ("if header\n:regex \"a\" \"b\" {}", "line 2: header has no tag \":regex\""),
        ("\nrequire \"regex\";", "line 2: the extension \"regex\" is not supported"),
        ("\n\nredirect \"nobody\";", "line 3: \"nobody\" is not a mail address"),
        ("if size :over 99999999999G {}", "line 1: the number is too large"),
        ("require \"variables\";\nset \"a\" \"${b.c}\";", "line 2: a variable's name"),
        ("\r\n# old\rdiscard;\r", "line 2: a line ends in CR alone"),
        ("\n# \0", "line 2: a script cannot hold a NUL"),
    ] {
        assert!(refusal(script).starts_with(start), "{script:?} gave {}", refusal(script));
    }
}

#[test]
fn a_file_may_have_a_byte_order_mark_or_be_in_utf_16() {
    let text = "\u{feff}# é\r\nkeep;\r\n";
    assert!(Script::compile(&text_of(text.as_bytes()).unwrap()).is_ok());
    for unit in [u16::to_le_bytes, u16::to_be_bytes] {
        let file = Vec::from_iter(text.encode_utf16().flat_map(unit));
        assert_eq!(text_of(&file).unwrap(), "# é\r\nkeep;\r\n");
    }
    assert_eq!(text_of(b"keep;\n# \xe9\n").unwrap_err().line, 2);
}

#[test]
fn size_nesting_and_variables_are_bounded_exactly() {
    let blocks = |n| "if true {".repeat(n) + &"}".repeat(n);
    let tests = |n: usize| format!("if {}true {{}}", "not ".repeat(n - 1));
    let variables = |n| {
        let sets = String::from_iter((0..n).map(|at| format!("set \"v{at}\" \"\";")));
        format!("require \"variables\"; {sets}")
    };
    let spaces = |n| " ".repeat(n);
    let bounded: [(&dyn Fn(usize) -> String, usize); 4] = [
        (&blocks, limits::NESTING),
        (&tests, limits::NESTING),
        (&variables, limits::VARIABLES),
        (&spaces, limits::SCRIPT_BYTES),
    ];
    for (make, most) in bounded {
        assert!(Script::compile(&make(most)).is_ok());
        assert!(refusal(&make(most + 1)).contains(&most.to_string()));
    }
    assert!(refusal(&format!("if {}", "anyof(".repeat(20_000))).contains("nested"));
}

#[test]
fn too_many_actions_fail_the_run_at_their_line() {
    let each = |n, action: &str| {
        String::from_iter((0..n).map(|at| action.replace('#', &at.to_string()) + "\n"))
    };
    for (action, most) in
        [("fileinto \"#\";", limits::COPIES), ("redirect \"#@a.test\";", limits::REDIRECTS)]
    {
        assert!(run_on(&each(most, action).repeat(2), MAIL).is_ok());
        assert_eq!(run_on(&each(most + 1, action), MAIL).unwrap_err().line as usize, most + 1);
    }
}

#[test]
fn a_pattern_with_many_stars_does_not_backtrack() {
    let raw = format!("Subject: {}\r\n\r\n", "a".repeat(60_000));
    let stars = "*a".repeat(2000);
    assert!(!holds_on(&format!("header :matches \"subject\" \"{stars}*b*\""), &raw));
    assert!(holds_on(&format!("header :matches \"subject\" \"{stars}*\""), &raw));
}

#[test]
fn wildcards_agree_with_trying_every_way() {
    fn slowly(pattern: &[u8], value: &[u8]) -> bool {
        match pattern.split_first() {
            None => value.is_empty(),
            Some((b'*', rest)) => (0..=value.len()).any(|at| slowly(rest, &value[at..])),
            Some((first, rest)) => value
                .split_first()
                .is_some_and(|(byte, tail)| [b'?', *byte].contains(first) && slowly(rest, tail)),
        }
    }
    let words = |letters: &str| {
        let mut all = vec![String::new()];
        for at in 0.. {
            if all[at].len() == 5 {
                break;
            }
            all.extend(Vec::from_iter(letters.chars().map(|c| format!("{}{c}", all[at]))));
        }
        all
    };
    let (comparator, kind) = (matching::Comparator::Octet, matching::MatchType::Matches);
    for pattern in words("ab*?") {
        for value in words("ab") {
            let (matcher, keys) = (matching::Matcher { comparator, kind }, [(&pattern).into()]);
            let found = matcher.find(&value, &keys, &mut budget::Budget::full()).unwrap();
            let expected = slowly(pattern.as_bytes(), value.as_bytes());
            assert_eq!(found.is_some(), expected, "{pattern} on {value}");
        }
    }
}

#[test]
fn a_run_with_too_much_work_fails() {
    let long = format!("Subject: a\r\n\r\n{}", "a".repeat(1 << 20));
    let fields = "A: b\r\n".repeat(40_000);
    let grow = format!("set \"a\" \"a\"; {}", "set \"a\" \"${a}${a}\";".repeat(20));
    for (script, raw) in [
        (format!("if body :matches \"*{}b*\" {{}}", "a".repeat(5000)), &long),
        ("if body :contains \"b\" {}".repeat(1000), &long),
        (format!("if header {:?} \"c\" {{}}", ["a"; 1000]), &fields),
        (format!("{grow} if string {:?} \"b\" {{}}", ["${a}"; 10_000]), &long),
    ] {
        assert!(run_on(&script, raw).unwrap_err().message.contains("too much work"));
    }
}

#[test]
fn a_long_value_is_cut_between_characters() {
    let doubled = "set \"a\" \"${a}${a}\";".repeat(30);
    let actions = run_on(&format!("set \"a\" \"€\"; {doubled} reject \"${{a}}\";"), MAIL);
    assert_eq!(actions.unwrap().reject.unwrap(), "€".repeat(limits::VARIABLE_BYTES / 3));
}

#[test]
fn only_the_start_of_a_message_is_searched_but_its_size_is_whole() {
    let raw = format!("Subject: a\r\n\r\nearly {} late", "x".repeat(limits::EXAMINED_BYTES));
    assert!(holds_on("allof(body :contains \"early\", size :over 2M)", &raw));
    assert!(!holds_on("body :contains \"late\"", &raw));
}

#[test]
fn a_script_sees_the_time_and_the_mailboxes_that_it_is_given() {
    for (test, expected) in [
        ("currentdate \"date\" \"2027-07-01\"", true),
        ("currentdate :zone \"+0200\" \"date\" \"2027-07-02\"", true),
        ("currentdate :value \"lt\" \"iso8601\" \"2027-07-01T23:00:00Z\"", false),
        ("mailboxexists [\"inbox\", \"Lists\"]", true),
        ("mailboxexists [\"Lists\", \"lists\"]", false),
    ] {
        assert_eq!(holds_on(test, MAIL), expected, "{test}");
    }
}

#[test]
fn the_rfcs_decide_where_dovecot_differs_or_cannot_be_asked() {
    let raw = "To: nobody:;\r\nSubject: [a]\r\nDate: 1 Jul 2027 12:00 CEST\r\n\r\n";
    for test in [
        "string \"Hello\" \"hello\"",
        "header :value \"gt\" \"subject\" \"z\"",
        "address :count \"eq\" \"to\" \"0\"",
        "date \"date\" \"hour\" \"10\"",
    ] {
        assert!(holds_on(test, raw), "{test}");
    }
    let script = "require [\"envelope\", \"relational\", \"ereject\"];
        if allof(envelope :domain \"from\" \"\", envelope :count \"eq\" \"from\" \"0\") { ereject \"no\"; }";
    let (bounce, now) = (Message::new(raw.as_bytes(), "", "bob@b.test"), Timestamp::UNIX_EPOCH);
    let ran = Script::compile(script).unwrap().run(&bounce, &Surroundings { now, mailboxes: &[] });
    assert_eq!(ran.unwrap().reject.as_deref(), Some("no"));
}

#[test]
fn a_reply_that_quotes_the_message_keeps_its_handle_and_gains_no_header_line() {
    let script = "if header :matches \"subject\" \"*\" {
        vacation :days 999 :subject \"Re: ${1}${hex:0d 0a}Bcc: x\" :from \"${1}\" \"Away\"; }";
    let reply = |raw| run_on(script, raw).unwrap().vacation.unwrap();
    let (one, other) = (reply(MAIL), reply("Subject: other\r\n\r\n"));
    assert_eq!(one.handle, other.handle);
    assert_eq!(other.subject.as_deref(), Some("Re: other  Bcc: x"));
    assert_eq!((one.from, one.days), (None, limits::VACATION_DAYS));
}
