use nearkin::{Resources, WriteOptions};

use crate::console::Console;
use crate::failure::Outcome;

#[derive(clap::Args)]
pub struct MemoryArgs {
    /// The heap to stay under; what does not fit is sorted on disk
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = parse_size)]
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

pub fn parse_size(text: &str) -> Result<usize, &'static str> {
    let text = text.to_ascii_uppercase();
    let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len()));
    let power = ["", "K", "M", "G", "T"].iter().position(|&prefix| unit.trim_end_matches(['I', 'B']) == prefix);
    let size = number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024f64.powi(power as i32));
    size.filter(|&size| size > 0.0).map(|size| size as usize).ok_or("give a size such as 512M or 2G")
}
