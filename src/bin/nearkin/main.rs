//! The `nearkin` command: a thin layer over the library.

mod answer;
mod args;
mod commands;
mod console;
mod failure;
mod logging;
mod plot;
mod printable;
mod server;
mod suggestions;
mod table;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::args::GlobalArgs;
use crate::commands::Command;
use crate::console::Console;

/// A persistent similarity index: state the recall, get exact distances.
#[derive(Parser)]
#[command(version, max_term_width = 100, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    #[command(flatten)]
    global: GlobalArgs,
}

const EXAMPLES: &str = "Examples:
  nearkin build docs.nk vectors.npy --metric cosine
  nearkin query docs.nk queries.npy -k 10 --recall 0.95
  nearkin dedup corpus.jsonl -o kept.jsonl";

fn main() -> ExitCode {
    failure::quieten_caught_panics();
    let Cli { command, global } = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => suggestions::improve(error, &Cli::command()).exit(),
    };
    let mut console = Console::new(global.json, global.threads);
    logging::start(global.verbose, &console.messages);

    // What a command printed before it failed is still shown.
    let outcome = command.run(&mut console);
    let flushed = console.flush();
    match outcome.and(flushed) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}
