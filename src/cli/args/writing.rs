//! The flags of the commands that write: `--memory`, and for an index `--wait`.

use std::time::Duration;

use nearkin::{Resources, WriteOptions};

use crate::cli::console::Console;
use crate::cli::failure::Outcome;

#[derive(clap::Args)]
pub struct MemoryArgs {
    /// The heap to stay under; what does not fit is sorted on disk
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = Resources::parse_size)]
    memory: usize,
}

impl MemoryArgs {
    /// For work that writes files, and so must clear up after Ctrl-C.
    pub fn resources(&self, console: &Console) -> Outcome<Resources> {
        console.catch_interrupts()?;
        Ok(console.resources().memory(self.memory))
    }
}

#[derive(clap::Args)]
pub struct WriterArgs {
    #[command(flatten)]
    memory: MemoryArgs,

    /// How long to wait for another writer of the index to finish
    #[arg(long, value_name = "SECONDS", default_value = "0", value_parser = seconds_to_wait)]
    wait: Duration,
}

impl WriterArgs {
    /// For reading the inputs of a write.
    pub fn resources(&self, console: &Console) -> Resources {
        console.resources().memory(self.memory.memory)
    }

    pub fn write_options(&self, console: &Console) -> Outcome<WriteOptions> {
        Ok(WriteOptions::new().resources(self.memory.resources(console)?).wait(self.wait))
    }
}

/// `inf` is for ever.
fn seconds_to_wait(text: &str) -> Result<Duration, String> {
    match text.parse() {
        Ok(seconds) if seconds >= 0.0 => Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)),
        _ => Err("give a number of seconds, as in 2.5".into()),
    }
}
