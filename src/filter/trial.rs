//! Trying a filter on the rows of a segment or of the tail: through their columns if they have any, or one by one.

use super::kinds::Kinds;
use super::outcome::{Filterable, ID_WORK, Outcome, PAYLOAD_WORK, Watch, rows_of_ids, rows_where};
use super::{Filter, Rule, columns};
use crate::error::Result;

impl Filter {
    pub(crate) fn try_on(&self, records: &dyn Filterable, watch: Watch) -> Result<Outcome> {
        let all = 0..records.rows();
        let work = all.len() * PAYLOAD_WORK;
        match &self.rule {
            Rule::Ids(ids) => {
                let rows = rows_of_ids(records, ids.iter(), watch)?;
                Ok(Outcome { rows, held: Vec::new(), work: ids.len() * ID_WORK })
            }
            Rule::Closure(passes) => {
                let rows = rows_where(records, all, watch, |id, payload| passes(id, payload))?;
                // Its cost is not known, and users are told that it is tried once.
                Ok(Outcome { rows, held: Vec::new(), work: usize::MAX })
            }
            Rule::Expression(expression) => {
                if let Some(blocks) = records.columns()? {
                    return columns::select(expression, records, &blocks, watch);
                }
                let mut held = vec![Kinds::default(); expression.fields.len()];
                let rows = rows_where(records, all, watch, |id, payload| expression.passes(id, payload, &mut held))?;
                Ok(Outcome { rows, held, work })
            }
        }
    }
}
