//! What users store: an id, an item and a payload.

mod bits;
mod field_names;
mod field_types;
mod id;
mod item;
pub(crate) mod members;
mod patch;
mod path;
mod payload;
mod set;

pub use bits::Bits;
pub use field_names::FieldNames;
pub use field_types::{FieldType, FieldTypes};
pub use id::Id;
pub(crate) use id::{IdKind, plain_integer};
pub use item::{Item, ItemKind};
pub(crate) use patch::MergePatch;
pub(crate) use path::{FieldPath, Step};
pub use payload::Payload;
pub use set::{Element, Set};

/// An item with its id and payload.
///
/// Anything that converts to an [`Item`] converts to a record, and so does an `(id, item)` pair.
///
/// ```
/// use nearkin::{Payload, Record};
///
/// let record = Record::new([0.6, 0.8]).with_id("doc-7").with_payload(Payload::parse(r#"{"year": 2021}"#)?);
/// assert_eq!(record.id, Some("doc-7".into()));
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Record {
    /// Without one, the record is numbered above every id that the index has used.
    /// Records read from an index always have one.
    pub id: Option<Id>,
    /// What distances are measured on.
    #[serde(flatten)]
    pub item: Item,
    /// Anything else, returned with each hit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payload: Option<Payload>,
}

impl Record {
    /// A record with no id and no payload.
    pub fn new(item: impl Into<Item>) -> Self {
        Self { id: None, item: item.into(), payload: None }
    }

    /// Sets the id.
    #[must_use]
    pub fn with_id(mut self, id: impl Into<Id>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Sets the payload.
    #[must_use]
    pub fn with_payload(mut self, payload: Payload) -> Self {
        self.payload = Some(payload);
        self
    }
}

impl<T: Into<Item>> From<T> for Record {
    fn from(item: T) -> Self {
        Self::new(item)
    }
}

impl<I: Into<Id>, T: Into<Item>> From<(I, T)> for Record {
    fn from((id, item): (I, T)) -> Self {
        Self::new(item).with_id(id)
    }
}
