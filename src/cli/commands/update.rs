//! `nearkin update`: patches payloads.

use std::path::PathBuf;

use nearkin::Payload;
use serde_json::json;

use crate::cli::args::{FilterArgs, WriterArgs};
use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::table::counted;

/// Patch the payloads of records, by id or by a filter, in one commit
#[derive(clap::Args)]
#[command(override_usage = "nearkin update [OPTIONS] <INDEX> <ID>... --set <JSON>\n       \
                            nearkin update [OPTIONS] <INDEX> --where <CONDITION> --set <JSON>")]
pub struct Update {
    /// The index
    index: PathBuf,

    /// The ids to update; one that is absent is named, and changes nothing
    #[arg(
        required_unless_present = "where",
        conflicts_with = "where",
        value_name = "ID",
        allow_negative_numbers = true
    )]
    ids: Vec<String>,

    #[command(flatten)]
    filter: FilterArgs,

    /// A JSON merge patch: its objects are merged in, a null removes a field, and any other value replaces one
    #[arg(long, value_name = "JSON", value_parser = Payload::parse)]
    set: Payload,

    #[command(flatten)]
    writer: WriterArgs,
}

impl Update {
    pub fn run(self, console: &mut Console) -> Outcome {
        let filter = self.filter.filter()?;
        let mut writer = self.writer.write_options(console)?.open(&self.index)?;
        let ids = super::parse_ids(&self.ids, &writer.index())?;
        let commit = match filter {
            Some(filter) => writer.update_where(&filter, &self.set)?,
            None => writer.update(ids, &self.set)?,
        };
        super::close(writer, console);

        super::name_absent(&commit, console);
        let sentence = format!("updated {} in {}", counted(commit.updated, "record"), self.index.display());
        let mut summary = json!({"updated": commit.updated});
        if !commit.absent.is_empty() {
            summary["absent"] = json!(commit.absent);
        }
        console.summarise_commit(&sentence, &summary)
    }
}
