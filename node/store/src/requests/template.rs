//! Columns and values with holes that the store fills in.

use bytes::Bytes;
use ringbox_proto::pb::rows::{self as pb, part::Kind};

/// The first of the numbers that [`Batch::next`](crate::Batch::next) takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Taken(pub(crate) pb::Taken);

impl Taken {
    /// The number `offset` places after this one.
    #[must_use]
    pub fn plus(self, offset: u64) -> Self {
        Self(pb::Taken { plus: self.0.plus + offset, ..self.0 })
    }
}

/// Bytes put together when the request runs. Plain bytes convert into one.
#[derive(Clone, Debug, Default)]
pub struct Template(pub(crate) pb::Template);

impl Template {
    pub fn new() -> Self {
        Self::default()
    }

    #[must_use]
    pub fn bytes(self, bytes: impl Into<Bytes>) -> Self {
        self.with(Kind::Literal(bytes.into()))
    }

    /// In a batch: a number taken from a sequence, as 8 big-endian bytes.
    #[must_use]
    pub fn taken(self, number: Taken) -> Self {
        self.with(Kind::Taken(number.0))
    }

    /// In a read: part of the value that the previous step found. If it found none, or a shorter
    /// one, this step finds nothing. A path resolves in one read this way.
    #[must_use]
    pub fn previous(self, offset: u32, length: u32) -> Self {
        self.with(Kind::Previous(pb::Slice { offset, length }))
    }

    fn with(mut self, kind: Kind) -> Self {
        self.0.parts.push(pb::Part { kind: Some(kind) });
        self
    }
}

impl<T: Into<Bytes>> From<T> for Template {
    fn from(bytes: T) -> Self {
        Self::new().bytes(bytes)
    }
}

/// Fills the holes of `template`, or gives `None` if one of them has nothing to stand in it.
pub(crate) fn fill(
    template: &pb::Template,
    taken: &[u64],
    previous: Option<&[u8]>,
) -> Option<Bytes> {
    if let [pb::Part { kind: Some(Kind::Literal(bytes)) }] = template.parts.as_slice() {
        return Some(bytes.clone());
    }
    let mut filled = Vec::new();
    for part in &template.parts {
        match part.kind.as_ref()? {
            Kind::Literal(bytes) => filled.extend_from_slice(bytes),
            Kind::Taken(number) => {
                let number = taken.get(number.slot as usize)?.checked_add(number.plus)?;
                filled.extend_from_slice(&number.to_be_bytes());
            }
            Kind::Previous(slice) => {
                let rest = previous?.get(slice.offset as usize..)?;
                filled.extend_from_slice(rest.get(..slice.length as usize)?);
            }
        }
    }
    Some(filled.into())
}
