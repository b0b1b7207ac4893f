//! Finds the header of a message or of a part, and cuts it into fields (RFC 5322 §2.2).
//!
//! A line may end in CRLF or a bare LF. A sound header is fields and then a blank line. The three
//! constructors differ only in where they end a header that has other lines, called strays here.

/// A script that pipes in an mbox file leaves such a line on top.
const MBOX_LINE: &[u8] = b"From ";
/// More strays in a row than this are text, and no slip in a header.
const STRAYS: usize = 3;

#[derive(Clone, Copy, Debug)]
pub struct Header<'a> {
    raw: &'a [u8],
    /// What raw 8-bit text is in, if no field says. Empty if that is not known.
    pub(crate) charset: &'a str,
}

/// A line of a header, with the folded lines that continue it.
#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    /// All of its lines, with their ends.
    pub raw: &'a [u8],
    /// What stands before the colon. Empty if there is no colon.
    pub name: &'a [u8],
    /// Still folded and encoded.
    pub value: &'a [u8],
}

impl<'a> Header<'a> {
    /// Through the first blank line, or all of `bytes` if they have none.
    pub fn exact(bytes: &'a [u8]) -> Self {
        let mut length = 0;
        for line in lines(bytes) {
            length += line.len();
            if is_blank(line) {
                break;
            }
        }
        Self::new(&bytes[..length])
    }

    /// For showing to a person. If the blank line is missing, or lines before it are plainly text,
    /// the header ends after its last field, so that no text is hidden.
    pub fn mended(bytes: &'a [u8]) -> Self {
        let (mut end, mut at, mut strays) = (0, 0, 0);
        for line in lines(bytes) {
            let goes_on = end == at && at > 0 && is_fold(line);
            at += line.len();
            if is_blank(line) {
                end = if strays == 0 { at } else { end };
                break;
            } else if goes_on || Field::new(line, line).proper_name().is_some() {
                (end, strays) = (at, 0);
            } else {
                strays += 1;
                if strays > STRAYS || line.starts_with(b"--") {
                    break;
                }
            }
        }
        Self::new(&bytes[..end])
    }

    /// For checking and rewriting: the fields before the first stray, which every reader takes for
    /// fields, and no blank line. An mbox's `From ` line counts as a field.
    pub fn leading(bytes: &'a [u8]) -> Self {
        let is_field = |field: &Field| field.proper_name().is_some() || field.is_mbox_line();
        let fields = Self::new(bytes).fields().take_while(is_field);
        Self::new(&bytes[..fields.map(|field| field.raw.len()).sum()])
    }

    /// From bytes that are known to be a header and nothing else.
    pub fn new(raw: &'a [u8]) -> Self {
        Self { raw, charset: "" }
    }

    /// With the charset of the message's text, for a header whose own Content-Type names none.
    pub fn with_charset(self, charset: &'a str) -> Self {
        Self { charset, ..self }
    }

    /// With its blank line, if it has one.
    pub fn raw(self) -> &'a [u8] {
        self.raw
    }

    /// Whether a blank line ends it.
    pub fn is_closed(self) -> bool {
        lines(self.raw).next_back().is_some_and(is_blank)
    }

    /// Whether it is fields and a blank line and nothing else, so that all readers agree on it.
    pub fn is_regular(self) -> bool {
        self.is_closed() && self.fields().all(|field| field.proper_name().is_some())
    }

    /// All that stands before the blank line, strays included.
    pub fn fields(self) -> impl Iterator<Item = Field<'a>> {
        let mut rest = self.raw;
        std::iter::from_fn(move || {
            let mut lines = lines(rest);
            let first = lines.next().filter(|line| !is_blank(line))?;
            let folds = lines.take_while(|line| is_fold(line)).map(<[u8]>::len);
            let raw;
            (raw, rest) = rest.split_at(first.len() + folds.sum::<usize>());
            Some(Field::new(first, raw))
        })
    }

    pub fn named(self, name: &str) -> impl Iterator<Item = Field<'a>> {
        self.fields().filter(move |field| field.is(name))
    }

    /// The value of the first field of this name, unfolded but not decoded.
    pub fn value(self, name: &str) -> Option<Vec<u8>> {
        self.named(name).next().map(Field::unfolded)
    }

    /// Whether a field of this name says anything.
    pub fn has(self, name: &str) -> bool {
        self.named(name).any(|field| !field.value.trim_ascii().is_empty())
    }
}

impl<'a> Field<'a> {
    fn new(first_line: &[u8], raw: &'a [u8]) -> Self {
        match first_line.iter().position(|byte| *byte == b':') {
            Some(at) => Self { raw, name: raw[..at].trim_ascii_end(), value: &raw[at + 1..] },
            None => Self { raw, name: b"", value: b"" },
        }
    }

    pub fn is(&self, name: impl AsRef<[u8]>) -> bool {
        self.name.eq_ignore_ascii_case(name.as_ref())
    }

    /// `None` for a stray.
    pub fn proper_name(&self) -> Option<&'a str> {
        let is_proper = !self.name.is_empty() && self.name.iter().all(u8::is_ascii_graphic);
        str::from_utf8(self.name).ok().filter(|_| is_proper)
    }

    pub fn is_mbox_line(&self) -> bool {
        self.name.starts_with(MBOX_LINE)
    }

    /// The value on one line and trimmed, but not decoded.
    pub fn unfolded(self) -> Vec<u8> {
        let bytes = self.value.trim_ascii().iter().copied();
        bytes.filter(|byte| !matches!(byte, b'\r' | b'\n')).collect()
    }
}

/// Each line with its end.
pub(crate) fn lines(bytes: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    bytes.split_inclusive(|byte| *byte == b'\n')
}

fn is_blank(line: &[u8]) -> bool {
    matches!(line, b"\r\n" | b"\n")
}

fn is_fold(line: &[u8]) -> bool {
    matches!(line.first(), Some(b' ' | b'\t'))
}
