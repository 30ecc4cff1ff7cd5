//! Batches of Apache Arrow as rows. Parquet files, Arrow files and data frames all come in this form.

mod dictionaries;
pub mod frame;
pub mod ipc;
pub mod pandas;
pub mod values;

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, Schema};

use self::frame::Frame;
use super::Parser;
use crate::error::{Error, Result};
use crate::formats::input::source::unreadable;
use crate::formats::memory::{Block, Blocks, Rows};

/// The most rows that are handed on at once. A data frame may be one batch, whose records must not all be in memory.
const SLICE_ROWS: usize = 1024;

pub type Batches = Box<dyn RecordBatchReader + Send>;

/// The Arrow and Parquet crates panic on some malformed files, and on types that they do not know.
pub fn guarded<T, E: Display>(name: &str, work: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let unusual = || Error::BadInput {
        place: name.into(),
        reason:
            "it is malformed, or has a column of an unusual type, such as integers of 128 bits; cast that, or save \
                 just the columns needed"
                .into(),
    };
    match catch_unwind(AssertUnwindSafe(work)).map_err(|_| unusual())? {
        Err(cause) if cause.to_string().contains("bit width of 128") => Err(unusual()),
        outcome => outcome.map_err(|cause| unreadable(name, &cause)),
    }
}

/// The batches of the input `name`, cut short, and without the empty ones.
pub fn frames(name: String, mut batches: Batches) -> impl Iterator<Item = Result<Frame>> + Send {
    let index_levels = pandas::index_levels(&batches.schema());
    // Not the batches' own schema: Arrow panics at making even an empty column of a malformed type.
    let mut rest = RecordBatch::new_empty(Schema::empty().into());
    let mut next_frame = move || -> Result<Option<Frame>, ArrowError> {
        while rest.num_rows() == 0 {
            let Some(batch) = batches.next() else { return Ok(None) };
            rest = batch?;
        }
        let len = rest.num_rows().min(SLICE_ROWS);
        let slice = rest.slice(0, len);
        rest = rest.slice(len, rest.num_rows() - len);
        Ok(Some(Frame::of_batch(&slice, &index_levels)))
    };
    std::iter::from_fn(move || guarded(&name, &mut next_frame).transpose())
}

pub fn open(name: String, batches: Batches) -> Box<dyn Parser> {
    let block = |frame: Result<Frame>| Ok(Block { rows: Rows::Frame(frame?), ids: None, payloads: None });
    Box::new(Blocks::new(name.clone(), frames(name, batches).map(block)))
}
