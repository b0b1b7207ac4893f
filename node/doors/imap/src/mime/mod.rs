//! A message as IMAP shows it: offsets into its raw bytes, and header values left encoded.
//!
//! Programs put a message together from sections fetched at different times and on different
//! nodes, so the same bytes must always give the same parts. Any bytes give some answer.
//!
//! The mail service reads a message as a person would want it: decoded, with guesses where it is
//! broken. IMAP's clients do their own guessing and need the RFC's parts to the byte, so parts are
//! found here, and only decoding is left to the service.

mod address;
mod describe;
mod header;
mod lexer;
mod parameters;
pub mod part;
mod section;
mod text;

pub use describe::{ENVELOPE_FIELDS, Extensions, body_structure, envelope};
pub use header::Header;
pub use part::Part;
pub use section::{FieldFilter, Section};
pub use text::{each_text, sent_on};
