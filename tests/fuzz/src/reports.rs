//! The DMARC and TLS reports that strangers send, packed or not.

#[path = "../../../node/services/src/reports/reading/mod.rs"]
mod reading;

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use rawzip::ZipArchiveWriter;

use crate::Property;
use crate::limits::reports as limits;
use crate::pb::reports::Report;
use crate::pb::reports::report::Findings;

const FEEDBACK: &str = "<feedback><report_metadata><org_name>A &amp; B</org_name></report_metadata>\
    <policy_published><domain>a.test</domain></policy_published><record><row><source_ip>192.0.2.1</source_ip>\
    <count>2</count><policy_evaluated><dkim>pass</dkim></policy_evaluated></row></record></feedback>";

pub const DMARC: Property = Property {
    name: "a DMARC report is within its bounds, and the same when it is packed",
    seeds: &[FEEDBACK],
    words: "<record>|</record>|<row>|</row>|<count>4294967295</count>|<a>|</a>|<|>|&|&#10;|&#x0;|<![CDATA[|]]>|<!DOCTYPE a [|é|\n|</feedback>",
    check: is_read_alike,
};

pub const TLS: Property = Property {
    name: "a TLS report is within its bounds, and the same when it is packed",
    seeds: &[
        r#"{"organization-name": "Some Sender", "policies": [{"policy": {"policy-domain": "a.test"},
        "summary": {"total-failure-session-count": 2}, "failure-details": [
        {"result-type": "certificate-expired", "failure-reason-code": "its own words", "failed-session-count": 2}]}]}"#,
    ],
    words: "{|}|[|]|,|\"|null|\\n|\\u0000|é|18446744073709551615|-1|9| |a|\"summary\": {},",
    check: is_read_alike,
};

pub const PACKED: Property = Property {
    name: "a changed archive gives the report that was packed, or none",
    seeds: &["", "\0\0\0\0\x01"],
    words: "\0|\0\0\0\0\0\0\0\0|\x01|\x08|\x7f|PK\x01\x02|PK\x05\x06",
    check: |input| {
        let right = read(FEEDBACK.as_bytes()).unwrap();
        let _ = read(&[b"PK\x03\x04", input].concat());
        for mut packed in packings(FEEDBACK.as_bytes()) {
            // From the end, where an archive keeps its sizes and offsets.
            packed.iter_mut().rev().zip(input).for_each(|(byte, change)| *byte ^= change);
            if let Some(reports) = read(&packed) {
                assert!(reports.iter().all(|report| *report == right[0]));
            }
        }
        true
    },
};

fn read(file: &[u8]) -> Option<Vec<Report>> {
    let message = [b"Content-Type: application/octet-stream\r\n\r\n", file].concat();
    reading::reports_in(message.into()).ok()
}

fn packings(file: &[u8]) -> [Vec<u8>; 2] {
    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(file).unwrap();
    let mut zip = Vec::new();
    let mut archive = ZipArchiveWriter::new(&mut zip);
    let (mut entry, config) = archive.new_file("report").start().unwrap();
    let mut writer = config.wrap(&mut entry);
    writer.write_all(file).unwrap();
    let (_, descriptor) = writer.finish().unwrap();
    entry.finish(descriptor).unwrap();
    archive.finish().unwrap();
    [gzip.finish().unwrap(), zip]
}

fn is_read_alike(input: &[u8]) -> bool {
    let is_packed = input.starts_with(b"PK") || input.starts_with(b"\x1f");
    let Some(reports) = read(input).filter(|_| !is_packed) else { return false };
    for report in &reports {
        let mut texts = vec![&report.domain, &report.organisation, &report.id];
        match report.findings.as_ref().unwrap() {
            Findings::Dmarc(dmarc) => {
                assert!(
                    dmarc.rows.iter().filter(|it| !it.address.is_empty()).count() <= limits::ROWS
                );
                texts.extend(dmarc.rows.iter().flat_map(|it| [&it.author, &it.vouched_by]));
            }
            Findings::Tls(tls) => {
                assert!(tls.failures.len() <= limits::ROWS + 1);
                texts.extend(tls.failures.iter().flat_map(|it| [&it.result, &it.host, &it.detail]));
            }
        }
        assert!(
            texts.iter().all(|it| it.len() <= limits::TEXT_BYTES && !it.contains(char::is_control))
        );
    }
    for packed in packings(input) {
        assert_eq!(read(&packed).as_ref(), Some(&reports));
    }
    true
}
