//! The mbox format (RFC 4155), in its `mboxrd` form: a line of a message that begins `From `, after
//! any number of `>`, has one more in the file.
//!
//! Flags are written as three fields on top of each message, which reading takes off again. The
//! flag fields of other programs are read and left where they are.

use std::collections::VecDeque;
use std::io::{self, BufRead, ErrorKind, Read, Write};

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;

use super::message::{self, BYTE_ORDER_MARK, Message, field, flags_of, is_blank, lines};
use super::takeout;

const FROM: &[u8] = b"From ";
const OWN_FIELDS: [&str; 3] = ["Status", "X-Status", "X-Keywords"];
const STATUS: [(char, &str); 1] = [('R', "\\Seen")];
const X_STATUS: [(char, &str); 4] =
    [('A', "\\Answered"), ('F', "\\Flagged"), ('T', "\\Draft"), ('D', "\\Deleted")];
const THUNDERBIRD: [(u32, &str); 4] =
    [(1, "\\Seen"), (2, "\\Answered"), (4, "\\Flagged"), (0x1000, "$Forwarded")];
/// The fields and bits by which Thunderbird says that it, or the IMAP server, has deleted a message.
const DELETED: [(&str, u32); 2] = [("X-Mozilla-Status", 8), ("X-Mozilla-Status2", 0x20_0000)];
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

pub fn write(file: &mut impl Write, message: &Message) -> io::Result<()> {
    let date = message.received.unwrap_or_default().strftime("%a %b %e %H:%M:%S %Y");
    let keywords = String::from_iter(message.keywords().flat_map(|keyword| [" ", keyword]));
    let (status, more) = (message.letters(&STATUS), message.letters(&X_STATUS));
    writeln!(file, "From MAILER-DAEMON {date}")?;
    writeln!(file, "Status: {status}O\nX-Status: {more}\nX-Keywords:{keywords}")?;
    let text = message::for_file(&message.raw);
    for line in lines(&text) {
        file.write_all(if is_from_after_marks(line) { b">" } else { b"" })?;
        file.write_all(line)?;
    }
    file.write_all(if text.ends_with(b"\n") { b"\n" } else { b"\n\n" })
}

/// Reads an mbox, or a file that is one message, holding one message at a time.
pub struct Reader<R> {
    input: R,
    most_bytes: u64,
    /// The next line, and the one after it.
    ahead: VecDeque<Vec<u8>>,
    pub is_mbox: bool,
    pub bytes_read: u64,
}

impl<R: BufRead> Reader<R> {
    /// A message longer than `most_bytes` is cut to a little more, so the caller can tell.
    pub fn new(input: R, most_bytes: u64) -> io::Result<Self> {
        let mut reader =
            Self { input, most_bytes, ahead: VecDeque::new(), is_mbox: false, bytes_read: 0 };
        reader.look_ahead()?;
        if let Some(first) =
            reader.ahead.front_mut().filter(|line| line.starts_with(BYTE_ORDER_MARK))
        {
            first.drain(..BYTE_ORDER_MARK.len());
        }
        while reader.ahead.front().is_some_and(|line| line.trim_ascii().is_empty()) {
            reader.take_line()?;
        }
        let Some(first) = reader.ahead.front() else { return Ok(reader) };
        reader.is_mbox = first.starts_with(FROM);
        let why = if let Some(why) = message::foreign_form(first) {
            why
        } else if first.trim_ascii_end().contains(&b'\r') && !first.ends_with(b"\r\r\n") {
            message::CR_ALONE
        } else if !reader.is_mbox && field(first).is_none() {
            "it starts with neither an mbox's \"From \" line nor a message's header"
        } else if reader.is_mbox
            && date_in(first).is_none()
            && reader.ahead.get(1).and_then(|line| field(line)).is_none()
        {
            "it is text that starts with \"From \", not an mbox"
        } else {
            return Ok(reader);
        };
        Err(io::Error::new(ErrorKind::InvalidData, why))
    }

    pub fn next_message(&mut self) -> io::Result<Option<Message>> {
        if self.ahead.is_empty() {
            return Ok(None);
        }
        let from_line = if self.is_mbox { self.take_line()? } else { None };
        let mut text = Vec::new();
        while !self.is_at_next_message(&text)
            && let Some(line) = self.take_line()?
        {
            let is_quoted = self.is_mbox && line.starts_with(b">") && is_from_after_marks(&line);
            // Twice the limit, so that what is taken off below cannot bring it back under.
            if text.len() as u64 <= self.most_bytes.saturating_mul(2) {
                text.extend_from_slice(&line[usize::from(is_quoted)..]);
            }
        }
        let last = text.split_inclusive(|byte| *byte == b'\n').next_back();
        if let Some(blank) = last.filter(|line| self.is_mbox && is_blank(line)).map(<[u8]>::len) {
            text.truncate(text.len() - blank);
        }
        Ok(Some(read_marks(text, from_line.and_then(|line| date_in(&line)))))
    }

    /// Some writers leave `From ` unquoted in text, so it counts only with a header below it, and
    /// with either a date or nothing but a sender.
    fn is_at_next_message(&self, so_far: &[u8]) -> bool {
        let (Some(line), Some(below)) = (self.ahead.front(), self.ahead.get(1)) else {
            return false;
        };
        let is_bare = || {
            let follows_blank = so_far.ends_with(b"\n\n") || so_far.ends_with(b"\n\r\n");
            let words = Vec::from_iter(line.trim_ascii().split(|byte| *byte == b' '));
            let is_sender =
                |word: &[u8]| matches!(word, b"-" | b"MAILER-DAEMON") || word.contains(&b'@');
            follows_blank && words.get(1).is_none_or(|word| is_sender(word))
        };
        self.is_mbox
            && line.starts_with(FROM)
            && field(below).is_some()
            && (date_in(line).is_some() || is_bare())
    }

    fn take_line(&mut self) -> io::Result<Option<Vec<u8>>> {
        let line = self.ahead.pop_front();
        self.look_ahead()?;
        Ok(line)
    }

    fn look_ahead(&mut self) -> io::Result<()> {
        while self.ahead.len() < 2 {
            let mut line = Vec::new();
            let most = self.most_bytes.saturating_add(1);
            match self.input.by_ref().take(most).read_until(b'\n', &mut line)? {
                0 => break,
                length => self.bytes_read += length as u64,
            }
            self.ahead.push_back(line);
        }
        Ok(())
    }
}

fn is_from_after_marks(line: &[u8]) -> bool {
    line[line.iter().take_while(|byte| **byte == b'>').count()..].starts_with(FROM)
}

/// The date of a `From ` line, whose parts come in several orders. With no zone it is in UTC.
fn date_in(line: &[u8]) -> Option<Timestamp> {
    let line = String::from_utf8_lossy(line).to_ascii_lowercase();
    let words = Vec::from_iter(line.split_whitespace().skip(1));
    let find = |test: &dyn Fn(&str) -> bool| words.iter().copied().find(|word| test(word));
    let is_number = |word: &str| word.bytes().all(|byte| byte.is_ascii_digit());
    let month = find(&|word| MONTHS.contains(&word))?;
    let day = find(&|word| word.len() <= 2 && is_number(word))?;
    let year = find(&|word| word.len() == 4 && is_number(word))?;
    let time = find(&|word| word.contains(':') && word.split(':').all(is_number))?;
    let zone =
        find(&|word| word.len() == 5 && word.starts_with(['+', '-']) && is_number(&word[1..]));
    let date = format!("{day} {month} {year} {time} {}", zone.unwrap_or("+0000"));
    DateTimeParser::new().parse_timestamp(date).ok()
}

/// Reads what the program that wrote the file has said of a message. A message that has passed
/// through several programs bears the fields of each, and only the uppermost still hold.
fn read_marks(mut text: Vec<u8>, received: Option<Timestamp>) -> Message {
    let is_named =
        |line: &[u8], name: &str| field(line).is_some_and(|(own, _)| own == name.as_bytes());
    let own = lines(&text).zip(OWN_FIELDS).take_while(|(line, name)| is_named(line, name));
    let own = Vec::from_iter(own.map(|(line, _)| line.len()));
    if own.len() == OWN_FIELDS.len() {
        let length = own.iter().sum();
        // A keyword may hold a comma.
        let flags = flags_in(&text[..length], &[' ']);
        text.drain(..length);
        return Message::new(message::from_file(text), flags, received);
    }
    let marks = DELETED.map(|(name, bit)| {
        let is_above = |line: &&[u8]| !is_blank(line) && !line.starts_with(takeout::FIELD);
        let mut header = lines(&text).take_while(is_above);
        let (_, value) = field(header.find(|line| is_named(line, name))?)?;
        Some(bits_of(&String::from_utf8_lossy(value)) & bit != 0)
    });
    let labels = takeout::labels(&text).filter(|_| marks == [None; 2]);
    let (flags, is_deleted) = (flags_in(&text, &[' ', ',']), marks.contains(&Some(true)));
    Message { raw: message::from_file(text), flags, received, labels, is_deleted }
}

fn bits_of(hexadecimal: &str) -> u32 {
    u32::from_str_radix(hexadecimal, 16).unwrap_or(0)
}

fn flags_in(text: &[u8], between_keywords: &[char]) -> Vec<String> {
    let mut flags = Vec::new();
    for (name, value) in lines(text).take_while(|line| !is_blank(line)).filter_map(field) {
        let value = String::from_utf8_lossy(value);
        // The same names are in use for other things, such as `Status: 5.1.1`.
        let letters =
            if value.bytes().all(|byte| b"ROAFTD".contains(&byte)) { &*value } else { "" };
        match name.to_ascii_lowercase().as_slice() {
            b"status" => flags.extend(flags_of(letters, &STATUS)),
            b"x-status" => flags.extend(flags_of(letters, &X_STATUS)),
            b"x-keywords" | b"x-mozilla-keys" => {
                let words = value.split(between_keywords).filter(|word| message::is_keyword(word));
                flags.extend(words.map(str::to_owned));
            }
            b"x-mozilla-status" => {
                let bits = bits_of(&value);
                let set = THUNDERBIRD.iter().filter(|(bit, _)| bits & bit != 0);
                flags.extend(set.map(|(_, flag)| (*flag).to_owned()));
            }
            _ => {}
        }
    }
    flags
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(file: &[u8]) -> io::Result<Vec<Message>> {
        let mut reader = Reader::new(file, 1000)?;
        std::iter::from_fn(|| reader.next_message().transpose()).collect()
    }

    fn texts(file: &str) -> Vec<String> {
        let messages = read(file.as_bytes()).unwrap().into_iter();
        messages
            .map(|message| String::from_utf8(message.raw).unwrap().replace("\r\n", "|"))
            .collect()
    }

    #[test]
    fn what_is_written_is_read_back_exactly() {
        let message = |raw: &str, flags: &[&str]| Message {
            raw: raw.into(),
            flags: flags.iter().map(|flag| (*flag).to_owned()).collect(),
            received: Some("2020-02-03T04:05:06Z".parse().unwrap()),
            ..Message::default()
        };
        let messages = [
            message("A: 1\r\n\r\nFrom a Mon Feb 3 04:05:06 2020\r\nB: 2\r\n>From b\r\n\r\n", &[]),
            message("Status: RO\r\n\r\nbare\nLF\r\n", &["\\Flagged", "$Work", "a,b"]),
            message("X-Gmail-Labels: Spam\r\nX-Mozilla-Status: 0008\r\n\r\n", &[]),
            message("No header.\r\n", &["\\Seen"]),
        ];
        let mut file = Vec::new();
        messages.iter().for_each(|message| write(&mut file, message).unwrap());
        assert_eq!(read(&file).unwrap(), messages);
    }

    #[test]
    fn messages_stay_apart_whatever_their_date() {
        let received = Some("0000-01-01T00:00:00+01:00".parse().unwrap());
        let message = Message::new("A: 1\r\n".into(), Vec::new(), received);
        let mut file = Vec::new();
        (0..2).for_each(|_| write(&mut file, &message).unwrap());
        assert_eq!(texts(str::from_utf8(&file).unwrap()), ["A: 1|", "A: 1|"]);
    }

    #[test]
    fn other_writers_files_are_split_where_they_mean() {
        let date = "Mon Feb  3 04:05:06 2020";
        let unquoted =
            format!("From a {date}\nA: 1\n\nFrom here on\nNote: this\nFrom b {date}\nB: 2\n");
        assert_eq!(texts(&unquoted), ["A: 1||From here on|Note: this|", "B: 2|"]);
        assert_eq!(
            texts("\u{feff}\r\nFrom \r\nA: 1\r\n\r\nFrom - \r\nB: 2\r\n\r\n"),
            ["A: 1|", "B: 2|"]
        );
        assert_eq!(texts("A: 1\n\n>From me\n\n"), ["A: 1||>From me||"]);
        assert_eq!(texts(""), [""; 0]);
    }

    #[test]
    fn other_writers_flags_and_dates_are_read() {
        let file =
            b"From 1@xxx Mon Feb 03 04:05:06 +0100 2020\nX-Mozilla-Status: 0005\n\nStatus: R\n";
        let message = read(file).unwrap().remove(0);
        assert_eq!(message.flags, ["\\Seen", "\\Flagged"]);
        assert_eq!(message.received.unwrap().to_string(), "2020-02-03T03:05:06Z");
    }

    #[test]
    fn of_two_programs_marks_the_upper_holds() {
        let (labels, deleted) = ("X-Gmail-Labels: Spam\n", "X-Mozilla-Status: 0008\n");
        let file = format!("From -\n{labels}{deleted}\nFrom -\n{deleted}{labels}\n");
        let messages = read(file.as_bytes()).unwrap();
        let marks = Vec::from_iter(messages.iter().map(|it| (it.labels.is_some(), it.is_deleted)));
        assert_eq!(marks, [(true, false), (false, true)]);
    }

    #[test]
    fn a_file_that_is_no_mail_is_refused_with_the_cause() {
        let files: [(&[u8], &str); 7] = [
            (b"\xEF\xBB\xBFbegin:vcard\r\nFN:Ida\r\n", "vCard"),
            (b"BEGIN:VCALENDAR\n", "calendar"),
            (b"From here on,\nwe walk.\n", "not an mbox"),
            (b"\xFF\xFEF\0r\0", "UTF-16"),
            (b"\x1F\x8B\x08", "compressed"),
            (b"From a\rA: 1\r\rtext", "CR alone"),
            (b"Dear Ann,\n", "neither"),
        ];
        for (file, cause) in files {
            assert!(read(file).unwrap_err().to_string().contains(cause), "{cause}");
        }
    }
}
