//! The SASL PLAIN mechanism (RFC 4616).

/// A user name and a password as a client gave them.
pub struct Credentials {
    pub username: String,
    pub password: String,
}

/// Reads a PLAIN response whose base64 has been taken off. `None` if it is malformed, or asks to
/// act as someone else.
pub fn plain(response: &[u8]) -> Option<Credentials> {
    let (act_as, rest) = str::from_utf8(response).ok()?.split_once('\0')?;
    let (username, password) = rest.split_once('\0')?;
    let as_self = act_as.is_empty() || act_as.eq_ignore_ascii_case(username);
    (as_self && !username.is_empty() && !password.contains('\0'))
        .then(|| Credentials { username: username.to_owned(), password: password.to_owned() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_signs_in_only_as_oneself() {
        for response in ["\0ada\0pä ss", "Ada\0ada\0pä ss"] {
            let given = plain(response.as_bytes()).unwrap();
            assert_eq!((given.username.as_str(), given.password.as_str()), ("ada", "pä ss"));
        }
        for response in ["admin\0ada\0pw", "ada\0pw", "\0\0pw", "\0ada\0p\0w", ""] {
            assert!(plain(response.as_bytes()).is_none(), "{response:?}");
        }
    }
}
