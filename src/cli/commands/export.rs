//! `nearkin export`: prints records.

use std::path::{Path, PathBuf};

use nearkin::{Error, Index, Item, Record, Selection};

use crate::cli::args::{FilterArgs, with};
use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::table::counted;

/// Print every record, or those that pass a filter, as JSON Lines, which build reads back
#[derive(clap::Args)]
pub struct Export {
    /// The index
    index: PathBuf,

    #[command(flatten)]
    filter: FilterArgs,

    /// Print at most N records
    #[arg(long, value_name = "N")]
    limit: Option<usize>,

    /// Leave out the first N records
    #[arg(long, value_name = "N")]
    offset: Option<usize>,

    /// Rescue what can be read from a damaged index, and say what cannot
    #[arg(long, conflicts_with_all = ["where", "limit", "offset"])]
    salvage: bool,

    /// Print the index's settings instead, for build --like
    #[arg(long, conflicts_with_all = ["salvage", "where", "limit", "offset"])]
    settings: bool,
}

impl Export {
    pub fn run(self, console: &mut Console) -> Outcome {
        if self.salvage {
            return salvage(&self.index, console);
        }
        let index = Index::open(&self.index)?;
        if self.settings {
            return console.print(&index.template().to_json()?);
        }
        let mut selection = self.filter.selection()?;
        selection = with(selection, self.offset, Selection::offset);
        selection = with(selection, self.limit, Selection::limit);
        for record in index.export_where(selection)? {
            print(record?, console)?;
        }
        Ok(())
    }
}

fn salvage(path: &Path, console: &mut Console) -> Outcome {
    let mut rescued = 0u64;
    let mut losses = 0u64;
    let records = Index::salvage(path).map_err(|error| match error {
        Error::Damaged { .. } => {
            Failure::Failed(format!("{}; nothing can be rescued without it, so restore a backup", describe(error)))
        }
        other => other.into(),
    })?;
    for record in records {
        match record {
            Ok(record) => {
                print(record, console)?;
                rescued += 1;
            }
            Err(loss) => {
                console.messages.say(&describe(loss));
                losses += 1;
            }
        }
    }

    let summary = format!("rescued {}", counted(rescued, "record"));
    if losses > 0 {
        return Err(Failure::Failed(format!("{summary}, but could not read {}", counted(losses, "part"))));
    }
    console.messages.say(&format!("{summary}; none is missing"));
    Ok(())
}

/// The usual message about damage advises a salvage, which is already under way.
fn describe(loss: Error) -> String {
    match loss {
        Error::Damaged { path, offset, reason, .. } => format!("{}, byte {offset}: {reason}", path.display()),
        other => other.to_string(),
    }
}

/// A flat is printed as `build --flat` reads it: a line for each of its points.
fn print(mut record: Record, console: &mut Console) -> Outcome {
    let Item::Flat(points) = &mut record.item else { return console.print_json(&record) };
    for point in std::mem::take(points) {
        record.item = Item::Vector(point);
        console.print_json(&record)?;
    }
    Ok(())
}
