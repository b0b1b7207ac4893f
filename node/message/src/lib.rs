//! Reads a mail message, for every door and service. It does no I/O, and any bytes give an answer.
//!
//! - [`Header`] cuts a header into fields, and gives their values as written or decoded.
//! - [`Part`] is the MIME tree, as offsets into the message's bytes.
//! - [`Letter`] is what a person sees of that tree: text, HTML and attachments, with attached
//!   messages and wrappings such as `winmail.dat` opened.
//!
//! Broken mail can be read in two ways, which [`Reading`] explains.
//!
//! `mail-parser` is used for what it does well: address lists, HTML entities and rare
//! charsets. Parts and parameters are split here, since that crate cuts a part at a boundary in
//! mid-line, garbles some continued parameters, and can panic on a broken delimiter.

mod address;
mod charset;
mod date;
mod header;
mod html;
mod letter;
mod lexer;
mod mended_parameters;
mod parameters;
mod part;
mod pictures;
mod plain;
mod rare_charsets;
mod seven_bit;
mod shown;
#[cfg(test)]
mod tests;
mod transfer;
mod values;
mod walk;
mod words;
mod wrappings;
mod writing;

pub use address::Address;
pub use header::{Field, Header};
pub use html::{RemoteImages, SafeHtml, quotable_html};
pub use letter::{Attached, Attachment, Letter, MESSAGE_TYPE, message_file_name};
pub use mended_parameters::is_media_type;
pub use parameters::{ContentType, Parameters};
pub use part::{Inside, Part, Reading};
pub use plain::{from_html as text_of_html, to_html as html_of_text};
pub use ringbox_proto::api::mail::Person;
pub use seven_bit::to_seven_bit;
pub use transfer::Transfer;
pub use values::addresses_in;
pub use words::{has_many_unclosed_words, one_line};
pub use writing::{without_bare_cr, written_date, written_name};
