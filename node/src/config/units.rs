//! Durations and sizes, written with their units.

use std::time::Duration;

const SECOND_MS: u64 = 1000;
const DAY_MS: u64 = 86_400 * SECOND_MS;
/// Keeps every deadline far from the end of its integer.
const LONGEST_MS: u64 = 36_500 * DAY_MS;
const LARGEST_BYTES: u64 = 1 << 60;

/// Reads the likes of `10s`, `1.5h` and `1h 30m`.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    let wrong = || {
        format!("{text:?} is not a duration; write a number and ms, s, m, h, d or w, as in \"10m\"")
    };
    let mut rest = text;
    let mut total_ms = 0.0;
    loop {
        let (number, unit, after) = quantity(rest).ok_or_else(wrong)?;
        // A capital M could mean months.
        if unit == "M" {
            return Err(wrong());
        }
        let unit_ms = match unit.to_ascii_lowercase().as_str() {
            "ms" => 1,
            "s" | "sec" | "secs" | "second" | "seconds" => SECOND_MS,
            "m" | "min" | "mins" | "minute" | "minutes" => 60 * SECOND_MS,
            "h" | "hour" | "hours" => 3600 * SECOND_MS,
            "d" | "day" | "days" => DAY_MS,
            "w" | "week" | "weeks" => 7 * DAY_MS,
            _ => return Err(wrong()),
        };
        total_ms += number * unit_ms as f64;
        rest = after;
        if rest.is_empty() {
            break;
        }
    }
    if total_ms > LONGEST_MS as f64 {
        return Err(format!("{text:?} is too long; the most is \"36500d\""));
    }
    Ok(Duration::from_millis(total_ms.round() as u64))
}

/// Reads the likes of `4096`, `50MiB` and `1.5 GB`, as bytes.
pub(crate) fn size(text: &str) -> Result<u64, String> {
    let wrong = || {
        format!(
            "{text:?} is not a size; write a number and B, KiB, MiB, GiB or TiB \
             (or kB, MB, GB, TB), as in \"50MiB\""
        )
    };
    let Some((number, unit, "")) = quantity(text) else { return Err(wrong()) };
    let unit_bytes: u64 = match unit.to_ascii_lowercase().as_str() {
        "" | "b" if number.fract() == 0.0 => 1,
        "kib" => 1 << 10,
        "mib" => 1 << 20,
        "gib" => 1 << 30,
        "tib" => 1 << 40,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "tb" => 1_000_000_000_000,
        _ => return Err(wrong()),
    };
    let bytes = number * unit_bytes as f64;
    if bytes > LARGEST_BYTES as f64 {
        return Err(format!("{text:?} is too large; leave the key out for no limit"));
    }
    Ok(bytes.round() as u64)
}

/// Splits off a number and the letters after it, and returns both and the rest.
fn quantity(text: &str) -> Option<(f64, &str, &str)> {
    let after_number = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number = text[..text.len() - after_number.len()].parse().ok()?;
    let from_unit = after_number.trim_start();
    let rest = from_unit.trim_start_matches(|c: char| c.is_ascii_alphabetic());
    Some((number, &from_unit[..from_unit.len() - rest.len()], rest.trim_start()))
}
