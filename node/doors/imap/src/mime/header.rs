//! Splits a header into its fields (RFC 5322, section 2.2). A line may end in CRLF or a bare LF.

#[derive(Clone, Copy, Debug)]
pub struct Header<'a>(pub &'a [u8]);

#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    /// All of its lines, with their ends.
    pub raw: &'a [u8],
    pub name: &'a [u8],
    folded: &'a [u8],
}

impl<'a> Header<'a> {
    /// The header that `bytes` start with, through its blank line, if they hold that line.
    pub fn ended_in(bytes: &'a [u8]) -> Option<Self> {
        let mut length = 0;
        for line in lines(bytes) {
            length += line.len();
            if is_blank(line) {
                return Some(Self(&bytes[..length]));
            }
        }
        None
    }

    /// The header of a whole message or part, which is all of it if it has no blank line.
    pub fn of(bytes: &'a [u8]) -> Self {
        Self::ended_in(bytes).unwrap_or(Self(bytes))
    }

    pub fn fields(self) -> impl Iterator<Item = Field<'a>> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let mut lines = lines(rest);
            let first = lines.next().filter(|line| !is_blank(line))?;
            let folds = lines.take_while(|line| matches!(line.first(), Some(b' ' | b'\t')));
            let raw;
            (raw, rest) = rest.split_at(first.len() + folds.map(<[u8]>::len).sum::<usize>());
            Some(match first.iter().position(|&byte| byte == b':') {
                Some(at) => Field { raw, name: raw[..at].trim_ascii_end(), folded: &raw[at + 1..] },
                None => Field { raw, name: b"", folded: b"" },
            })
        })
    }

    /// The value of each field of this name.
    pub fn values(self, name: &'a str) -> impl Iterator<Item = Vec<u8>> {
        self.fields().filter(move |field| field.is(name)).map(Field::value)
    }

    pub fn value(self, name: &'a str) -> Option<Vec<u8>> {
        self.values(name).next()
    }
}

impl Field<'_> {
    pub fn is(&self, name: impl AsRef<[u8]>) -> bool {
        self.name.eq_ignore_ascii_case(name.as_ref())
    }

    /// Unfolded and trimmed, but not decoded.
    pub fn value(self) -> Vec<u8> {
        let bytes = self.folded.trim_ascii().iter().copied();
        bytes.filter(|byte| !matches!(byte, b'\r' | b'\n')).collect()
    }
}

/// Each line with its end.
pub fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|&byte| byte == b'\n')
}

fn is_blank(line: &[u8]) -> bool {
    matches!(line, b"\r\n" | b"\n")
}
