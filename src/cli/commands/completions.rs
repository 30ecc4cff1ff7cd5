//! `nearkin completions`: prints a shell's completion script.

use clap::{Args, Subcommand};
use clap_complete::Shell;

use super::Command;
use crate::cli::args::GlobalArgs;
use crate::cli::console::Console;
use crate::cli::failure::Outcome;

/// Print a script that completes these commands in a shell
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nearkin completions bash > ~/.local/share/bash-completion/completions/nearkin")]
pub struct Completions {
    /// The shell: bash, zsh, fish, elvish or powershell
    #[arg(ignore_case = true, hide_possible_values = true)]
    shell: Shell,
}

impl Completions {
    pub fn run(self, console: &mut Console) -> Outcome {
        let program = GlobalArgs::augment_args(clap::Command::new("nearkin"));
        let mut command = Command::augment_subcommands(program);

        // The generator panics if it cannot write, as into a closed pipe, so it writes to memory.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "nearkin", &mut script);
        console.print(&String::from_utf8_lossy(&script))
    }
}
