//! Remembering the fields of the payloads that are let go of.

use super::REPORT_EVERY;
use crate::error::{Error, Result};
use crate::filter::FormerFields;
use crate::job::Job;
use crate::snapshot::SegmentReader;
use crate::storage::Rows;

/// Notes the payloads that a rewriting of the segment would drop. What its updates hold was noted when they were made.
pub(super) fn note_outdated(segment: &SegmentReader, fields: &mut FormerFields, job: &Job) -> Result<()> {
    let outdated = segment.updates.rows(&segment.rows)? | &*segment.dead;
    for (done, row) in outdated.iter().enumerate() {
        if fields.is_incomplete() {
            break;
        }
        if done.is_multiple_of(REPORT_EVERY) {
            job.report("merging", done, outdated.len() as usize)?;
        }
        match segment.rows.payload(row) {
            Ok(Some(payload)) => fields.note(payload.as_str()),
            Ok(None) => {}
            // Deleting the records on a damaged page must be a way to be rid of it.
            Err(damage @ Error::Damaged { .. }) => {
                log::warn!("the payload of a deleted record cannot be read: {damage}");
                fields.give_up();
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
