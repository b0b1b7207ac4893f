//! What the writers of a message share: the delivery service, bounces and the SMTP door.

/// A CR on its own must not be sent (RFC 5321 §2.3.8): some servers take it for a line end.
pub fn without_bare_cr(mut message: Vec<u8>) -> Vec<u8> {
    for at in 0..message.len() {
        if message[at] == b'\r' && message.get(at + 1) != Some(&b'\n') {
            message[at] = b' ';
        }
    }
    message
}

/// A time as RFC 5322 §3.3 writes it.
pub fn written_date(at_ms: i64) -> String {
    let time = jiff::Timestamp::from_millisecond(at_ms).unwrap_or_default();
    time.strftime("%a, %d %b %Y %H:%M:%S +0000").to_string()
}
