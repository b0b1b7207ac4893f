//! The forms in which a property takes its bytes.

/// Stands between the values of an input that has several.
const SEPARATOR: u8 = 0x1f;

/// Missing values are empty, and the last takes the rest.
pub fn values<const N: usize>(input: &[u8]) -> [&[u8]; N] {
    let mut values = input.splitn(N, |byte| *byte == SEPARATOR);
    std::array::from_fn(|_| values.next().unwrap_or_default())
}

pub fn text(input: &[u8]) -> String {
    String::from_utf8_lossy(input).into_owned()
}

pub fn texts<const N: usize>(input: &[u8]) -> [String; N] {
    values(input).map(text)
}

/// A number that small and large inputs spell alike: its decimal digits, with all else passed over.
pub fn number(input: &[u8]) -> u64 {
    let digits = input.iter().filter(|byte| byte.is_ascii_digit());
    digits.fold(0, |sum: u64, digit| sum.wrapping_mul(10).wrapping_add((digit - b'0').into()))
}

/// A size of the pieces to cut this input into, which differs between inputs.
pub fn piece_bytes(input: &[u8]) -> usize {
    1 + input.iter().map(|byte| usize::from(*byte)).sum::<usize>() % 23
}

pub fn utf16_with_mark(text: &str) -> Vec<u8> {
    "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}
