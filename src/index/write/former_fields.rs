//! Remembering the fields of the payloads that a checkpoint lets go of.

use std::sync::Arc;

use super::REPORT_EVERY;
use super::checkpoint::{Checkpoint, Reason};
use super::draft::{Built, Draft};
use crate::error::{Error, Result};
use crate::filter::FormerFields;
use crate::storage::Rows;

impl Checkpoint<'_> {
    /// `drafts` are the segments that it started from, and `kept` those that it ends with.
    pub(super) fn former_fields(&self, drafts: &[Draft], kept: &[Built]) -> Result<FormerFields> {
        let corpus = &self.snapshot.corpus;
        let mut fields = FormerFields::clone(&corpus.former_fields);
        if let Reason::Adoption(others) = self.reason {
            for other in others {
                fields.include(&other.snapshot.corpus.former_fields);
            }
        }

        let dead_in_tail: Vec<u32> = (0..corpus.tail.len()).filter(|&row| !corpus.tail.is_live(row)).collect();
        self.note_rows(&corpus.tail, dead_in_tail.into_iter(), &mut fields)?;
        for draft in drafts {
            if !kept.iter().any(|built| Arc::ptr_eq(&built.reader.rows, &draft.rows)) {
                // What the updates themselves hold was noted when they were made.
                let outdated = draft.updates.rows(&draft.rows)? | &*draft.dead;
                self.note_rows(&*draft.rows, outdated.iter(), &mut fields)?;
            }
        }
        Ok(fields)
    }

    fn note_rows(
        &self,
        rows: &dyn Rows,
        dead: impl ExactSizeIterator<Item = u32>,
        fields: &mut FormerFields,
    ) -> Result<()> {
        let total = dead.len();
        for (done, row) in dead.enumerate() {
            if fields.is_incomplete() {
                break;
            }
            if done.is_multiple_of(REPORT_EVERY) {
                self.job.report("merging", done, total)?;
            }
            match rows.payload(row) {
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
}
