//! `nearkin delete`: deletes records by id.

use std::path::PathBuf;

use serde_json::json;

use crate::args::MemoryArgs;
use crate::console::Console;
use crate::failure::Outcome;
use crate::table::{count, counted};

/// Delete records by id, in one commit
#[derive(clap::Args)]
pub struct Delete {
    /// The index
    index: PathBuf,

    /// The ids to delete; one that is absent is named, and changes nothing
    #[arg(required = true, value_name = "ID", allow_negative_numbers = true)]
    ids: Vec<String>,

    #[command(flatten)]
    memory: MemoryArgs,
}

impl Delete {
    pub fn run(self, console: &mut Console) -> Outcome {
        let mut writer = self.memory.write_options(console)?.open(&self.index)?;
        let ids = self.ids.iter().map(|id| writer.index().parse_id(id)).collect::<Result<Vec<_>, _>>()?;
        let commit = writer.delete(ids)?;
        let left = writer.index().len();
        super::close(writer, console);

        for id in &commit.absent {
            console.messages.say(&format!("no record has the id {id}"));
        }
        let sentence =
            format!("deleted {}; {} holds {}", counted(commit.deleted, "record"), self.index.display(), count(left));
        console.summarise(&sentence, &json!({"deleted": commit.deleted, "absent": commit.absent, "count": left}))
    }
}
