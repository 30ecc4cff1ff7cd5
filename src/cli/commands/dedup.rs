//! `nearkin dedup`: drops near-duplicates from files.

use std::borrow::Cow;
use std::path::PathBuf;
use std::time::Instant;

use nearkin::formats::{Extract, Origins};
use nearkin::{Duplicate, Id, Index, Keep, Verdict, Verdicts};
use roaring::RoaringTreemap;
use serde::Serialize;

use crate::cli::args::{InputArgs, MemoryArgs, SettingsArgs, with};
use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::table::{self, Table, aside, count, counted};

/// Drop near-duplicates from files, naming for each the kept record that it matches
///
/// A record is dropped only for a kept one within the threshold. Every match is checked exactly.
/// Vectors and bits need a --threshold or a --radius.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  nearkin dedup corpus.jsonl --threshold 0.8 -o kept.jsonl
  nearkin dedup shards/ --keep max:date -o kept/
  nearkin dedup train.jsonl --against test.nk --containment 0.8 -o clean.jsonl")]
pub struct Dedup {
    /// The files or folders to read; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// Write the kept records here, unchanged and in order: to a file, or to a FOLDER/ with a kept
    /// file for each input file
    #[arg(short, long, value_name = "KEPT")]
    output: Option<PathBuf>,

    /// Which of some near records stays: first, longest, max:FIELD or min:FIELD
    #[arg(long, value_name = "WHICH", default_value = "first")]
    keep: Keep,

    /// Also drop what this index holds
    #[arg(long, value_name = "INDEX")]
    against: Option<PathBuf>,

    /// Drop only the records that hold this share of the shingles of one in that index, however long they are
    #[arg(long, value_name = "SHARE", requires = "against", allow_negative_numbers = true)]
    containment: Option<f64>,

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
        let template = self.settings.template()?;
        let resources = self.memory.resources(console)?;
        let mut options = self.input.options(console)?.resources(resources.clone()).like(&template);
        let settings = template.settings;
        let mut dedup = nearkin::Dedup::new(settings).keep(self.keep).resources(resources);
        dedup = with(dedup, self.containment, nearkin::Dedup::containment);
        if let Some(index) = &against {
            options = options.for_index(index);
            dedup = dedup.against(index);
        }

        let extract = self.output.map(|output| options.extract(&self.inputs, output)).transpose()?;
        let mut reader = extract.as_ref().map_or_else(|| options.read(&self.inputs), Extract::read);
        let mut verdicts =
            dedup.run_with(|sink| reader.add_to(sink)).map_err(|error| Failure::of_input(error, &reader))?;
        // With a file still to write, a reader that leaves early is no reason to stop.
        console.outlive_pipe = extract.is_some();
        let kept = print_dropped(&mut verdicts, reader.origins(), console)?;
        // A row may go only once its report is out.
        console.flush()?;
        if let Some(extract) = extract {
            extract.write(&kept)?;
        }

        let summary = verdicts.summary();
        let headline = format!(
            "kept {} of {}, dropped {}{} in {:.1} s",
            count(summary.kept),
            counted(summary.records, "record"),
            count(summary.records - summary.kept),
            aside(reader.skipped(), "skipped"),
            start.elapsed().as_secs_f64(),
        );
        console.messages.say(&headline);
        if summary.kept < summary.records {
            for line in summary.to_string().lines() {
                console.messages.say(line);
            }
        }
        for warning in verdicts.warnings() {
            console.messages.say(&format!("warning: {warning}"));
        }
        Ok(())
    }
}

/// Where a record lies is given only if there are several files.
#[derive(Serialize)]
struct Dropped<'a> {
    id: &'a Id,
    #[serde(flatten)]
    duplicate: &'a Duplicate,
    #[serde(flatten)]
    place: Option<Place<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    kept: Option<Place<'a>>,
}

#[derive(Serialize)]
struct Place<'a> {
    file: Cow<'a, str>,
    row: u64,
}

impl<'a> Place<'a> {
    fn of(row: Option<u64>, origins: Option<&'a Origins>) -> Option<Self> {
        let (file, row) = origins?.locate(row?)?;
        Some(Self { file: file.to_string_lossy(), row })
    }

    fn cell(place: Option<Self>) -> String {
        place.map_or_else(String::new, |Self { file, row }| format!("{file}, row {row}"))
    }
}

/// Returns the rows of the input that stay.
fn print_dropped(verdicts: &mut Verdicts, origins: Option<Origins>, console: &mut Console) -> Outcome<RoaringTreemap> {
    let mut kept_rows = RoaringTreemap::new();
    let mut table = Table::new(["id", "from", "duplicate of", "distance", "in"]);
    for verdict in verdicts {
        let Verdict { row, id, duplicate, .. } = &verdict?;
        let Some(duplicate) = duplicate else {
            kept_rows.insert(*row);
            continue;
        };
        let place = Place::of(Some(*row), origins.as_ref());
        let kept = Place::of(duplicate.row, origins.as_ref());
        if console.json {
            console.print_json(&Dropped { id, duplicate, place, kept })?;
            continue;
        }
        let of_match = if duplicate.against { "the index".to_owned() } else { Place::cell(kept) };
        let distance = table::distance(duplicate.distance);
        table.row(
            [table::id(id), Place::cell(place), table::id(&duplicate.duplicate_of), distance, of_match],
            console,
        )?;
    }
    table.flush(console)?;
    Ok(kept_rows)
}
