//! The types of the payloads' fields.
//!
//! They are worked out from the live records and not stored apart. So they hold for an index of any age, and the name of
//! a field goes with the last record that had it.

use roaring::RoaringBitmap;

use super::Corpus;
use crate::error::Result;
use crate::filter::Filterable;
use crate::filter::columns::types::{note_block, note_payload};
use crate::record::FieldTypes;

/// Of a segment's rows that no column speaks for, so many are read.
const SAMPLE_ROWS: usize = 1024;

impl Corpus {
    pub fn field_types(&self) -> Result<FieldTypes> {
        let mut types = FieldTypes::default();
        for (number, mut unlisted) in (0..).zip(self.live_rows()) {
            if let Some(segment) = self.segments.get(number as usize)
                && let Some(blocks) = segment.payloads.columns()?
            {
                let mut left: RoaringBitmap = segment.updates.rows(&segment.rows)?;
                let listed = &unlisted - &left;
                for block in &blocks {
                    left.extend(note_block(block, |row| listed.contains(row), &mut types)?.iter().take(SAMPLE_ROWS));
                }
                unlisted &= left;
            }
            for row in unlisted.iter().take(SAMPLE_ROWS) {
                if let Some(payload) = self.rows(number).payload(row)? {
                    note_payload(payload.as_str(), &mut types);
                }
            }
        }
        Ok(types)
    }
}
