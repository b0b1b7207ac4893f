//! The body of a `winmail.dat`: compressed RTF (MS-OXRTFCP), which is read for its words, or for the
//! HTML that it was made from (MS-OXRTFEX).

use ringbox_proto::limits::mail::HTML_BYTES;

use super::Cursor;
use crate::charset;
use crate::shown::Shown;

const WINDOW_BYTES: usize = 4096;
/// What the format's window holds at the start.
const PRELUDE: &[u8; 207] =
    b"{\\rtf1\\ansi\\mac\\deff0\\deftab720{\\fonttbl;}{\\f0\\fnil \\froman \
    \\fswiss \\fmodern \\fscript \\fdecor MS Sans SerifSymbolArialTimes New RomanCourier\
    {\\colortbl\\red0\\green0\\blue0\r\n\\par \\pard\\plain\\f0\\fs20\\b\\i\\u\\tab\\tx";
/// Groups that hold no words of the message.
const UNSEEN: [&str; 7] = ["fonttbl", "colortbl", "stylesheet", "info", "pict", "object", "pntext"];
const GROUP_DEPTH: usize = 1000;

pub fn read(stored: &[u8], room: &mut usize) -> Option<Shown> {
    let mut rest = Cursor(stored);
    let (_sizes, kind, _checksum) = (rest.take(8)?, rest.take(4)?, rest.take(4)?);
    match kind {
        b"MELA" if rest.0.len() <= HTML_BYTES => words(rest.0),
        b"LZFu" => words(&expand(rest, room)?),
        _ => None,
    }
}

fn expand(mut rest: Cursor, room: &mut usize) -> Option<Vec<u8>> {
    let mut window = [0; WINDOW_BYTES];
    window[..PRELUDE.len()].copy_from_slice(PRELUDE);
    let mut rtf = Vec::new();
    let end = |rtf: &Vec<u8>| (PRELUDE.len() + rtf.len()) % WINDOW_BYTES;
    loop {
        let kinds = rest.byte().filter(|_| rtf.len() <= HTML_BYTES)?;
        for bit in 0..8 {
            if kinds >> bit & 1 == 0 {
                let byte = rest.byte()?;
                window[end(&rtf)] = byte;
                rtf.push(byte);
                continue;
            }
            let reference = rest.big(2)?;
            let (start, length) = (reference >> 4, (reference & 0xf) + 2);
            if start == end(&rtf) {
                return Some(rtf);
            }
            *room = room.checked_sub(length)?;
            for at in start..start + length {
                let byte = window[at % WINDOW_BYTES];
                window[end(&rtf)] = byte;
                rtf.push(byte);
            }
        }
    }
}

/// What holds until the end of a pair of braces.
#[derive(Clone, Copy)]
struct Group {
    is_unseen: bool,
    /// It stands in for HTML, for readers that know only RTF.
    is_stand_in: bool,
    /// How many signs follow a Unicode character, for readers that do not know it.
    substitutes: usize,
}

struct Reader {
    group: Group,
    is_html: bool,
    charset: String,
    text: String,
    /// What has not been decoded into `text` yet: bytes of the charset, or else UTF-16.
    bytes: Vec<u8>,
    units: Vec<u16>,
    signs_to_skip: usize,
}

fn words(rtf: &[u8]) -> Option<Shown> {
    let mut reader = Reader {
        group: Group { is_unseen: false, is_stand_in: false, substitutes: 1 },
        is_html: false,
        charset: "cp1252".to_owned(),
        text: String::new(),
        bytes: Vec::new(),
        units: Vec::new(),
        signs_to_skip: 0,
    };
    let (mut rest, mut outer) = (Cursor(rtf), Vec::new());
    while let Some(sign) = rest.byte() {
        match sign {
            b'{' if outer.len() >= GROUP_DEPTH => return None,
            b'{' => outer.push(reader.group),
            b'}' => reader.group = outer.pop().unwrap_or(reader.group),
            b'\\' => reader.control(&mut rest)?,
            b'\r' | b'\n' | 0 => {}
            _ => reader.byte(sign),
        }
    }
    reader.flush();
    Some(if reader.is_html { Shown::html(reader.text) } else { Shown::text(reader.text) })
}

impl Reader {
    /// Reads what follows a backslash.
    fn control(&mut self, rest: &mut Cursor) -> Option<()> {
        let letters = rest.0.iter().take_while(|sign| sign.is_ascii_alphabetic()).count();
        if letters == 0 {
            match rest.byte()? {
                b'\'' => {
                    self.byte(u8::from_str_radix(str::from_utf8(rest.take(2)?).ok()?, 16).ok()?)
                }
                b'*' if rest.0.starts_with(b"\\htmltag") => self.group.is_stand_in = false,
                b'*' => self.group.is_unseen = true,
                b'~' => self.unit(0xa0),
                b'\r' | b'\n' => self.byte(b'\n'),
                sign @ (b'\\' | b'{' | b'}') => self.byte(sign),
                _ => {}
            }
            return Some(());
        }
        let word = str::from_utf8(rest.take(letters)?).ok()?;
        let minus = usize::from(rest.0.starts_with(b"-"));
        let digits = rest.0[minus..].iter().take_while(|sign| sign.is_ascii_digit()).count();
        let number = str::from_utf8(rest.take(minus + digits)?).ok()?.parse::<i32>().ok();
        rest.0 = rest.0.strip_prefix(b" ").unwrap_or(rest.0);
        match (word, number) {
            ("fromhtml", _) => self.is_html = true,
            ("htmlrtf", _) => self.group.is_stand_in = number != Some(0),
            ("ansicpg", Some(page)) => self.charset = format!("cp{page}"),
            ("uc", Some(count)) => self.group.substitutes = usize::try_from(count).ok()?,
            ("u", Some(unit)) => {
                // Those above 32,767 are written as negative numbers.
                self.unit(unit as u16);
                self.signs_to_skip = self.group.substitutes;
            }
            ("bin", Some(length)) => rest.0 = rest.0.get(usize::try_from(length).ok()?..)?,
            ("par" | "line" | "row", _) => self.byte(b'\n'),
            ("tab" | "cell", _) => self.byte(b'\t'),
            ("endash", _) => self.unit(0x2013),
            ("emdash", _) => self.unit(0x2014),
            ("lquote", _) => self.unit(0x2018),
            ("rquote", _) => self.unit(0x2019),
            ("ldblquote", _) => self.unit(0x201c),
            ("rdblquote", _) => self.unit(0x201d),
            ("bullet", _) => self.unit(0x2022),
            _ => self.group.is_unseen |= UNSEEN.contains(&word),
        }
        Some(())
    }

    fn is_shown(&self) -> bool {
        !self.group.is_unseen && !self.group.is_stand_in
    }

    fn byte(&mut self, byte: u8) {
        if self.signs_to_skip > 0 {
            self.signs_to_skip -= 1;
        } else if self.is_shown() {
            if !self.units.is_empty() {
                self.flush();
            }
            self.bytes.push(byte);
        }
    }

    fn unit(&mut self, unit: u16) {
        if self.is_shown() {
            if !self.bytes.is_empty() {
                self.flush();
            }
            self.units.push(unit);
        }
    }

    fn flush(&mut self) {
        self.text += &charset::decode(&std::mem::take(&mut self.bytes), Some(&self.charset));
        self.text += &String::from_utf16_lossy(&std::mem::take(&mut self.units));
    }
}
