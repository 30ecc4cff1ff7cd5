//! The `--where` flag of the commands that count, list or change records.

use nearkin::{Filter, Selection};

use super::with;
use crate::cli::failure::Outcome;

#[derive(clap::Args)]
pub struct FilterArgs {
    /// Only records whose payloads meet this, as in 'year >= 2020 and lang in ["en", "de"]', or as a JSON object
    #[arg(id = "where", long = "where", value_name = "CONDITION", allow_hyphen_values = true)]
    condition: Option<String>,
}

impl FilterArgs {
    pub fn filter(&self) -> Outcome<Option<Filter>> {
        Ok(self.condition.as_deref().map(Filter::parse).transpose()?)
    }

    pub fn selection(&self) -> Outcome<Selection> {
        Ok(with(Selection::new(), self.filter()?, Selection::filter))
    }
}
