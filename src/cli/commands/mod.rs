//! One file a command.

mod add;
mod build;
mod clear;
mod compact;
mod completions;
mod count;
mod dedup;
mod delete;
mod eval;
mod export;
mod get;
mod info;
mod merge;
mod pairs;
mod plan;
mod query;
mod serve;
mod tune;
mod update;
mod verify;

use nearkin::formats::Reader;
use nearkin::{Commit, Id, Index, Record, Writer};

use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};

#[derive(clap::Subcommand)]
pub enum Command {
    Build(build::Build),
    Add(add::Add),
    Delete(delete::Delete),
    Clear(clear::Clear),
    Update(update::Update),
    Get(get::Get),
    Count(count::Count),
    Query(query::Query),
    Pairs(pairs::Pairs),
    Dedup(dedup::Dedup),
    Info(info::Info),
    Verify(verify::Verify),
    Compact(compact::Compact),
    Merge(merge::Merge),
    Tune(tune::Tune),
    Export(export::Export),
    Eval(eval::Eval),
    Plan(plan::Plan),
    Serve(serve::Serve),
    Completions(completions::Completions),
}

impl Command {
    pub fn run(self, console: &mut Console) -> Outcome {
        match self {
            Self::Build(command) => command.run(console),
            Self::Add(command) => command.run(console),
            Self::Delete(command) => command.run(console),
            Self::Clear(command) => command.run(console),
            Self::Update(command) => command.run(console),
            Self::Get(command) => command.run(console),
            Self::Count(command) => command.run(console),
            Self::Query(command) => command.run(console),
            Self::Pairs(command) => command.run(console),
            Self::Dedup(command) => command.run(console),
            Self::Info(command) => command.run(console),
            Self::Verify(command) => command.run(console),
            Self::Compact(command) => command.run(console),
            Self::Merge(command) => command.run(console),
            Self::Tune(command) => command.run(console),
            Self::Export(command) => command.run(console),
            Self::Eval(command) => command.run(console),
            Self::Plan(command) => command.run(console),
            Self::Serve(command) => command.run(console),
            Self::Completions(command) => command.run(console),
        }
    }
}

/// Closes a writer that has committed. The command has done its job by now, so a failure to tidy up is only told.
fn close(writer: Writer, console: &Console) {
    match writer.close() {
        Ok(()) | Err(nearkin::Error::Cancelled) => {}
        Err(error) => {
            console.messages.say(&format!("warning: the change is committed, but tidying up failed: {error}"))
        }
    }
}

fn parse_ids(ids: &[String], index: &Index) -> nearkin::Result<Vec<Id>> {
    ids.iter().map(|id| index.parse_id(id)).collect()
}

fn name_absent(commit: &Commit, console: &Console) {
    for id in &commit.absent {
        console.messages.say(&format!("no record has the id {id}"));
    }
}

/// Up to `most` records, each after its row.
fn read_some(reader: &mut Reader, most: usize) -> Outcome<Vec<(u64, Record)>> {
    let mut records = Vec::new();
    while records.len() < most
        && let Some(record) = reader.next()
    {
        let record = record.map_err(|error| Failure::of_input(error, reader))?;
        records.push((reader.rows() - 1, record));
    }
    Ok(records)
}
