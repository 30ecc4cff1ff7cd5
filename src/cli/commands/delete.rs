//! `nearkin delete`: deletes records by id or by a filter.

use std::path::PathBuf;

use serde_json::json;

use crate::cli::args::{FilterArgs, WriterArgs};
use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::table::{count, counted};

/// Delete records, by id or by a filter, in one commit
#[derive(clap::Args)]
#[command(override_usage = "nearkin delete [OPTIONS] <INDEX> <ID>...\n       \
                            nearkin delete [OPTIONS] <INDEX> --where <CONDITION>")]
pub struct Delete {
    /// The index
    index: PathBuf,

    /// The ids to delete; one that is absent is named, and changes nothing
    #[arg(
        required_unless_present = "where",
        conflicts_with = "where",
        value_name = "ID",
        allow_negative_numbers = true
    )]
    ids: Vec<String>,

    #[command(flatten)]
    filter: FilterArgs,

    #[command(flatten)]
    writer: WriterArgs,
}

impl Delete {
    pub fn run(self, console: &mut Console) -> Outcome {
        let filter = self.filter.filter()?;
        let mut writer = self.writer.write_options(console)?.open(&self.index)?;
        let ids = super::parse_ids(&self.ids, &writer.index())?;
        let commit = match filter {
            Some(filter) => writer.delete_where(&filter)?,
            None => writer.delete(ids)?,
        };
        let left = writer.index().len();
        super::close(writer, console);

        super::name_absent(&commit, console);
        let sentence =
            format!("deleted {}; {} holds {}", counted(commit.deleted, "record"), self.index.display(), count(left));
        console.summarise_commit(&sentence, &json!({"deleted": commit.deleted, "absent": commit.absent, "count": left}))
    }
}
