//! What people type for a command or option, where its spelling alone would suggest the wrong one.

use std::ffi::OsString;

use clap::Command;
use clap::error::{ContextKind, ContextValue, Error};

/// What was typed, and the command that was meant.
const COMMANDS: [(&str, &str); 5] =
    [("search", "query"), ("create", "build"), ("insert", "add"), ("remove", "delete"), ("stats", "info")];
/// What was typed, and the option that was meant.
const OPTIONS: [(&str, &str); 8] = [
    ("--filter", "--where"),
    ("--id", "--id-field"),
    ("--column", "--field"),
    ("--port", "--listen"),
    ("--host", "--listen"),
    ("--top", "-k"),
    ("--top-k", "-k"),
    ("--limit", "-k"),
];

/// Puts the right suggestion into clap's error, if the mistake is one of the usual ones.
pub fn improve(mut error: Error, program: &Command, arguments: &[OsString]) -> Error {
    if let Some(meant) = meaning(&error, ContextKind::InvalidSubcommand, &COMMANDS) {
        suggest(&mut error, ContextKind::SuggestedSubcommand, meant);
    }
    if let Some(meant) = meaning(&error, ContextKind::InvalidArg, &OPTIONS)
        && let Some(command) = arguments.iter().skip(1).find_map(|word| program.find_subcommand(word))
        && has_option(command, meant)
    {
        suggest(&mut error, ContextKind::SuggestedArg, meant);
    }
    error
}

fn meaning<'a>(error: &Error, mistake: ContextKind, meanings: &[(&str, &'a str)]) -> Option<&'a str> {
    let typed = error.get(mistake)?.to_string();
    let (_, meant) = meanings.iter().find(|(usual, _)| *usual == typed)?;
    Some(meant)
}

fn has_option(command: &Command, flag: &str) -> bool {
    let name = flag.trim_start_matches('-');
    command.get_arguments().any(|option| option.get_long() == Some(name))
}

fn suggest(error: &mut Error, kind: ContextKind, meant: &str) {
    // Clap's own tip and usage line rest on its guess from the spelling.
    error.remove(ContextKind::Suggested);
    error.remove(ContextKind::Usage);
    error.insert(kind, ContextValue::String(meant.to_owned()));
}
