//! The headers that say what a user's file is, and keep it from acting on our origin.
//!
//! A type comes from the name, never from the uploader or the bytes. Only pictures, PDF, sound,
//! video and plain text are shown in the browser, and nothing is served as a page, a script or a
//! stylesheet.

use axum::http::{HeaderMap, HeaderValue, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ringbox_proto::api::drive::Preview;

const BINARY: &str = "application/octet-stream";
const TEXT: &str = "text/plain; charset=utf-8";

/// Gives the file an origin of its own and no scripts, should it be opened by itself.
const SANDBOX: &str =
    "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'";
/// Browsers' own viewers and players do not work in a sandbox.
const VIEWER: &str = "default-src 'none'; object-src 'self'; media-src 'self'; \
                      style-src 'unsafe-inline'; frame-ancestors 'self'";

/// What browsers can show, by extension.
const SHOWN: &[(&str, Preview, &str)] = &[
    ("avif", Preview::Image, "image/avif"),
    ("bmp", Preview::Image, "image/bmp"),
    ("gif", Preview::Image, "image/gif"),
    ("ico", Preview::Image, "image/x-icon"),
    ("jpeg", Preview::Image, "image/jpeg"),
    ("jpg", Preview::Image, "image/jpeg"),
    ("png", Preview::Image, "image/png"),
    ("svg", Preview::Image, "image/svg+xml"),
    ("webp", Preview::Image, "image/webp"),
    ("pdf", Preview::Pdf, "application/pdf"),
    ("aac", Preview::Audio, "audio/aac"),
    ("flac", Preview::Audio, "audio/flac"),
    ("m4a", Preview::Audio, "audio/mp4"),
    ("mp3", Preview::Audio, "audio/mpeg"),
    ("oga", Preview::Audio, "audio/ogg"),
    ("ogg", Preview::Audio, "audio/ogg"),
    ("opus", Preview::Audio, "audio/ogg"),
    ("wav", Preview::Audio, "audio/wav"),
    ("m4v", Preview::Video, "video/mp4"),
    ("mkv", Preview::Video, "video/x-matroska"),
    ("mov", Preview::Video, "video/quicktime"),
    ("mp4", Preview::Video, "video/mp4"),
    ("ogv", Preview::Video, "video/ogg"),
    ("webm", Preview::Video, "video/webm"),
];

/// Extensions, and whole names, of text that has no `text/` type.
const OTHER_TEXT: &[&str] = &[
    "bat",
    "cfg",
    "changelog",
    "dockerfile",
    "eml",
    "env",
    "gitignore",
    "go",
    "java",
    "js",
    "json",
    "jsonl",
    "jsx",
    "kt",
    "license",
    "lock",
    "makefile",
    "mjs",
    "patch",
    "php",
    "pl",
    "proto",
    "ps1",
    "py",
    "rb",
    "readme",
    "rst",
    "sh",
    "sql",
    "srt",
    "swift",
    "tex",
    "ts",
    "tsx",
    "xhtml",
];

/// RFC 8187's `attr-char`, less some that need not be plain.
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// What a browser should do with a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Showing {
    Save,
    /// Show it, if it is of a kind that is safe to show.
    Inline,
}

impl Showing {
    pub fn inline_if(inline: bool) -> Self {
        if inline { Self::Inline } else { Self::Save }
    }
}

/// What follows the last dot, or else the whole name.
fn extension(name: &str) -> String {
    name.rsplit('.').next().unwrap_or_default().to_ascii_lowercase()
}

fn shown_as(name: &str) -> Option<(Preview, &'static str)> {
    let extension = extension(name);
    let known = SHOWN.iter().find(|(known, ..)| *known == extension && name.contains('.'));
    known.map(|(_, preview, media_type)| (*preview, *media_type)).or_else(|| {
        let is_text = OTHER_TEXT.contains(&extension.as_str()) || guess(name).starts_with("text/");
        is_text.then_some((Preview::Text, TEXT))
    })
}

fn guess(name: &str) -> &'static str {
    mime_guess::from_path(name).first_raw().unwrap_or(BINARY)
}

pub fn preview(name: &str) -> Option<Preview> {
    shown_as(name).map(|(preview, _)| preview)
}

/// The type under which a file of this name is saved.
pub fn content_type(name: &str) -> &'static str {
    let guessed = guess(name);
    let active = ["html", "/xml", "+xml", "script", "css", "wasm"];
    match shown_as(name) {
        Some((preview, media_type)) if preview != Preview::Text => media_type,
        _ if active.iter().any(|kind| guessed.ends_with(kind)) => BINARY,
        _ => guessed,
    }
}

/// `Content-Type`, `Content-Disposition` and the guards, for bytes that a user gave this name.
pub fn content_headers(name: &str, showing: Showing) -> HeaderMap {
    let (disposition, media_type, policy) =
        match shown_as(name).filter(|_| showing == Showing::Inline) {
            Some((Preview::Image | Preview::Text, media_type)) => ("inline", media_type, SANDBOX),
            Some((_, media_type)) => ("inline", media_type, VIEWER),
            None => ("attachment", content_type(name), SANDBOX),
        };
    let fixed = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "SAMEORIGIN"),
        (header::CACHE_CONTROL, "private, no-cache"),
    ];
    let fixed = fixed.map(|(name, value)| (name, HeaderValue::from_static(value)));
    let mut headers = HeaderMap::from_iter(fixed);
    headers.insert(header::CONTENT_DISPOSITION, named(disposition, name));
    headers
}

/// A plain `filename` for old programs, and the true name as `filename*` (RFC 6266 §4.3).
fn named(disposition: &'static str, name: &str) -> HeaderValue {
    let is_plain = |c: char| matches!(c, ' '..='~') && !"\"\\%;/".contains(c);
    let plain: String = name.chars().map(|c| if is_plain(c) { c } else { '_' }).collect();
    let mut value = format!("{disposition}; filename=\"{plain}\"");
    if plain != name {
        value += &format!("; filename*=UTF-8''{}", utf8_percent_encode(name, ENCODED));
    }
    value.try_into().unwrap_or(HeaderValue::from_static(disposition))
}
