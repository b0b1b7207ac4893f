//! Each wrapping, as a reader meets it in a message.

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_proto::limits::reading::{ATTACHED_MESSAGES, WRAPPINGS};

use crate::Letter;
use crate::tests::{letter, names};

/// A text, this part, and a last file whose index must not move.
fn around(kind: &str, bytes: &[u8]) -> Letter {
    let letter = letter(format!(
        "Content-Type: multipart/mixed; boundary=o\n\n--o\n\nHi\n\
         --o\nContent-Type: {kind}\nContent-Transfer-Encoding: base64\n\n{}\n\
         --o\nContent-Type: text/csv; name=last.csv\n\n1,2\n--o--",
        BASE64_STANDARD.encode(bytes)
    ));
    assert_eq!(letter.attachment(0).unwrap().bytes(), bytes);
    assert_eq!(letter.attachment(1).unwrap().bytes(), "1,2");
    assert!(letter.clone().into_indexed().iter().enumerate().all(|(at, file)| file.index == at));
    letter
}

fn attribute(id: u16, value: &[u8]) -> Vec<u8> {
    let length = (value.len() as u32).to_le_bytes();
    [&[1][..], &id.to_le_bytes(), &[6, 0], &length, value, &[0, 0]].concat()
}

/// A list of one property, of a type whose values have a length.
fn property(kind: u16, id: u16, value: &[u8]) -> Vec<u8> {
    let (one, length) = (1_u32.to_le_bytes(), (value.len() as u32).to_le_bytes());
    let padding = vec![0; value.len().wrapping_neg() % 4];
    [&one[..], &kind.to_le_bytes(), &id.to_le_bytes(), &one, &length, value, &padding].concat()
}

fn tnef(attributes: &[Vec<u8>]) -> Vec<u8> {
    [b"\x78\x9f\x3e\x22\x01\x00".to_vec(), attributes.concat()].concat()
}

fn with_rtf(kind: &[u8], rtf: &[u8]) -> Vec<u8> {
    let stored = [&[0; 8], kind, &[0; 4], rtf].concat();
    tnef(&[attribute(0x9003, &property(0x102, 0x1009, &stored))])
}

#[test]
fn an_attached_message_is_opened_and_its_files_follow_the_outer_ones() {
    let inner =
        b"From: Eva <eva@x.test>\nSubject: Plan\nContent-Type: multipart/mixed; boundary=i\n\n\
        --i\n\nquince\n--i\nContent-Type: message/rfc822\n\nSubject: Deep\n\nmedlar\n--i--";
    for kind in ["message/rfc822; name=a.eml", "application/octet-stream; name=a.eml"] {
        let letter = around(kind, inner);
        assert_eq!((&*letter.text, names(&letter)), ("Hi", vec!["a.eml", "last.csv"]));
        assert_eq!(letter.attached(0).unwrap().text, "quince");
        assert_eq!(letter.attached(2).unwrap().header().subject(), "Deep");
        let searched = letter.searched_text(1000);
        assert!(["Plan", "eva@x.test", "quince", "medlar"].iter().all(|it| searched.contains(it)));
    }
}

#[test]
fn messages_are_opened_only_so_deep_and_so_many() {
    let deep = letter("Content-Type: message/rfc822\n\n".repeat(1000));
    let levels = std::iter::successors(Some(&deep), |it| Some(&it.messages.first()?.letter));
    assert_eq!(levels.count(), WRAPPINGS + 1);
    let parts = "--b\n\nSubject: a\n\nb\n".repeat(ATTACHED_MESSAGES + 1);
    let digest = letter(format!("Content-Type: multipart/digest; boundary=b\n\n{parts}"));
    assert_eq!(digest.messages.len(), ATTACHED_MESSAGES);
    assert_eq!(digest.attachments.len(), ATTACHED_MESSAGES + 1);
}

#[test]
fn a_winmail_dat_gives_its_files_and_stays_on_offer_if_it_is_damaged() {
    let long_name: Vec<u8> = "Отчёт.pdf\0".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let inner = tnef(&[attribute(0x8004, b"Old\0"), attribute(0x800c, b"words\0")]);
    let bytes = tnef(&[
        attribute(0x9002, &[0; 14]),
        attribute(0x8010, b"OTCHET~1.PDF\0"),
        attribute(0x800f, b"%PDF"),
        attribute(0x9005, &property(0x1f, 0x3707, &long_name)),
        attribute(0x9002, &[0; 14]),
        attribute(0x9005, &property(0x0d, 0x3701, &[&[0; 16][..], &inner].concat())),
    ]);
    let letter = around("application/ms-tnef", &bytes);
    assert_eq!(names(&letter), ["Отчёт.pdf", "Old.txt", "last.csv"]);
    let pdf = &letter.attachments[0];
    assert_eq!(
        (pdf.index, &*pdf.media_type, &pdf.bytes()[..]),
        (2, "application/pdf", &b"%PDF"[..])
    );
    let cut = around("application/octet-stream; name=winmail.dat", &bytes[..bytes.len() - 5]);
    assert_eq!(names(&cut), ["winmail.dat", "Отчёт.pdf", "last.csv"]);
    assert_eq!(names(&around("application/ms-tnef; name=a", b"no")), ["a", "last.csv"]);
}

#[test]
fn a_winmail_dat_s_body_is_shown_and_hides_no_other() {
    let rtf = br"{\rtf1\ansicpg1251\fromhtml1{\fonttbl{\f0 Arial;}}{\*\htmltag1 <b>}\htmlrtf{\b x\htmlrtf0 \'c4\u1072?\htmlrtf}\htmlrtf0{\*\htmltag1 </b>}}";
    let foreign = around("application/ms-tnef", &with_rtf(b"MELA", rtf));
    assert_eq!(foreign.text, "Hi\nДа");
    assert!(foreign.html.unwrap().ends_with(">Hi</div><b>Да</b>"));
    let own = around("application/ms-tnef", &with_rtf(b"MELA", br"{\fromhtml1 <b>Hi</b>}"));
    assert_eq!((&*own.text, own.html.as_deref()), ("Hi", Some("<b>Hi</b>")));
    // `{\rtf1` from the prelude, four bytes, the last two of them twice more, a brace and the end.
    let packed = with_rtf(b"LZFu", b"\xa1\x00\x04 tra\x0d\x72}\x0d\xe0");
    let head = "Content-Type: application/ms-tnef\nContent-Transfer-Encoding: base64\n\n";
    let alone = letter(format!("{head}{}", BASE64_STANDARD.encode(packed)));
    assert_eq!((&*alone.text, alone.has_files()), ("trarara", false));
}

#[test]
fn an_opaque_signature_gives_the_message_or_the_document_in_it() {
    let id = |last: u8| [&b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07"[..], &[last]].concat();
    let signed = |kind, content: &[u8]| {
        let pieces = content.chunks(9).flat_map(|it| [&[4, it.len() as u8], it].concat());
        let start = b"\xa0\x80\x30\x80\x02\x01\x01\x31\x80\x30\x00\x00\x00\x30\x80";
        let content = [&b"\xa0\x80\x24\x80"[..], &Vec::from_iter(pieces), &[0; 12]].concat();
        [&b"\x30\x80"[..], &id(kind), start, &id(1), &content].concat()
    };
    let kind = "application/x-pkcs7-mime; name=smime.p7m";
    let letter = around(kind, &signed(2, b"Content-Type: text/plain\r\n\r\nsealed words"));
    assert_eq!((&*letter.text, names(&letter)), ("Hi\nsealed words", vec!["last.csv"]));
    let encrypted = around(kind, &signed(3, b"Content-Type: text/plain\r\n\r\na"));
    assert_eq!(names(&encrypted), ["smime.p7m", "last.csv"]);
    let deed = around("application/octet-stream; name=deed.pdf.p7m", &signed(2, b"%PDF"));
    assert_eq!(names(&deed), ["deed.pdf.p7m", "deed.pdf", "last.csv"]);
}

#[test]
fn uuencoded_files_come_out_of_a_text_or_a_part() {
    let block = "begin 644 ../cat.txt\n#0V%T\n`\nend\n";
    let text = letter(format!("Subject: a\n\nbefore\n{block}begin 644 with care\nsaid he\nend\n"));
    assert_eq!(text.text, "before\nbegin 644 with care\nsaid he\nend\n");
    let encoding = "Content-Transfer-Encoding: x-uuencode";
    let part = letter(format!("Content-Type: application/msword\n{encoding}\n\n{block}"));
    for letter in [text, part] {
        assert_eq!(
            (names(&letter), letter.attachments[0].bytes()),
            (vec!["cat.txt"], "Cat".into())
        );
    }
    assert_eq!(letter(format!("{encoding}\n\n{block}")).text, "Cat");
}

#[test]
fn a_mac_s_wrappings_give_the_data_alone() {
    let double = letter(
        "Content-Type: multipart/appledouble; boundary=b\n\n\
         --b\nContent-Type: application/applefile; name=a.png\n\nfork\n\
         --b\nContent-Type: image/png; name=a.png\nContent-Disposition: inline\n\ndata\n--b--",
    );
    let [picture] = &double.attachments[..] else { panic!("{:?}", names(&double)) };
    assert_eq!((picture.index, picture.embedded, picture.bytes()), (1, true, "data".into()));

    let table = b"\0\x01\0\0\0\x01\0\0\0\x26\0\0\0\x04data";
    let single = [&b"\0\x05\x16\0"[..], &[0; 20], table].concat();
    let binhex = b"(This file must be converted with BinHex 4.0)\r\n:\"@%ZG(Kd!&4&@&4dG(Kd!!!!!!!(!!!!!!!!C''3\"C!!!!!:";
    for (kind, bytes, data) in [
        ("application/applefile; name=a.txt", &single[..], &b"data"[..]),
        ("application/mac-binhex40", binhex, b"daaaaa\x90"),
    ] {
        let letter = around(kind, bytes);
        assert_eq!(names(&letter), ["a.txt", "last.csv"]);
        assert_eq!(letter.attachments[0].bytes(), data);
    }
}
