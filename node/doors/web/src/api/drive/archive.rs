//! The zip format (PKWARE's APPNOTE), written in one pass and with no compression.
//!
//! The records are few, and written here because `async_zip` ends a streamed entry with a data
//! descriptor that holds no sizes. ZIP64 is used only where a number needs it.

use bytes::{BufMut, Bytes};
use jiff::tz::Offset;
use ringbox_node_http::{ApiError, ApiResult};
use ringbox_services::drive::{DrivePath, Name};

use super::replies;

const LOCAL_HEADER: u32 = 0x0403_4b50;
const DATA_DESCRIPTOR: u32 = 0x0807_4b50;
const CENTRAL_HEADER: u32 = 0x0201_4b50;
const ZIP64_END: u32 = 0x0606_4b50;
const ZIP64_LOCATOR: u32 = 0x0706_4b50;
const END: u32 = 0x0605_4b50;
const ZIP64_FIELD: u16 = 0x0001;
const UNIX_TIME_FIELD: u16 = 0x5455;

const PLAIN_VERSION: u16 = 20;
const ZIP64_VERSION: u16 = 45;
const MADE_ON_UNIX: u16 = 3 << 8 | ZIP64_VERSION;
const HAS_DESCRIPTOR: u16 = 1 << 3;
const UTF8_NAME: u16 = 1 << 11;
const FILE_ATTRIBUTES: u32 = 0o100_644 << 16;
const FOLDER_ATTRIBUTES: u32 = 0o040_755 << 16 | 0x10;
/// In a 32-bit field: the number is in the ZIP64 field.
const WIDE: u32 = u32::MAX;

/// Gives the bytes that go before, between and after the files' own.
#[derive(Default)]
pub struct Archive {
    offset: u64,
    /// The central directory so far: some 60 bytes and the name for each member.
    directory: Vec<u8>,
    members: u64,
    open: Member,
    crc: crc32fast::Hasher,
}

#[derive(Default)]
struct Member {
    name: String,
    size: u64,
    modified_ms: i64,
    offset: u64,
}

fn narrow(number: u64) -> u32 {
    number.try_into().unwrap_or(WIDE)
}

impl Archive {
    pub fn folder(&mut self, path: &DrivePath, modified_ms: i64) -> ApiResult<Bytes> {
        let header = self.begin(safe_path(path) + "/", 0, modified_ms)?;
        self.list(0);
        Ok(header)
    }

    /// Pass each of its bytes to [`count`](Self::count), and then call [`end_file`](Self::end_file).
    pub fn begin_file(
        &mut self,
        path: &DrivePath,
        size: u64,
        modified_ms: i64,
    ) -> ApiResult<Bytes> {
        self.begin(safe_path(path), size, modified_ms)
    }

    pub fn count(&mut self, bytes: &[u8]) {
        self.crc.update(bytes);
    }

    pub fn end_file(&mut self) -> Bytes {
        let (crc, size) = (std::mem::take(&mut self.crc).finalize(), self.open.size);
        self.list(crc);
        let mut descriptor = Vec::new();
        if size > 0 {
            descriptor.put_u32_le(DATA_DESCRIPTOR);
            descriptor.put_u32_le(crc);
            let width = if narrow(size) == WIDE { 8 } else { 4 };
            descriptor.put_uint_le(size, width);
            descriptor.put_uint_le(size, width);
        }
        self.offset += size + descriptor.len() as u64;
        descriptor.into()
    }

    pub fn finish(&mut self) -> Bytes {
        let mut end = std::mem::take(&mut self.directory);
        let (members, size, start) = (self.members, end.len() as u64, self.offset);
        let few_members = u16::try_from(members).unwrap_or(u16::MAX);
        if few_members == u16::MAX || narrow(size) == WIDE || narrow(start) == WIDE {
            end.put_u32_le(ZIP64_END);
            end.put_u64_le(44); // What follows in this record.
            end.put_u16_le(MADE_ON_UNIX);
            end.put_u16_le(ZIP64_VERSION);
            end.put_bytes(0, 8); // Disk numbers.
            [members, members, size, start].into_iter().for_each(|number| end.put_u64_le(number));
            end.put_u32_le(ZIP64_LOCATOR);
            end.put_u32_le(0); // Its disk.
            end.put_u64_le(start + size);
            end.put_u32_le(1); // Disks in all.
        }
        end.put_u32_le(END);
        end.put_bytes(0, 4); // Disk numbers.
        end.put_u16_le(few_members);
        end.put_u16_le(few_members);
        end.put_u32_le(narrow(size));
        end.put_u32_le(narrow(start));
        end.put_u16_le(0); // No comment.
        end.into()
    }

    fn begin(&mut self, name: String, size: u64, modified_ms: i64) -> ApiResult<Bytes> {
        if u16::try_from(name.len()).is_err() {
            return Err(ApiError::too_large("a path in the folder is too long for a zip"));
        }
        self.open = Member { name, size, modified_ms, offset: self.offset };
        let (size_field, wide) =
            if narrow(size) == WIDE { (WIDE, &[0, 0][..]) } else { (0, &[][..]) };
        let mut header = LOCAL_HEADER.to_le_bytes().to_vec();
        let name_and_extra = self.open.describe(&mut header, 0, size_field, wide);
        header.extend(name_and_extra);
        self.offset += header.len() as u64;
        Ok(header.into())
    }

    /// Adds the open member to the central directory.
    fn list(&mut self, crc: u32) {
        let Self { directory, open, .. } = self;
        let mut wide = vec![open.size, open.size, open.offset];
        wide.retain(|number| narrow(*number) == WIDE);
        directory.put_u32_le(CENTRAL_HEADER);
        directory.put_u16_le(MADE_ON_UNIX);
        let name_and_extra = open.describe(directory, crc, narrow(open.size), &wide);
        directory.put_bytes(0, 6); // No comment, disk 0, not known to be text.
        directory.put_u32_le(if open.name.ends_with('/') {
            FOLDER_ATTRIBUTES
        } else {
            FILE_ATTRIBUTES
        });
        directory.put_u32_le(narrow(open.offset));
        directory.extend(name_and_extra);
        self.members += 1;
    }
}

impl Member {
    /// Writes the fields that both of its headers have, and gives what both end with.
    fn describe(&self, header: &mut Vec<u8>, crc: u32, size: u32, wide: &[u64]) -> Vec<u8> {
        let mut end = self.name.clone().into_bytes();
        if !wide.is_empty() {
            end.put_u16_le(ZIP64_FIELD);
            end.put_u16_le(size_of_val(wide) as u16);
            wide.iter().for_each(|number| end.put_u64_le(*number));
        }
        if let Ok(seconds) = i32::try_from(self.modified_ms.div_euclid(1000)) {
            end.put_u16_le(UNIX_TIME_FIELD);
            end.put_u16_le(5); // What follows in this field.
            end.put_u8(1); // Only the modification time.
            end.put_i32_le(seconds);
        }
        let is_wide = narrow(self.size.max(self.offset)) == WIDE;
        header.put_u16_le(if is_wide { ZIP64_VERSION } else { PLAIN_VERSION });
        header.put_u16_le(if self.size > 0 { UTF8_NAME | HAS_DESCRIPTOR } else { UTF8_NAME });
        header.put_u16_le(0); // Stored as it is.
        header.put_u32_le(dos_time(self.modified_ms));
        [crc, size, size].into_iter().for_each(|number| header.put_u32_le(number));
        header.put_u16_le(self.name.len() as u16);
        header.put_u16_le((end.len() - self.name.len()) as u16);
        end
    }
}

/// In UTC, and within the years 1980 to 2107 that the field can hold.
fn dos_time(ms: i64) -> u32 {
    let time = Offset::UTC.to_datetime(replies::time(ms.clamp(315_532_800_000, 4_354_819_198_000)));
    let small = [
        (time.month(), 21),
        (time.day(), 16),
        (time.hour(), 11),
        (time.minute(), 5),
        (time.second() / 2, 0),
    ];
    let year = u32::from(time.year().unsigned_abs() - 1980) << 25;
    small.into_iter().fold(year, |all, (part, shift)| all | u32::from(part.unsigned_abs()) << shift)
}

/// What Windows would take as a separator, a drive or a way up becomes its full-width form, so that
/// nothing unpacks outside the chosen folder.
fn safe_path(path: &DrivePath) -> String {
    let safe = |name: &Name| match name.as_str() {
        dots if dots.trim_matches(['.', ' ']).is_empty() => dots.replace('.', "．"),
        drive if drive.as_bytes().get(1) == Some(&b':') => drive.replacen(':', "：", 1),
        other => other.to_owned(),
    };
    path.names().iter().map(safe).collect::<Vec<_>>().join("/").replace('\\', "＼")
}

#[cfg(test)]
mod tests {
    use bytes::Buf;

    use super::*;

    #[test]
    fn sizes_and_offsets_past_four_gibibytes_are_written_in_full() {
        const HUGE: u64 = 5 << 30;
        let mut archive = Archive::default();
        let header = archive.begin_file(&"/huge".parse().unwrap(), HUGE, 0).unwrap();
        let descriptor = archive.end_file();
        assert_eq!(descriptor[8..], HUGE.to_le_bytes().repeat(2));
        let second_at = (header.len() + descriptor.len()) as u64 + HUGE;
        let second = archive.folder(&"/next".parse().unwrap(), 0).unwrap();

        let end = archive.finish();
        let after = |mark: &[u8]| {
            &end[end.windows(mark.len()).position(|bytes| bytes == mark).unwrap() + mark.len()..]
        };
        assert_eq!(after(b"huge\x01\x00\x10\x00").get_u64_le(), HUGE);
        assert_eq!(after(b"next/\x01\x00\x08\x00").get_u64_le(), second_at);
        let directory_at = (&after(&ZIP64_END.to_le_bytes())[44..]).get_u64_le();
        assert_eq!(directory_at, second_at + second.len() as u64);
    }

    #[test]
    fn times_are_held_within_the_years_that_zip_can_write() {
        assert_eq!(dos_time(i64::MIN), 0x0021_0000);
        assert_eq!(dos_time(i64::MAX), 0xff9f_bf7d);
    }
}
