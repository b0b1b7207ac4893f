//! What the store's users build and get back: reads, batches, and the content that cells name.
//! Nothing here does any I/O.

pub(crate) mod batch;
pub(crate) mod content;
pub(crate) mod read;
pub(crate) mod template;
