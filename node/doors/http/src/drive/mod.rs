//! What the API and WebDAV share to take and send a drive's files in the same way.

mod download;
mod media;
mod range;
mod request;

pub use download::{http_date, send_file};
pub use media::{Showing, content_headers, content_type, preview};
pub use request::{MyDrive, content_length, guard_from, refuse_partial_put, text_in};
