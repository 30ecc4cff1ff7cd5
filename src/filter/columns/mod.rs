//! Columns: for each field of a segment's payloads, its sorted values with the rows that have them.
//!
//! `entries.rs` says what a payload puts in them, `write.rs` gathers that, `select.rs` answers a filter from it by
//! algebra on bitmaps, and `verify.rs` holds it against the payloads. What is too large for a column is only marked
//! there, and is left to the payloads. So columns stay small whatever is stored, and never change an answer.

mod entries;
mod gather;
mod matches;
mod select;
pub(crate) mod types;
mod verify;
mod write;

pub(super) use select::select;
pub(crate) use verify::verify;
pub(crate) use write::write;
