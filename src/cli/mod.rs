//! The `nearkin` command: a thin layer over the library. It is no part of the stable API.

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

use std::ffi::OsString;

use clap::{CommandFactory, Parser};

use crate::cli::args::GlobalArgs;
use crate::cli::commands::Command;
use crate::cli::console::Console;
use crate::cli::logging::InstallLogger;

/// A persistent similarity index: state the recall, get exact distances.
#[derive(Parser)]
#[command(name = "nearkin", version, max_term_width = 100, after_help = EXAMPLES)]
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

/// Runs the command line `arguments`, the first of which names the program, and returns its exit status.
///
/// It takes over the process's signals and panic hook, and may end the process, so it is the last thing to call.
pub fn run(arguments: Vec<OsString>, install_logger: InstallLogger) -> u8 {
    failure::quieten_caught_panics();
    let Cli { command, global } = match Cli::try_parse_from(&arguments) {
        Ok(cli) => cli,
        Err(error) => suggestions::improve(error, &Cli::command(), &arguments).exit(),
    };
    let mut console = Console::new(global.json, global.threads);
    logging::start(global.verbose, &console.messages, install_logger);

    // What a command printed before it failed is still shown.
    let outcome = command.run(&mut console);
    let flushed = console.flush();
    match outcome.and(flushed) {
        Ok(()) => 0,
        Err(failure) => failure.report(),
    }
}
