//! Messy mail, and what a reader should see of it.

use super::{Header, Inside, Letter, Part, Reading, RemoteImages};

/// `raw` with CRLF line ends.
pub fn letter(raw: impl AsRef<[u8]>) -> Letter {
    let lines: Vec<_> = raw.as_ref().split(|byte| *byte == b'\n').collect();
    Letter::parse(lines.join(&b"\r\n"[..]).into())
}

fn with_header(field: impl AsRef<[u8]>) -> Letter {
    letter([field.as_ref(), b"\n\n"].concat())
}

pub fn names(letter: &Letter) -> Vec<&str> {
    letter.attachments.iter().map(|attachment| attachment.name.as_str()).collect()
}

#[test]
fn text_is_read_whatever_its_label() {
    let cases: [(&str, &[u8], &str); 22] = [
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
        ("unicode-1-1-utf-7", b"caf+AOk-", "café"),
        ("iso-2022-kr", b"\x1b$)Ca \x0eGQ1[\x0f b", "a 한글 b"),
        ("hz-gb-2312", b"a~~~{VPND~}b", "a~中文b"),
        ("iso-2022-jp-2", b"\x1b$BF|K\\\x1b(B", "日本"),
        ("IBM437", b"Gr\x81\xe1e", "Grüße"),
        ("cp850", b"s\x9bn", "søn"),
        ("cp852", b"\x9d\xa2d\xab", "Łódź"),
        ("win-1251", b"\xc4\xe0", "Да"),
        ("ISO8859_2", b"\xa3\xf3d\xbc", "Łódź"),
        (
            "",
            b"\xc4\xee\xe1\xf0\xfb\xe9 \xe4\xe5\xed\xfc, \xea\xee\xeb\xeb\xe5\xe3\xe8",
            "Добрый день, коллеги",
        ),
        ("unknown-8bit", b"\x82\xb1\x82\xf1\x82\xc9\x82\xbf\x82\xcd", "こんにちは"),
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
fn one_moment_is_read_in_the_forms_of_old_programs() {
    for value in [
        "Tue Sep 14 12:30:00 CEST 2021",
        "Tuesday, 14-Sep-21 10:30:00 GMT",
        "Tue, 14 Sep 2021 12:30:00 MET DST",
        "14 sep 2021 12:30:00 cest",
        "Tue, 14 Sep 2021 12:30:00 GMT+2",
        "Tue, 14 Sep 2021 12:30:00 +02:00",
        "Tue, 14 Sep 2021 12:30:00+0200",
        "Tue, 14 Sep 2021 12:30:00 (CEST)",
        "Tue, 14 Sep 121 12.30.00 +0200",
        "Tue,14 Sep 2021 6:30:00 -400",
        "Tue Sep 14 2021 12:30:00 GMT+0200 (Central European Summer Time)",
        "Tuesday, September 14th, 2021 10:30 AM",
        "9/14/2021 4:00:00 PM +0530",
        "14.09.2021 12:30 MESZ",
        "2021-09-14 12:30:00.000 +0200",
        "2021-09-14T10:30:00",
        "mar, 14 set 2021 12:30:00 +0200",
    ] {
        let date = with_header(format!("Date: {value}")).header().date();
        assert_eq!(date, "2021-09-14T10:30:00Z".parse().ok(), "{value}");
    }
}

#[test]
fn raw_text_in_a_header_is_in_the_charset_of_the_first_text() {
    let letter = letter(
        b"Subject: \xc4\xe0\nContent-Type: multipart/mixed; boundary=b\n\n\
          --b\nContent-Type: text/plain; charset=windows-1251\n\ntext\n\
          --b\nContent-Type: image/png; name=\"\xff.png\"\n\npng\n--b--",
    );
    assert_eq!((&*letter.header().subject(), names(&letter)), ("Да", vec!["я.png"]));
}

#[test]
fn a_picture_between_texts_is_shown_there_and_still_counts_as_a_file() {
    let letter = letter(
        "Content-Type: multipart/mixed; boundary=b\n\n--b\n\nLook <here>\n\
         --b\nContent-Type: image/jpeg\nContent-Disposition: inline; filename=IMG_1.JPG\n\njpg\n\
         --b\nContent-Type: image/jpeg\nContent-Disposition: attachment\n\njpg\n--b\n\nBye\n--b--",
    );
    let html = letter.safe_html(RemoteImages::Blocked, |index| index.to_string()).unwrap().html;
    let places = ["Look &lt;here&gt;", "<img src=\"0\"", "Bye"].map(|it| html.find(it).unwrap());
    assert!(places.is_sorted() && html.matches("<img").count() == 1, "{html}");
    assert_eq!(letter.text, "Look <here>\nBye");
    assert!(letter.attachments[0].embedded && !letter.attachments[1].embedded);
}

#[test]
fn a_picture_is_found_however_the_html_names_it() {
    for address in ["cid:a%40B", "CID:A@b", "cid:%3Ca@B%3E", "cid:logo.png", "http://x.test/logo"] {
        let letter = letter(format!(
            "Content-Type: multipart/mixed; boundary=b\n\n\
             --b\nContent-Type: text/html\n\n<img src={address}>\n\
             --b\nContent-Type: application/octet-stream; name=logo.png\nContent-ID: <a@B>\n\
             Content-Disposition: inline\nContent-Location: http://x.test/logo\n\npng\n--b--"
        ));
        let safe = letter.safe_html(RemoteImages::Blocked, |index| index.to_string()).unwrap();
        assert_eq!((&*safe.html, letter.has_files()), ("<img src=\"0\">", false), "{address}");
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
    assert_eq!(people("Reply-To", "Lind, Eva, Dr. <e@x.test>"), ["Lind, Eva, Dr.|e@x.test"]);
    let sent = with_header("To: Lind, Eva <e@x.test>, Berg, Bo <b@x.test>");
    let names = sent.header().correspondents("To").into_iter().map(|one| one.name);
    assert!(names.eq(["Lind, Eva", "Berg, Bo"]));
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
        (
            "Content-Type: text/enriched\n\n<color><param>red</param>a</color>\n<<b\n\nc".into(),
            "a <b\nc",
        ),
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
fn a_header_of_very_many_fields_is_read_once_for_its_charset() {
    let fields = b"To: \xe1 <a@x.test>\n".repeat(100_000);
    let letter = with_header([&fields[..], b"Content-Type: text/plain; charset=koi8-r"].concat());
    let header = letter.header();
    assert_eq!(header.people("To")[0].name, "\u{410}");
    assert_eq!(header.texts(None).count(), 100_001);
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
