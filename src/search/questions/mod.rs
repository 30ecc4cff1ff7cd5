//! Questions other than "which are the nearest", each on top of the one query loop.

mod ball;
pub(super) mod count;
pub(super) mod diverse;
pub(super) mod fair;
pub(super) mod groups;
pub(super) mod mmr;
pub(super) mod related;
