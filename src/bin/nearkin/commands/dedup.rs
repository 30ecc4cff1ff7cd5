//! `nearkin dedup`: drops near-duplicates from files.

use std::path::PathBuf;
use std::time::Instant;

use nearkin::formats::{Extract, ReadOptions};
use nearkin::{Duplicate, Id, Index, Verdict, Verdicts};
use roaring::RoaringTreemap;
use serde::Serialize;

use crate::args::{InputArgs, MemoryArgs, SettingsArgs, with};
use crate::console::Console;
use crate::failure::{Failure, Outcome};
use crate::table::{self, Table, aside, count, counted};

/// Drop near-duplicates from files, naming for each the kept record that it matches
///
/// Of records that match, the first stays. Every match is checked exactly.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  nearkin dedup corpus.jsonl --threshold 0.8 -o kept.jsonl
  nearkin dedup train.jsonl --against test.nk -o clean.jsonl")]
pub struct Dedup {
    /// The files or folders to read; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// Write the kept records here, unchanged and in order: to a file, or for a folder to a new folder
    #[arg(short, long, value_name = "KEPT")]
    output: Option<PathBuf>,

    /// Also drop what this index holds
    #[arg(long, value_name = "INDEX")]
    against: Option<PathBuf>,

    #[command(flatten)]
    memory: MemoryArgs,

    #[command(flatten)]
    settings: SettingsArgs,

    #[command(flatten)]
    input: InputArgs,
}

impl Dedup {
    pub fn run(self, console: &mut Console) -> Outcome {
        let start = Instant::now();
        let against = self.against.map(Index::open).transpose()?;
        let settings = self.settings.settings()?;
        let mut options = with(self.input.options(console), settings.chosen_metric(), ReadOptions::metric);
        let mut dedup = nearkin::Dedup::new(settings).resources(self.memory.resources(console)?);
        if let Some(index) = &against {
            options = options.for_index(index);
            dedup = dedup.against(index);
        }

        let extract = self.output.map(|output| options.extract(&self.inputs, output)).transpose()?;
        let mut reader = extract.as_ref().map_or_else(|| options.read(&self.inputs), Extract::read);
        let mut verdicts =
            dedup.run_with(|sink| reader.add_to(sink)).map_err(|error| Failure::of_input(error, &reader))?;
        if !self.settings.says_what_is_near() {
            console.messages.say("taking a similarity of 0.8 or more for a duplicate; --threshold changes that");
        }

        // With a file still to write, a reader that leaves early is no reason to stop.
        console.outlive_pipe = extract.is_some();
        let Tally { kept, dropped } = print_dropped(&mut verdicts, console)?;
        if let Some(extract) = extract {
            extract.write(&kept)?;
        }

        let summary = format!(
            "kept {} of {}, dropped {}{} in {:.1} s",
            count(kept.len()),
            counted(kept.len() + dropped, "record"),
            count(dropped),
            aside(reader.skipped(), "skipped"),
            start.elapsed().as_secs_f64(),
        );
        console.flush()?;
        console.messages.say(&summary);
        for warning in verdicts.warnings() {
            console.messages.say(&format!("warning: {warning}"));
        }
        Ok(())
    }
}

#[derive(Default)]
struct Tally {
    /// The rows of the input that stay.
    kept: RoaringTreemap,
    /// The number that do not.
    dropped: u64,
}

#[derive(Serialize)]
struct Dropped<'a> {
    id: &'a Id,
    #[serde(flatten)]
    duplicate: &'a Duplicate,
}

fn print_dropped(verdicts: &mut Verdicts, console: &mut Console) -> Outcome<Tally> {
    let mut tally = Tally::default();
    let mut table = Table::new(["id", "duplicate of", "distance", "in"]);
    for verdict in verdicts {
        let Verdict { row, id, duplicate, .. } = &verdict?;
        let Some(duplicate) = duplicate else {
            tally.kept.insert(*row);
            continue;
        };
        tally.dropped += 1;
        if console.json {
            console.print_json(&Dropped { id, duplicate })?;
        } else {
            let place = if duplicate.against { "the index" } else { "" }.to_owned();
            table.row(
                [table::id(id), table::id(&duplicate.duplicate_of), table::distance(duplicate.distance), place],
                console,
            )?;
        }
    }
    table.flush(console)?;
    Ok(tally)
}
