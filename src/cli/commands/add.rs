//! `nearkin add`: adds records from files, as `build` also does.

use std::path::{Path, PathBuf};
use std::time::Instant;

use nearkin::formats::{ReadOptions, Reader};
use nearkin::{Commit, Filter, OnRepeat, Transaction, Writer};
use serde_json::json;

use crate::cli::args::{InputArgs, WriterArgs};
use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::table::{aside, count, counted};

/// Add records from files, in one commit
///
/// A record replaces any of the index that has its id. Records without ids are numbered above every id ever used.
#[derive(clap::Args)]
pub struct Add {
    /// The index
    index: PathBuf,

    /// In the same commit, first delete the records that meet this, as in 'file = "a.md"'
    #[arg(long, value_name = "CONDITION", allow_hyphen_values = true, value_parser = Filter::parse)]
    replacing: Option<Filter>,
    #[command(flatten)]
    load: LoadArgs,
}

impl Add {
    pub fn run(self, console: &mut Console) -> Outcome {
        let writer = self.load.writer.write_options(console)?.open(&self.index)?;
        let reading = self.load.reading(console)?.for_index(&writer.index());
        self.load.run(&self.index, writer, reading, None, self.replacing, console)
    }
}

/// What `build` and `add` share.
#[derive(clap::Args)]
pub struct LoadArgs {
    /// The files or folders to read; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// The id of the first record that has none
    #[arg(long, value_name = "ID")]
    first_id: Option<u64>,
    /// What to do about an id that comes twice in the inputs: refuse, or keep the last record that has it
    #[arg(long, value_name = "refuse|last", default_value = "refuse")]
    on_repeat: OnRepeat,

    #[command(flatten)]
    pub writer: WriterArgs,

    #[command(flatten)]
    pub input: InputArgs,
}

impl LoadArgs {
    pub fn reading(&self, console: &Console) -> Outcome<ReadOptions> {
        Ok(self.input.options(console)?.resources(self.writer.resources(console)))
    }

    /// The `queries` are read first, so that a fault in them shows before the long work.
    pub fn run(
        self,
        path: &Path,
        mut writer: Writer,
        reading: ReadOptions,
        queries: Option<Reader>,
        replacing: Option<Filter>,
        console: &mut Console,
    ) -> Outcome {
        let start = Instant::now();
        let mut reader = reading.read(&self.inputs);
        let mut transaction = writer.transaction()?;
        transaction.on_repeat(self.on_repeat);
        let tuned_queries = queries.map(|queries| tune(&mut transaction, queries)).transpose()?;
        if let Some(filter) = &replacing {
            transaction.delete_where(filter)?;
        }
        if let Some(first) = self.first_id {
            transaction.first_id(first);
        }
        reader.add_to(&mut transaction).map_err(|error| Failure::of_input(error, &reader))?;
        let skipped = reader.skipped();
        // Its snapshot would keep the files that the commit replaces.
        drop((reader, reading));
        let Commit { added, replaced, deleted, .. } = transaction.commit()?;
        let index = writer.index();
        super::close(writer, console);

        let sentence = format!(
            "added {}{}{}{} in {:.1} s; {} holds {}{}{}",
            counted(added, "record"),
            aside(replaced, "replaced"),
            aside(deleted, "deleted"),
            aside(skipped, "skipped"),
            start.elapsed().as_secs_f64(),
            path.display(),
            count(index.len()),
            index.metric().map_or_else(String::new, |metric| format!(", under {metric}")),
            tuned_queries.map_or_else(String::new, |kept| format!(", tuned to {} queries", count(kept))),
        );
        let mut figures = json!({"added": added, "replaced": replaced, "skipped": skipped, "count": index.len()});
        if replacing.is_some() {
            figures["deleted"] = deleted.into();
        }
        if let Some(kept) = tuned_queries {
            figures["tuned_queries"] = kept.into();
        }
        console.summarise_commit(&sentence, &figures)
    }
}

/// A reader's advice names the flags of the inputs, which do not apply to a build's queries.
fn tune(transaction: &mut Transaction, mut queries: Reader) -> Outcome<usize> {
    let reword = |message: String| {
        let message = message.replace("--field", "--queries-field");
        if message.contains("--format") || message.contains("--encoding") {
            return message + " (for queries, only nearkin tune takes that option)";
        }
        message
    };
    transaction.tune_with(|sink| queries.add_to(sink)).map_err(|error| match Failure::of_input(error, &queries) {
        Failure::Failed(message) => Failure::Failed(reword(message)),
        other => other,
    })
}
