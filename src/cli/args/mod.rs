//! Groups of options that several commands share.

mod filter;
mod input;
mod lines;
mod named;
mod settings;
mod writing;

use std::ops::RangeInclusive;
use std::time::Duration;

pub use filter::FilterArgs;
pub use input::InputArgs;
pub use lines::read_lines;
pub use named::NamedArgs;
pub use settings::SettingsArgs;
pub use writing::{MemoryArgs, WriterArgs};

/// From a microsecond, which no query meets, to eleven days. A deadline much further off could overflow the clock.
const SECONDS: RangeInclusive<f64> = 1e-6..=1e6;

#[derive(clap::Args)]
pub struct GlobalArgs {
    /// Print one JSON object a line instead of a table
    #[arg(long, global = true, display_order = 900)]
    pub json: bool,

    /// Threads to work on [default: every core]
    #[arg(long, global = true, value_name = "N", display_order = 900)]
    pub threads: Option<usize>,

    /// Log what is being done on standard error; -vv gives more detail
    #[arg(short, long, global = true, action = clap::ArgAction::Count, display_order = 900)]
    pub verbose: u8,
}

/// Applies a builder's method if its option was given.
pub fn with<B, T>(builder: B, option: Option<T>, set: impl FnOnce(B, T) -> B) -> B {
    match option {
        Some(value) => set(builder, value),
        None => builder,
    }
}

/// Parses a time limit.
pub fn seconds(text: &str) -> Result<Duration, String> {
    match text.parse() {
        Ok(seconds) if SECONDS.contains(&seconds) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("give a number of seconds above 0, as in 2.5".into()),
    }
}
