//! The HTTP headers that the drive reads itself: `Range`, and the metadata of tus.

#[path = "../../../node/doors/http/src/drive/range.rs"]
mod range;
#[path = "../../../node/doors/web/src/api/drive/tus_metadata.rs"]
mod tus_metadata;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;

use crate::Property;
use crate::drive::DrivePath;
use crate::input::{number, text, values};
use range::one_range;
use tus_metadata::{destination, modified};

pub const RANGE: Property = Property {
    name: "a range holds just the bytes that it names and the file has",
    seeds: &["bytes=2-15\x1f10", "bytes=-3\x1f10", "Bytes= 7-\x1f7"],
    words: "0|1|9|-|,| |+|18446744073709551615|18446744073709551616",
    check: |input| {
        let [header, size] = values(input);
        let (header, size) = (text(header), number(size));
        let Some(range) = one_range(&header, size) else { return false };
        assert!(range.end <= size);
        let (first, last) = header["bytes=".len()..].trim().split_once('-').unwrap();
        assert!(first.bytes().chain(last.bytes()).all(|byte| byte.is_ascii_digit()));
        let wide = |digits: &str| digits.parse().unwrap_or(u128::MAX);
        let is_named = |at: u64| match first {
            "" => u128::from(size - at) <= wide(last),
            _ => (wide(first)..=wide(last)).contains(&at.into()),
        };
        let edges = [0, range.start, range.end, size].into_iter();
        for at in edges.flat_map(|edge| [edge.wrapping_sub(1), edge]) {
            assert_eq!(range.contains(&at), at < size && is_named(at), "byte {at}");
        }
        true
    },
};

pub const TUS: Property = Property {
    name: "upload metadata gives the path and time that were put in, whatever else it holds",
    seeds: &["/a/b c\x1f1714564800\x1ffilename YS50eHQ=,flag", "/é\x1f0\x1fpath L2E, modified eA"],
    words: ",| |=|/|..|path |filename |modified |Lw==|Li4=|MjAyNC0wNS0wMVQxMjowMDowMFo=|é|9",
    check: |input| {
        let [path, second, others] = values(input);
        let (path, others) = (text(path), text(others));
        if let Ok(given) = destination(&others) {
            assert_eq!(given.to_string().parse::<DrivePath>().unwrap(), given);
        }
        assert!(modified(&others).is_ok() || others.contains("modified"));
        let Ok(time) = Timestamp::from_second(number(second).cast_signed()) else { return false };
        let [written_path, written_time] =
            [&path, &time.to_string()].map(|value| BASE64_STANDARD.encode(value));
        let metadata = format!("filename YQ,modified {written_time}, path {written_path},{others}");
        assert_eq!(modified(&metadata).unwrap(), Some(time));
        let Ok(path) = path.parse::<DrivePath>() else { return false };
        assert_eq!(destination(&metadata).unwrap().to_string(), path.to_string());
        true
    },
};
