//! What the SMTP and IMAP doors share: the accept loop, a stream that can turn to TLS, and SASL.

mod accept;
pub mod sasl;
mod stream;

pub use accept::{Admission, Gate, accept};
pub use stream::MailStream;
