//! `nearkin compact`: rewrites an index as one segment.

use std::path::PathBuf;

use serde_json::json;

use crate::cli::args::WriterArgs;
use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::table::{bytes, counted};

/// Rewrite an index as one segment: as small and as fast as a fresh build
///
/// It is never required, because segments merge by themselves. It needs room for a second copy while it runs.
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
        let before = writer.index().info()?.bytes;
        writer.compact()?;
        let after = writer.index().info()?;
        super::close(writer, console);

        let sentence =
            format!("compacted {} from {} to {}", counted(after.count, "record"), bytes(before), bytes(after.bytes));
        console
            .summarise_commit(&sentence, &json!({"count": after.count, "bytes_before": before, "bytes": after.bytes}))
    }
}
