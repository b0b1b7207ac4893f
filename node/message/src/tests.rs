//! Messy mail, and what a reader should see of it.

use super::{Header, Inside, Letter, Part, Reading, RemoteImages, SafeHtml};

/// `raw` with CRLF line ends.
fn letter(raw: impl AsRef<[u8]>) -> Letter {
    let lines: Vec<_> = raw.as_ref().split(|byte| *byte == b'\n').collect();
    Letter::parse(lines.join(&b"\r\n"[..]).into())
}

fn with_header(field: impl AsRef<[u8]>) -> Letter {
    letter([field.as_ref(), b"\n\n"].concat())
}

fn names(letter: &Letter) -> Vec<&str> {
    letter.attachments.iter().map(|attachment| attachment.name.as_str()).collect()
}

fn safe(html: &str, remote: RemoteImages) -> Option<SafeHtml> {
    letter(format!("Content-Type: text/html\n\n{html}"))
        .safe_html(remote, |index| index.to_string())
}

#[test]
fn text_is_read_whatever_its_label() {
    let cases: [(&str, &[u8], &str); 11] = [
        ("iso-8859-1", b"\x93caf\xe9\x94", "\u{201c}café\u{201d}"),
        ("iso-8859-1", "café".as_bytes(), "café"),
        ("utf-8", b"caf\xe9", "café"),
        ("utf-8", b"caf\xc3\xa9 Zo\xeb", "café Zoë"),
        ("us-ascii", "café".as_bytes(), "café"),
        ("x-unknown", b"caf\xe9", "café"),
        ("KOI8-R", b"\xf0\xd2\xc9\xd7\xc5\xd4", "Привет"),
        ("cp932", b"\x93\xfa\x96\x7b", "日本"),
        ("iso-2022-jp", b"\x1b$BF|K\\\x1b(B", "日本"),
        ("gb2312", b"\xd6\xd0\xce\xc4", "中文"),
        ("utf-7", b"caf+AOk-", "café"),
    ];
    for (label, body, text) in cases {
        let head = format!("Content-Type: text/plain; charset=\"{label}\"\n\n");
        assert_eq!(letter([head.as_bytes(), body].concat()).text, text, "{label}");
    }
}

#[test]
fn subjects_are_decoded_to_one_line() {
    let cases: [(&[u8], &str); 8] = [
        (b"=?utf-8?Q?caf=C3?=\n =?UTF-8?Q?=A9_noir?=", "café noir"),
        (b"=?iso-8859-1?q?a?= =?utf-8?b?w6k?= b", "aé b"),
        (b"Re:=?utf-8?Q?two words?=", "Re:two words"),
        (b"=?utf-8?Q?a=0ABcc:_b?=", "a Bcc: b"),
        (b"caf\xe9", "café"),
        (b"2 + 2 =? 4", "2 + 2 =? 4"),
        (b"=?utf-8?Q?cut =?utf-8?B?w6k=?=", "=?utf-8?Q?cut é"),
        (b"=?utf-8?B?cut", "=?utf-8?B?cut"),
    ];
    for (value, subject) in cases {
        assert_eq!(with_header([b"Subject: ", value].concat()).header().subject(), subject);
    }
}

#[test]
fn dates_are_read_loosely_but_must_be_real() {
    for (value, expected) in [
        ("Mon, 3 Feb 2020 10:00:00 +0100 (CET)", Some("2020-02-03T09:00:00Z")),
        ("Fri, 3 Feb 20 10:00 EST", Some("2020-02-03T15:00:00Z")),
        ("3 Feb 2020 10:00:00", Some("2020-02-03T10:00:00Z")),
        ("2020-02-03T10:00:00+01:00", Some("2020-02-03T09:00:00Z")),
        ("Mon Feb  3 10:00:00 2020", Some("2020-02-03T10:00:00Z")),
        ("Tue, 14 Sep 2021 12:30:00 CEST", Some("2021-09-14T10:30:00Z")),
        ("14 Sep 2021 12:30 JST", Some("2021-09-14T03:30:00Z")),
        ("Tue, 14 Sep 2021 12:30:00 +0100 CEST", Some("2021-09-14T11:30:00Z")),
        ("31 Feb 2020 10:00:00 +0000", None),
        ("yesterday", None),
        ("", None),
    ] {
        let date =
            Header::exact(format!("Date: {value}").as_bytes()).date().map(|date| date.to_string());
        assert_eq!(date.as_deref(), expected, "{value}");
    }
}

#[test]
fn groups_are_opened_and_names_decoded() {
    let to = with_header(
        "To: Team: \"Lee, Ann\" <a@x.test>, b@x.test;,\n =?utf-8?Q?Zo=C3=AB?= <c@x.test>",
    );
    let people =
        to.header().people("to").into_iter().map(|one| format!("{}|{}", one.name, one.address));
    assert_eq!(people.collect::<Vec<_>>(), ["Lee, Ann|a@x.test", "|b@x.test", "Zoë|c@x.test"]);
}

#[test]
fn an_unquoted_comma_in_the_author_s_name_makes_no_second_person() {
    let people = |name: &str, value: &str| {
        let people = with_header(format!("{name}: {value}")).header().people(name);
        Vec::from_iter(people.into_iter().map(|one| format!("{}|{}", one.name, one.address)))
    };
    assert_eq!(people("From", "Lind, Eva <e@x.test>"), ["Lind, Eva|e@x.test"]);
    assert_eq!(people("From", "a@x.test, Eva <e@x.test>"), ["|a@x.test", "Eva|e@x.test"]);
    assert_eq!(people("To", "bob, Eva <e@x.test>"), ["bob|", "Eva|e@x.test"]);
}

#[test]
fn a_stray_line_ends_a_header_where_its_reader_needs() {
    let raw = b"A: 1\n 2\nstray\nB: 3\ntext\n\nbody";
    assert_eq!(Header::leading(raw).raw(), b"A: 1\n 2\n");
    assert_eq!(Header::mended(raw).raw(), b"A: 1\n 2\nstray\nB: 3\n");
    assert_eq!(Header::exact(raw).raw(), b"A: 1\n 2\nstray\nB: 3\ntext\n\n");
    assert!(!Header::exact(raw).is_regular() && Header::exact(b"A: 1\n 2\n\nb").is_regular());
}

#[test]
fn both_readings_stop_at_the_limit_on_parts() {
    let most = ringbox_proto::limits::mail::MIME_PARTS;
    let raw =
        format!("Content-Type: multipart/mixed; boundary=b\n\n{}", "--b\n\na\n".repeat(2 * most));
    let exact = Part::parse(raw.as_bytes(), Reading::Exact);
    assert!(matches!(&exact.inside, Inside::Parts(parts) if parts.len() == most));
    assert_eq!(exact, Part::parse(raw.as_bytes(), Reading::Mended));
    assert_eq!(Letter::parse(raw.into()).text.matches('a').count(), 2 * most);
}

#[test]
fn broken_structure_hides_no_text() {
    let multipart = |body| format!("Content-Type: multipart/mixed; boundary=b\n\n{body}");
    for (raw, text) in [
        (multipart("--b\n\nsee --b here\n--bb\n--b--\n"), "see --b here\n--bb"),
        (multipart("--b\n\nnever closed"), "never closed"),
        (multipart("no parts at all"), "no parts at all"),
        (multipart("--other\nContent-Type: text/plain\n\nhi\n--other--"), "hi"),
        (multipart("--b\n\none\n--b  \nno header\n--b--"), "one\nno header"),
        ("Subject: s\nNo blank line above.".into(), "No blank line above."),
        ("Only text.".into(), "Only text."),
        ("Content-Transfer-Encoding: base64\n\naGk=\n-- the list --".into(), "hi-- the list --"),
        ("Content-Transfer-Encoding: Quoted-Printable\n\n1=2 a=\nb=3D".into(), "1=2 ab="),
        ("Content-Type: text/plain; format=flowed\n\n> a \n> b\nc".into(), "> a b\nc\n"),
        ("Content-Type: text/html\n\n<style>p{}</style><p>a&amp;b<br>c".into(), "a&b\nc"),
    ] {
        assert_eq!(letter(&raw).text, text, "{raw}");
    }
}

#[test]
fn attachments_get_plain_names() {
    for (parameters, name) in [
        ("filename*1*=%A9.txt; filename*0*=utf-8''caf%C3", "café.txt"),
        ("filename=\"=?utf-8?Q?caf=C3=A9.txt?=\"", "café.txt"),
        ("filename=two words.txt; size=2", "two words.txt"),
        (r#"filename="C:\Docs\a.txt""#, "a.txt"),
        ("filename=\"../../a.txt\"", "a.txt"),
        ("filename=\"..\"", "attachment-1.bin"),
    ] {
        let letter = letter(format!("Content-Disposition: attachment; {parameters}\n\nhi"));
        assert_eq!(names(&letter), [name]);
        assert_eq!((letter.attachments[0].bytes(), letter.attachments[0].size()), ("hi".into(), 2));
    }
}

#[test]
fn an_embedded_image_is_linked_and_an_attached_message_offered() {
    let letter = letter(
        "Content-Type: multipart/related; boundary=b\n\n\
         --b\nContent-Type: text/html\n\n<img src=\"cid:logo@x\"><img src=\"cid:none\">\n\
         --b\nContent-Type: image/png\nContent-ID: <logo@x>\n\npng\n\
         --b\nContent-Type: message/rfc822\n\nSubject: Old/new\n\ninner\n--b--",
    );
    assert_eq!(names(&letter), ["attachment-1.png", "Old-new.eml"]);
    assert!(letter.attachments[0].embedded);
    let safe = letter.safe_html(RemoteImages::Blocked, |index| format!("parts/{index}")).unwrap();
    assert_eq!(
        (safe.html.as_str(), safe.has_remote_images),
        (r#"<img src="parts/0"><img>"#, false)
    );
}

#[test]
fn html_keeps_its_look_and_loses_all_that_acts_or_fetches() {
    for (html, expected) in [
        ("<title>t</title><script>go()</script><b onclick='go()'>a</b>", "<b>a</b>"),
        ("<form action='http://x.test'><input>a</form><iframe src='/'></iframe>", "a"),
        (
            "<img src='/api/v1/logout'><img src='//x.test/a'><img src='http://x.test/a'>",
            "<img><img><img>",
        ),
        (
            "<p style='COLOR:red;position:fixed;background:URL(http://x.test/a)'>a</p>",
            r#"<p style="color:red">a</p>"#,
        ),
        (r"<p style='background:\75rl(a);background:image-set(a 1x)'></p>", r#"<p style=""></p>"#),
    ] {
        assert_eq!(safe(html, RemoteImages::Blocked).unwrap().html, expected);
    }
    for link in ["javascript:go()", "data:text/html,a", "/drive"] {
        let html = safe(&format!("<a href='{link}'>a</a>"), RemoteImages::Shown).unwrap().html;
        assert!(!html.contains("href"), "{html}");
    }
    let shown = safe("<img src='http://x.test/a'>", RemoteImages::Shown).unwrap();
    assert!(shown.has_remote_images && shown.html.contains("x.test"));
    assert!(safe(&"<div>".repeat(100_000), RemoteImages::Blocked).is_none());
}

#[test]
fn links_open_apart_and_unclosed_tags_are_not_multiplied() {
    let link = safe("<A HREF='https://x.test/' title='<x-script>'>a</A>", RemoteImages::Blocked)
        .unwrap()
        .html;
    for part in ["<a ", "href=\"https://x.test/\"", "target=\"_blank\"", "noopener", ">a</a>"] {
        assert!(link.contains(part) && !link.contains("<script"), "{link}");
    }
    let open = String::from_iter((0..500).map(|number| format!("<font size={number}>")));
    let html = format!("<p>{open}</p>{}", "<p>a</p>".repeat(500));
    assert!(safe(&html, RemoteImages::Blocked).unwrap().html.len() < 2 * html.len());
}

#[test]
fn a_header_of_very_many_fields_is_read_once_for_its_charset() {
    let fields = b"To: \xe1 <a@x.test>\n".repeat(100_000);
    let letter = with_header([&fields[..], b"Content-Type: text/plain; charset=koi8-r"].concat());
    let header = letter.header();
    assert_eq!(header.people("To")[0].name, "\u{410}");
    assert_eq!(header.texts(None).count(), 100_001);
}

#[test]
fn a_style_of_deeply_nested_functions_is_cut_short() {
    for call in ["calc(", "calc(;", "calc(')';"] {
        let html = format!("<p style=\"color:red;width:{}\">a</p>", call.repeat(100));
        let html = safe(&html, RemoteImages::Blocked).unwrap().html;
        assert!(html.starts_with("<p style=\"color:red") && html.ends_with(">a</p>"), "{html}");
    }
}

#[test]
fn encoded_multiparts_are_not_copied_at_every_level() {
    let wrapped = |levels| {
        (0..levels).fold(format!("\n{}", "text ".repeat(1000)), |inner, level| {
            format!(
                "Content-Type: multipart/mixed; boundary=b{level}\n\
                 Content-Transfer-Encoding: quoted-printable\n\n=2D-b{level}\n{}",
                inner.replace('=', "=3D")
            )
        })
    };
    assert!(letter(wrapped(2)).text.starts_with("text text"));
    let text = letter(wrapped(10)).text;
    assert!(text.starts_with("--b7") && text.ends_with("text text"), "{text:.100}");
}

#[test]
fn a_run_of_unclosed_words_is_text_and_hides_no_address() {
    let letter = with_header(format!("From: {}<a@x.test>", "=?ab?Q?x ".repeat(5000)));
    let from = letter.header().people("From");
    assert!(from[0].name.starts_with("= ?ab?Q?x = ?ab"));
    assert_eq!(from[0].address, "a@x.test");
}
