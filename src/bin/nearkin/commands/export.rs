use std::path::PathBuf;

use nearkin::{Error, Index};

use crate::console::Console;
use crate::failure::{Failure, Outcome};
use crate::table::counted;

/// Print every record as JSON Lines, which build reads back
#[derive(clap::Args)]
pub struct Export {
    /// The index
    index: PathBuf,

    /// Rescue what can be read from a damaged index, and say what cannot
    #[arg(long)]
    salvage: bool,
}

impl Export {
    pub fn run(self, console: &mut Console) -> Outcome {
        if !self.salvage {
            return Index::open(&self.index)?.records().try_for_each(|record| console.print_json(&record?));
        }
        let (mut rescued, mut losses) = (0u64, 0u64);
        for record in Index::salvage(&self.index)? {
            match record {
                Ok(record) => {
                    console.print_json(&record)?;
                    rescued += 1;
                }
                Err(loss) => {
                    console.messages.say(&match loss {
                        Error::Damaged { path, offset, reason, .. } => {
                            format!("{}, byte {offset}: {reason}", path.display())
                        }
                        other => other.to_string(),
                    });
                    losses += 1;
                }
            }
        }
        let summary = format!("rescued {}", counted(rescued, "record"));
        if losses > 0 {
            return Err(Failure::Failed(format!("{summary}, but could not read {}", counted(losses, "part"))));
        }
        console.messages.say(&format!("{summary}; none is missing"));
        Ok(())
    }
}
