use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use flate2::write::{DeflateEncoder, GzEncoder};
use ringbox_proto::pb::reports::report::Findings;
use ringbox_proto::pb::reports::{Disposition, Row, Tls};

use super::*;

fn record(address: &str, count: usize) -> String {
    format!(
        "<record><row><source_ip>{address}</source_ip><count> {count} </count><policy_evaluated>\
         <disposition>Quarantine</disposition><dkim>fail</dkim><spf>Pass</spf></policy_evaluated></row>\
         <identifiers><header_from>Example.test</header_from></identifiers><auth_results>\
         <dkim><domain>broken.test</domain><result>fail</result></dkim>\
         <spf><result>pass</result><domain>shop.test</domain></spf></auth_results></record>"
    )
}

fn feedback(records: &str) -> String {
    format!(
        "<?xml version=\"1.0\"?><feedback><report_metadata><org_name>Big &amp; Co</org_name>\
         <email>r@big.test</email><report_id>7</report_id><date_range><begin>10</begin><end>20</end>\
         </date_range></report_metadata><policy_published><domain>Example.test.</domain>\
         </policy_published>{records}</feedback>"
    )
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

/// With the sizes after the data, as a program that streams writes them.
fn zip(files: &[&[u8]]) -> Vec<u8> {
    let mut packed = Vec::new();
    let mut archive = rawzip::ZipArchiveWriter::new(&mut packed);
    for bytes in files {
        let file = archive.new_file("r.xml").compression_method(rawzip::CompressionMethod::DEFLATE);
        let (mut entry, config) = file.start().unwrap();
        let mut writer = config.wrap(DeflateEncoder::new(&mut entry, Compression::fast()));
        writer.write_all(bytes).unwrap();
        let (encoder, descriptor) = writer.finish().unwrap();
        encoder.finish().unwrap();
        entry.finish(descriptor).unwrap();
    }
    archive.finish().unwrap();
    packed
}

fn part(media_type: &str, file: &[u8]) -> String {
    let encoded = BASE64_STANDARD.encode(file);
    format!("Content-Type: {media_type}\r\nContent-Transfer-Encoding: base64\r\n\r\n{encoded}\r\n")
}

fn read(file: &[u8]) -> Result<Vec<Report>, Unreadable> {
    reports_in(part("application/octet-stream", file).into())
}

fn rows(report: &Report) -> &[Row] {
    let Some(Findings::Dmarc(dmarc)) = &report.findings else { panic!("{report:?}") };
    &dmarc.rows
}

fn sessions(report: &Report) -> &Tls {
    let Some(Findings::Tls(tls)) = &report.findings else { panic!("{report:?}") };
    tls
}

#[test]
fn a_report_reads_the_same_however_it_is_packed_and_labelled() {
    let xml = feedback(&(record("::ffff:192.0.2.1", 2) + &record("192.0.2.1", 3)));
    let plain = read(xml.as_bytes()).unwrap();
    let Report { domain, organisation, id, begin_s, end_s, .. } = &plain[0];
    assert_eq!([domain, organisation, id], ["example.test", "Big & Co", "7"]);
    assert_eq!([*begin_s, *end_s], [10, 20]);
    let row = Row {
        address: "192.0.2.1".into(),
        messages: 5,
        spf: true,
        disposition: Disposition::Quarantined.into(),
        author: "example.test".into(),
        vouched_by: "shop.test".into(),
        ..Row::default()
    };
    assert_eq!(rows(&plain[0]), [row]);

    let packed = gzip(xml.as_bytes());
    let with_note = format!(
        "Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n{}--b\r\n{}--b\r\n{}--b--\r\n",
        part("text/html", b"<p>A report"),
        part("image/png", b"a logo"),
        part("application/gzip", &packed),
    );
    for message in [
        with_note,
        part("application/zip", &zip(&[xml.as_bytes()])),
        part("application/zip", &packed),
        part("application/x-gzip", &[&packed[..], b"\r\n"].concat()),
        part("text/xml", format!("\u{feff}\r\n{xml}").as_bytes()),
        part("text/plain", xml.as_bytes()),
    ] {
        assert_eq!(reports_in(message.clone().into()).as_ref(), Ok(&plain), "{message}");
    }
}

#[test]
fn the_slips_of_real_senders_lose_nothing() {
    let xml = feedback(&record("192.0.2.1", 2));
    let right = read(xml.as_bytes()).unwrap();
    for (sound, slip) in [
        ("<feedback>", "<xs:schema xmlns:xs=\"x\"><feedback xmlns=\"urn:x\">"),
        ("r@big.test", "Reports <r@big.test>"),
        ("Big &amp; Co", "Big & Co"),
        ("Big &amp; Co", "<![CDATA[Big & Co]]>"),
        ("</feedback>", "<record><row><source_ip/><count>0</count></row></record></feedback>\0"),
    ] {
        assert_eq!(read(xml.replace(sound, slip).as_bytes()).as_ref(), Ok(&right), "{slip}");
    }
    let (before, after) = xml.split_once("r@big").unwrap();
    assert_eq!(read(&[before.as_bytes(), b"\x91", after.as_bytes()].concat()), Ok(right));
}

#[test]
fn what_is_cut_short_damaged_or_no_report_is_refused() {
    let xml = feedback(&record("192.0.2.1", 2));
    let (packed, mut zipped) = (gzip(xml.as_bytes()), zip(&[xml.as_bytes()]));
    zipped[60] ^= 1;
    for file in [&packed[..packed.len() - 9], &zipped] {
        assert!(matches!(read(file), Err(Unreadable::Packing(_))));
    }
    for text in [&xml[..xml.len() - 11], "unused", "", "{}", "<feedback></feedback>"] {
        assert!(matches!(read(&gzip(text.as_bytes())), Err(Unreadable::Form(_))), "{text}");
    }
    assert!(read(&zip(&[xml.as_bytes(), b"A letter."])).is_err());
}

#[test]
fn the_bounds_hold_for_all_files_together_and_keep_the_totals() {
    let half = feedback(&" ".repeat(limits::UNPACKED_BYTES / 2));
    assert_eq!(read(&zip(&[half.as_bytes(); 2])), Err(Unreadable::TooLarge));
    let empty = feedback("");
    assert_eq!(read(&zip(&[empty.as_bytes(); limits::FILES])).unwrap().len(), limits::FILES);
    assert_eq!(read(&zip(&[empty.as_bytes(); limits::FILES + 1])), Err(Unreadable::TooLarge));
    let deep = feedback(&"<a>".repeat(limits::NESTING));
    assert_eq!(read(deep.as_bytes()), Err(Unreadable::TooLarge));

    let records = String::from_iter((1..=600).map(|n| record(&format!("2001:db8::{n}"), n)));
    let report = &read(feedback(&records).as_bytes()).unwrap()[0];
    assert_eq!(rows(report).len(), limits::ROWS + 1);
    let largest = Vec::from_iter(rows(report)[..2].iter().map(|it| (&*it.address, it.messages)));
    assert_eq!(largest, [("", 100 * 101 / 2), ("2001:db8::600", 600)]);
    assert_eq!(rows(report).iter().map(|it| it.messages).sum::<u64>(), 600 * 601 / 2);
}

#[test]
fn a_tls_report_needs_little_but_its_counts() {
    let json = r#"{"organization-name": null, "report-id": "9",
      "date-range": {"start-datetime": "1970-01-01T01:01:00+01:00"}, "policies": [
      {"policy": {"policy-type": "sts", "policy-domain": "Example.test", "mx-host": "a.example.test"},
       "summary": {"total-successful-session-count": 4, "total-failure-session-count": 3},
       "failure-details": [
        {"result-type": "certificate-expired", "sending-mta-ip": "", "receiving-mx-hostname": "A.example.test.", "failed-session-count": 1},
        {"result-type": "certificate-expired", "receiving-mx-hostname": "a.example.test", "failed-session-count": "2"}]},
      {"policy": {"policy-type": "tlsa", "policy-domain": "mx.host.test"}, "summary": {"total-successful-session-count": 2}},
      {"policy": {"policy-type": "no-policy-found"}, "summary": {"total-successful-session-count": 1}, "failure-details": null}]}"#;
    let file = part("application/tlsrpt+gzip", &gzip(json.as_bytes()));
    let reports = reports_in(format!("TLS-Report-Domain: example.test\r\n{file}").into()).unwrap();
    let [report] = &reports[..] else { panic!("{reports:?}") };
    assert_eq!((&*report.domain, report.begin_s), ("example.test", 60));
    let Tls { successful: 7, failed: 3, failures } = sessions(report) else { panic!("{report:?}") };
    let failures = Vec::from_iter(failures.iter().map(|it| (&*it.result, &*it.host, it.sessions)));
    assert_eq!(failures, [("certificate-expired", "a.example.test", 3)]);

    let domains = reports_in(file.into()).unwrap().into_iter().map(|it| it.domain);
    assert_eq!(Vec::from_iter(domains), ["", "example.test", "mx.host.test"]);
}
