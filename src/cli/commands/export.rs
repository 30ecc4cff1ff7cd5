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
        let mut printer = Printer::default();
        for record in index.export_where(selection)? {
            printer.print(record?, console)?;
        }
        Ok(())
    }
}

fn salvage(path: &Path, console: &mut Console) -> Outcome {
    let mut rescued = 0u64;
    let mut losses = 0u64;
    let mut printer = Printer::default();
    let records = Index::salvage(path).map_err(|error| match error {
        Error::Damaged { .. } => {
            Failure::Failed(format!("{}; nothing can be rescued without it, so restore a backup", describe(error)))
        }
        other => other.into(),
    })?;
    for record in records {
        match record {
            Ok(record) => {
                printer.print(record, console)?;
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

/// Prints records as `build` reads them back.
#[derive(Default)]
struct Printer {
    /// Whether some string of bits has had a letter, which shows a reader that all are in hexadecimal.
    has_shown_hexadecimal: bool,
}

impl Printer {
    fn print(&mut self, mut record: Record, console: &mut Console) -> Outcome {
        match &mut record.item {
            // A line for each of its points.
            Item::Flat(points) => std::mem::take(points).into_iter().try_for_each(|point| {
                record.item = Item::Vector(point);
                console.print_json(&record)
            }),
            Item::Bits(_) if !self.has_shown_hexadecimal => self.print_bits(&record, console),
            _ => console.print_json(&record),
        }
    }

    /// Hexadecimal that could be taken for 0s and 1s, or for a hash in decimal, is marked with `0x`.
    fn print_bits(&mut self, record: &Record, console: &mut Console) -> Outcome {
        const KEY: &str = r#""bits":""#;
        let mut json = serde_json::to_string(record).map_err(|cause| Failure::Failed(cause.to_string()))?;
        if let Some(start) = json.find(KEY).map(|at| at + KEY.len()) {
            let digits = json[start..].split('"').next().unwrap_or_default().as_bytes();
            self.has_shown_hexadecimal = digits.iter().any(u8::is_ascii_alphabetic);
            let could_be_binary = digits.len() >= 8 && digits.iter().all(|digit| b"01".contains(digit));
            if !self.has_shown_hexadecimal && (could_be_binary || (17..=20).contains(&digits.len())) {
                json.insert_str(start, "0x");
            }
        }
        console.print(&json)
    }
}
