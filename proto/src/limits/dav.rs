//! WebDAV's bounds on a request. Those on files, locks and properties are the drive's.

/// An XML body.
pub const BODY_BYTES: usize = 256 << 10;
pub const NESTING: usize = 64;
/// Elements and attributes together.
pub const NODES: usize = 4096;
/// Of one element.
pub const ATTRIBUTES: usize = 64;
/// A namespace, a local name or a language.
pub const NAME_BYTES: usize = 1024;
/// The lists of an `If` header. Each may cost reads.
pub const LISTS: usize = 256;
