//! `nearkin clear`: deletes every record.

use std::path::PathBuf;

use serde_json::json;

use crate::cli::args::WriterArgs;
use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::table::counted;

/// Delete every record, in one commit
///
/// The settings stay. The next record may have another dimension, kind of id and fields.
#[derive(clap::Args)]
pub struct Clear {
    /// The index
    index: PathBuf,
    #[command(flatten)]
    writer: WriterArgs,
}

impl Clear {
    pub fn run(self, console: &mut Console) -> Outcome {
        let mut writer = self.writer.write_options(console)?.open(&self.index)?;
        let deleted = writer.clear()?.deleted;
        super::close(writer, console);
        let sentence = format!("deleted {}; {} holds 0", counted(deleted, "record"), self.index.display());
        console.summarise_commit(&sentence, &json!({"deleted": deleted, "count": 0}))
    }
}
