//! `nearkin merge`: takes in the records of other indexes.

use std::path::PathBuf;

use nearkin::{Commit, Index, Settings};
use serde_json::json;

use crate::cli::args::WriterArgs;
use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::table::{aside, count, counted};

/// Take in the records of other indexes, in one commit and without hashing them again
///
/// Of records with the same id the last wins. The other indexes are left as they are.
#[derive(clap::Args)]
#[command(after_help = "Example:
  nearkin build a.nk first.npy
  nearkin build b.nk second.npy --first-id 1000000
  nearkin merge all.nk a.nk b.nk")]
pub struct Merge {
    /// The index to merge into; it is created if need be
    index: PathBuf,

    /// The indexes to take records from
    #[arg(required = true, value_name = "OTHER")]
    others: Vec<PathBuf>,

    /// Start afresh, in place of the index that is there
    #[arg(long)]
    replace: bool,

    #[command(flatten)]
    writer: WriterArgs,
}

impl Merge {
    pub fn run(self, console: &mut Console) -> Outcome {
        let others = self.others.iter().map(Index::open).collect::<nearkin::Result<Vec<_>>>()?;
        let options = self.writer.write_options(console)?.replace(self.replace);
        let mut writer = options.open_or_build(&self.index, Settings::default())?;
        let Commit { added, replaced, .. } = writer.merge(&others)?;
        let total = writer.index().len();
        super::close(writer, console);

        let name = self.index.display();
        let aside = aside(replaced, "replaced");
        let sentence = format!("merged {}{aside}; {name} holds {}", counted(added, "record"), count(total));
        console.summarise_commit(&sentence, &json!({"added": added, "replaced": replaced, "count": total}))
    }
}
