//! Adding an input's records as one batch, which `build` and `add` share.

use nearkin::{Commit, Writer};
use pyo3::prelude::*;

use crate::call::Calls;
use crate::convert::helper;
use crate::flats::Grouping;
use crate::input::{Input, Target};
use crate::options::Options;

pub struct Load {
    input: Input,
    first_id: Option<u64>,
}

impl Load {
    pub fn new<'py>(
        data: &Bound<'py, PyAny>,
        target: Target,
        grouping: Grouping,
        options: &mut Options<'py>,
    ) -> PyResult<Self> {
        let is_given = |name| options.peek(name).is_some_and(|value| !value.is_none());
        let has_chosen_ids = ["ids", "first_id", "id_field"].into_iter().any(is_given);
        if !has_chosen_ids {
            helper(data.py(), "warn_of_unused_index")?.call1((data,))?;
        }

        let rows = grouping.rows(data, options)?;
        let input = Input::new(&rows, target, options)?;
        Ok(Self { input, first_id: options.take("first_id")? })
    }

    /// Returns the commit, and the number of records skipped.
    pub fn commit(self, writer: &mut Writer, calls: &Calls) -> nearkin::Result<(Commit, u64)> {
        let mut batch = writer.batch()?;
        if let Some(first_id) = self.first_id {
            batch.first_id(first_id);
        }
        let mut reader = self.input.read(calls);
        reader.add_to(&mut batch)?;
        Ok((batch.commit()?, reader.skipped()))
    }
}
