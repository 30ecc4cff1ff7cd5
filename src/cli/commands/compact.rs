//! `nearkin compact`: rewrites an index as one segment.

use std::path::PathBuf;

use serde_json::json;

use crate::cli::args::WriterArgs;
use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::table::{bytes, counted};

/// Rewrite an index as one segment: as small and as fast as a fresh build
///
/// Nothing of a deleted record is then left in its files. For speed it is never required, because segments merge by
/// themselves. It needs room for a second copy while it runs.
#[derive(clap::Args)]
pub struct Compact {
    /// The index
    index: PathBuf,

    #[command(flatten)]
    writer: WriterArgs,
}

impl Compact {
    pub fn run(self, console: &mut Console) -> Outcome {
        let mut writer = self.writer.write_options(console)?.open(&self.index)?;
        let before = writer.index().bytes();
        writer.compact()?;
        let index = writer.index();
        super::close(writer, console);
        let (count, after) = (index.len(), index.bytes());

        let sentence = format!("compacted {} from {} to {}", counted(count, "record"), bytes(before), bytes(after));
        console.summarise_commit(&sentence, &json!({"count": count, "bytes_before": before, "bytes": after}))
    }
}
