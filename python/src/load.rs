//! Adding an input's records in one commit, which `build` and `add` share.

use nearkin::{Commit, Filter, OnRepeat, Writer};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::Calls;
use crate::error::{OptionError, OrRaise};
use crate::flats::Grouping;
use crate::input::{Input, Target};
use crate::options::Options;

pub struct Load {
    input: Input,
    first_id: Option<u64>,
    on_repeat: OnRepeat,
    /// What is deleted first, which only an add takes.
    pub replacing: Option<Filter>,
    /// Sample queries, which only a build takes.
    pub queries: Option<Input>,
}

/// Takes a build's `queries`. They often come from elsewhere than its data, so of the options for reading only
/// `skip_bad` applies to both, and it is left for the data to take.
pub fn take_queries(target: Target, options: &mut Options) -> PyResult<Option<Input>> {
    let field = options.take::<String>("queries_field")?;
    let Some(queries) = options.take::<Bound<PyAny>>("queries")? else {
        if field.is_some() {
            return Err(OptionError::new_err("queries_field needs queries; give both or neither"));
        }
        return Ok(None);
    };

    let reading = PyDict::new(queries.py());
    reading.set_item("field", field)?;
    reading.set_item("skip_bad", options.peek("skip_bad"))?;
    Input::new(&queries, target, &mut Options::new(Some(&reading))?).map(Some)
}

impl Load {
    pub fn new<'py>(
        data: &Bound<'py, PyAny>,
        target: Target,
        grouping: Grouping,
        options: &mut Options<'py>,
    ) -> PyResult<Self> {
        let rows = grouping.rows(data, options)?;
        let input = Input::new(&rows, target, options)?;
        let on_repeat =
            options.take::<String>("on_repeat")?.map_or(Ok(OnRepeat::Refuse), |name| name.parse()).or_raise()?;
        Ok(Self { input, first_id: options.take("first_id")?, on_repeat, replacing: None, queries: None })
    }

    /// Returns the commit, and the number of records skipped.
    pub fn commit(self, writer: &mut Writer, calls: &Calls) -> nearkin::Result<(Commit, u64)> {
        let mut transaction = writer.transaction()?;
        transaction.on_repeat(self.on_repeat);
        // They come first, so that a fault in them shows before the long work.
        if let Some(queries) = self.queries {
            transaction
                .tune_with(|sink| queries.read(calls).add_to(sink))
                .map_err(|error| error.about("the queries"))?;
        }
        if let Some(filter) = &self.replacing {
            transaction.delete_where(filter)?;
        }
        if let Some(first_id) = self.first_id {
            transaction.first_id(first_id);
        }
        let mut reader = self.input.read(calls);
        reader.add_to(&mut transaction)?;
        let skipped = reader.skipped();
        // Its snapshot would keep the files that the commit replaces.
        drop(reader);
        Ok((transaction.commit()?, skipped))
    }
}
