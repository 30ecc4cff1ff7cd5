use std::path::PathBuf;

use nearkin::Index;

use crate::console::Console;
use crate::failure::Outcome;

/// Print every record as JSON Lines, which build reads back
#[derive(clap::Args)]
pub struct Export {
    /// The index
    index: PathBuf,
}

impl Export {
    pub fn run(self, console: &mut Console) -> Outcome {
        Index::open(&self.index)?.records().try_for_each(|record| console.print_json(&record?))
    }
}
