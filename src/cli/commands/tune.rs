//! `nearkin tune`: fits an index to a sample of real queries.

use std::path::PathBuf;
use std::time::Instant;

use serde_json::json;

use crate::cli::args::{InputArgs, WriterArgs};
use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::table::{aside, count};

/// Keep a sample of real queries in an index, and fit and calibrate it to them
///
/// Queries like the sample then get their recall by measurement, and under dot are answered faster. Give at least 100;
/// up to 10,000 are kept, in place of any earlier sample. Every record is hashed again, in one commit.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nearkin tune passages.nk questions.npy")]
pub struct Tune {
    /// The index
    index: PathBuf,

    /// The files or folders of queries; - is standard input
    #[arg(required_unless_present = "clear", value_name = "QUERIES")]
    queries: Vec<PathBuf>,

    /// Drop the sample instead
    #[arg(long, conflicts_with = "queries")]
    clear: bool,

    #[command(flatten)]
    writer: WriterArgs,

    #[command(flatten)]
    input: InputArgs,
}

impl Tune {
    pub fn run(self, console: &mut Console) -> Outcome {
        let start = Instant::now();
        let mut writer = self.writer.write_options(console)?.open(&self.index)?;
        let mut kept = 0;
        let mut skipped = 0;
        if self.clear {
            writer.clear_tuning()?;
        } else {
            let mut reader = self.input.options(console)?.for_index(&writer.index()).read(&self.queries);
            let mut transaction = writer.transaction()?;
            kept =
                transaction.tune_with(|sink| reader.add_to(sink)).map_err(|error| Failure::of_input(error, &reader))?;
            transaction.commit()?;
            skipped = reader.skipped();
        }
        let index = writer.index();
        super::close(writer, console);

        let path = self.index.display();
        let sentence = if self.clear {
            format!("{path} has no sample of queries")
        } else {
            let seconds = start.elapsed().as_secs_f64();
            format!("tuned {path} to {} queries{} in {seconds:.1} s", count(kept), aside(skipped, "skipped"))
        };
        console.summarise_commit(&sentence, &json!({"tuned_queries": kept, "skipped": skipped, "count": index.len()}))
    }
}
