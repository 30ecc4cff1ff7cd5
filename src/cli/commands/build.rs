//! `nearkin build`: creates an index from files.

use std::path::PathBuf;

use nearkin::formats::ReadOptions;

use super::add::LoadArgs;
use crate::cli::args::{SettingsArgs, with};
use crate::cli::console::Console;
use crate::cli::failure::Outcome;

/// Create an index from files
///
/// The index appears only when it is whole. If the build fails or is interrupted, the path is left as it was.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nearkin build sift.nk base.npy --metric euclidean")]
pub struct Build {
    /// The folder to create
    index: PathBuf,

    /// Take the place of an index that is already there; its readers are not disturbed
    #[arg(long)]
    replace: bool,

    /// A sample of real queries to fit and calibrate to, as tune does; of the input options only --skip-bad applies
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,

    /// The field of --queries that holds the query, if it is not recognised
    #[arg(long, value_name = "NAME", requires = "queries")]
    queries_field: Option<String>,

    #[command(flatten)]
    load: LoadArgs,

    #[command(flatten)]
    settings: SettingsArgs,
}

impl Build {
    pub fn run(self, console: &mut Console) -> Outcome {
        let options = self.load.writer.write_options(console)?.replace(self.replace);
        let template = self.settings.template()?;
        let reading = self.load.reading(console)?.like(&template);
        let metric = template.settings.chosen_metric();
        let writer = options.build(&self.index, template.settings)?;

        // Queries often come from elsewhere than the records, in another format and under another field.
        let queries = self.queries.map(|path| {
            let options = with(self.load.input.general_options(console), metric, ReadOptions::metric);
            with(options, self.queries_field, ReadOptions::field).read([path])
        });
        self.load.run(&self.index, writer, reading, queries, None, console)
    }
}
