//! The bounds on unwrapping a message and on cleaning its styles.

/// How many wrappings deep a message is opened, and how many attached messages are shown.
pub const WRAPPINGS: usize = 8;
pub const ATTACHED_MESSAGES: usize = 100;
/// The text of all attached messages together, and likewise their HTML.
pub const ATTACHED_TEXT_BYTES: usize = 2 << 20;
/// No further wrapping is opened once this many files have come out of wrappings.
pub const UNWRAPPED_FILES: usize = 1000;
/// All that is unwrapped may be twice as large as the message, and this much more.
pub const UNWRAPPED_GROWTH_BYTES: usize = 2 << 20;

/// The cleaned style sheets of one message.
pub const STYLE_SHEET_BYTES: usize = 512 << 10;
/// How deep the functions and blocks of a style may nest.
pub const STYLE_DEPTH: usize = 8;

// Inner bounds, which nobody meets as a refusal.

/// How much of a text with no label is looked at to guess its charset.
pub const GUESSED_BYTES: usize = 16 << 10;
/// The work of writing style sheets into attributes: selectors compared, and bytes written.
pub const INLINING_STEPS: usize = 2_000_000;
