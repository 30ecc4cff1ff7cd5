//! The `--memory` flag of the commands that write.

use nearkin::{Resources, WriteOptions};

use crate::console::Console;
use crate::failure::Outcome;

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

    pub fn write_options(&self, console: &Console) -> Outcome<WriteOptions> {
        Ok(WriteOptions::new().resources(self.resources(console)?))
    }
}
