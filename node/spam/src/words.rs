//! Cuts text into words, names and links, and hashes them.

/// A longer run of letters is no word.
const WORD_BYTES: usize = 40;
const LINK_BYTES: usize = 300;
const SHAPED_CHARS: usize = 100;
const SHAPE_CHARS: usize = 16;

/// The words of a text. In a script that is written without spaces, each character is one, and
/// pairs of them stand in for its words.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    let is_inside =
        |c: char| c.is_alphanumeric() || matches!(c, '$' | '\'' | '-' | '!' | '%' | '.' | '@');
    let mut rest = text;
    let runs = std::iter::from_fn(move || {
        rest = &rest[rest.find(is_inside)?..];
        let end = match rest.chars().next().filter(|first| is_unspaced(*first)) {
            Some(first) => first.len_utf8(),
            None => rest.find(|c| !is_inside(c) || is_unspaced(c)).unwrap_or(rest.len()),
        };
        let run;
        (run, rest) = rest.split_at(end);
        Some(run.trim_matches(['\'', '-', '.']))
    });
    runs.filter(|word| (1..=WORD_BYTES).contains(&word.len()))
}

/// Thai, Lao, Burmese, Khmer, Japanese and Chinese.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{eff}' | '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{17ff}' | '\u{3040}'..='\u{9fff}')
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '.' | '-')
}

/// The words of a header field, in which a host's name or address is one.
pub fn names(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c| !is_in_name(c)).filter(|name| !name.is_empty())
}

/// The host of each link, and all of the link after its scheme.
pub fn links(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split("://").skip(1).map(|rest| {
        let rest = &rest[..rest.floor_char_boundary(LINK_BYTES)];
        let link = rest.split(['"', '\'', '>', ' ', '\n']).next().unwrap_or_default();
        (link.split(|c| !is_in_name(c)).next().unwrap_or_default(), link)
    })
}

/// The last two labels of a host's name.
pub fn site(host: &str) -> &str {
    let host = host.trim_matches('.');
    host.rmatch_indices('.').nth(1).map_or(host, |(at, _)| &host[at + 1..])
}

/// A text with each run of capitals, small letters or digits as one sign: `$19.95` is `$9.9`.
pub fn shape(text: &str) -> String {
    let (mut shape, mut last) = (String::with_capacity(SHAPE_CHARS), None);
    let signs = text.chars().take(SHAPED_CHARS).map(|c| match c {
        _ if c.is_lowercase() => 'a',
        _ if c.is_alphabetic() => '^',
        _ if c.is_numeric() => '9',
        _ => c,
    });
    shape.extend(signs.filter(|sign| last.replace(*sign) != Some(*sign)).take(SHAPE_CHARS));
    shape
}

/// FNV-1a over the parts in lower case, folded to 32 bits. It is stored, so it never changes.
pub fn hash(seed: u8, parts: &[&str]) -> u32 {
    let mut hash = 0xcbf2_9ce4_8422_2325 ^ u64::from(seed);
    let mut mix = |unit: u32| hash = (hash ^ u64::from(unit)).wrapping_mul(0x100_0000_01b3);
    for part in parts {
        match part.is_ascii() {
            true => part.bytes().for_each(|byte| mix(byte.to_ascii_lowercase().into())),
            false => part.chars().flat_map(char::to_lowercase).for_each(|c| mix(c.into())),
        }
        mix(0);
    }
    (hash ^ (hash >> 32)) as u32
}
