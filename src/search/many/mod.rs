//! Many points at once: batches of queries, and joins.

pub(super) mod batch;
pub(super) mod by_lists;
pub(super) mod joiner;
pub(super) mod prefixes;
pub(super) mod product;
