//! Reads a row in the same way from the living ring and from a backup.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use ringbox_store::{BackedRow, Cell, Content, ContentExt, Ctx, Page, Range, Result, Scan, Store};

const PAGE_CELLS: u32 = 256;

/// Bytes that are fetched only once they are asked for.
pub type Body = BoxStream<'static, Result<Bytes>>;

#[derive(Clone)]
pub(crate) enum RowReader {
    Living(Store, Ctx, Arc<str>),
    Backed(Arc<BackedRow>),
}

impl RowReader {
    pub async fn get(&self, column: Bytes) -> Result<Option<Bytes>> {
        match self {
            Self::Living(store, ctx, row) => {
                Ok(store.get(ctx, row, column).await?.map(|it| it.value))
            }
            Self::Backed(row) => row.get(&column).await,
        }
    }

    /// The cells whose columns begin with `prefix`, in order.
    pub fn cells(&self, prefix: Bytes) -> BoxStream<'static, Result<Cell>> {
        let first = (self.clone(), prefix, Some(None));
        let pages = stream::try_unfold(first, |(reader, prefix, after)| async move {
            let Some(after) = after else { return Result::<_>::Ok(None) };
            let Page { cells, more } = reader.page(&prefix, after).await?;
            let next = cells.last().filter(|_| more).map(|last| Some(last.column.clone()));
            Ok(Some((stream::iter(cells).map(Result::<Cell>::Ok), (reader, prefix, next))))
        });
        pages.try_flatten().boxed()
    }

    async fn page(&self, prefix: &Bytes, after: Option<Bytes>) -> Result<Page> {
        match (self, after) {
            (Self::Living(store, ctx, row), after) => {
                let all =
                    if prefix.is_empty() { Range::all() } else { Range::prefix(prefix.clone()) };
                let range = after.iter().fold(all, |range, after| range.after(after));
                store.scan(ctx, row, Scan::new(range, PAGE_CELLS)).await
            }
            (Self::Backed(row), None) => row.scan(prefix, prefix).await,
            (Self::Backed(row), Some(after)) => {
                row.scan(prefix, &[&after[..], &[0]].concat()).await
            }
        }
    }

    pub fn body(&self, content: Content) -> Body {
        let reader = self.clone();
        let open = async move {
            let opened: Result<Body> = match reader {
                Self::Living(store, ctx, row) => {
                    Ok(store.download(&ctx, &row, &content, 0..content.size()).await?.boxed())
                }
                Self::Backed(row) => row.read(&content).await,
            };
            opened
        };
        stream::once(open).try_flatten().boxed()
    }
}
