//! How the layers above give the text of their cells.

use futures_util::future::BoxFuture;

use crate::{Cell, Result};

/// The text of one cell.
#[derive(Clone, Debug, Default)]
pub struct Document {
    pub title: String,
    pub from: String,
    pub to: String,
    pub body: String,
}

/// Gives the text of cells written by [`Batch::put_indexed`](crate::Batch::put_indexed). Each
/// holder calls it after the commit.
pub trait TextSource: Send + Sync + 'static {
    /// [`Gone`](crate::Error::Gone) and [`Invalid`](crate::Error::Invalid) leave the cell without
    /// text; after other errors it is tried again.
    fn text<'a>(&'a self, row: &'a str, cell: &'a Cell) -> BoxFuture<'a, Result<Document>>;
}
