//! What each type of item must be able to do.

use super::{Point, QueryMask, Space};
use crate::error::{Error, Result};
use crate::record::Item;

/// Takes the items of a [`Space`] between their three forms: as users give them, as they are stored, and as a
/// [`Point`], ready to measure from. Each type has a file of its own, and [`Space::item_type`] picks one.
///
/// These methods run once for an item or a query, so they can afford dynamic dispatch. Distances cannot, and go through
/// the `Point` enum.
pub(super) trait ItemType {
    /// Checks what this type asks of a space, beyond what [`Space::check`] asks of all.
    fn check_space(&self, _space: &Space) -> Result<()> {
        Ok(())
    }

    /// Checks that `item` could be a record or a query.
    fn check(&self, space: &Space, item: &Item) -> Result<()>;

    /// Appends the stored form of an item that has passed [`ItemType::check`].
    fn encode(&self, space: &Space, item: &Item, out: &mut Vec<u8>) -> Result<()>;

    /// `None` if the bytes are no item of this space.
    fn decode(&self, space: &Space, stored: &[u8]) -> Option<Item>;

    /// `None` if the bytes are no item of this space.
    fn prepare_stored(&self, space: &Space, stored: &[u8]) -> Option<Point>;

    /// Checks `item` and prepares it. Going through its stored form makes it measure exactly as its stored copy would.
    fn prepare(&self, space: &Space, item: &Item) -> Result<Point> {
        let mut stored = Vec::new();
        space.encode(item, &mut stored)?;
        self.prepare_stored(space, &stored).ok_or_else(|| Error::BadRecord("the item cannot be read back".into()))
    }

    /// Checks a query and prepares it. [`QueryMask::check`] refuses a mask for the types that have no use for one.
    fn prepare_query(&self, space: &Space, item: &Item, _mask: QueryMask) -> Result<Point> {
        self.prepare(space, item)
    }
}
