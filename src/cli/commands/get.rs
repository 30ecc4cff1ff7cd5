//! `nearkin get`: shows records by id.

use std::path::PathBuf;

use nearkin::{Index, Payload};

use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::table::{self, Table};

/// Show records by id
#[derive(clap::Args)]
pub struct Get {
    /// The index
    index: PathBuf,

    /// The ids to show; with --json each record is printed whole
    #[arg(required = true, value_name = "ID", allow_negative_numbers = true)]
    ids: Vec<String>,
}

impl Get {
    pub fn run(self, console: &mut Console) -> Outcome {
        let index = Index::open(&self.index)?;
        let mut table = Table::new(["id", "item", "payload"]);
        let mut absent = Vec::new();
        for id in &self.ids {
            let id = index.parse_id(id)?;
            match index.get(&id)? {
                None => absent.push(id.to_string()),
                Some(record) if console.json => console.print_json(&record)?,
                Some(record) => {
                    let payload = record.payload.as_ref().map_or("", Payload::as_str).to_owned();
                    table.row([table::id(&id), table::item(&record.item)?, payload], console)?;
                }
            }
        }
        table.flush(console)?;

        if absent.is_empty() {
            return Ok(());
        }
        Err(Failure::Failed(format!("{} has no record with the id {}", self.index.display(), absent.join(", or "))))
    }
}
