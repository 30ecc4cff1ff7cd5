//! `nearkin count`: counts the records that pass a filter.

use std::path::PathBuf;

use nearkin::Index;
use serde_json::json;

use crate::cli::args::FilterArgs;
use crate::cli::console::Console;
use crate::cli::failure::Outcome;

/// Count the records, or those that pass a filter
#[derive(clap::Args)]
pub struct Count {
    /// The index
    index: PathBuf,

    #[command(flatten)]
    filter: FilterArgs,
}

impl Count {
    pub fn run(self, console: &mut Console) -> Outcome {
        let count = Index::open(&self.index)?.count(self.filter.selection()?)?;
        if console.json { console.print_json(&json!({"count": count})) } else { console.print(&count.to_string()) }
    }
}
