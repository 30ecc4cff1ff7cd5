//! `nearkin verify`: checks an index against its checksums.

use std::path::PathBuf;

use nearkin::Index;
use serde_json::json;

use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::table::{bytes, counted};

/// Check every byte of an index against its checksum
#[derive(clap::Args)]
pub struct Verify {
    /// The index
    index: PathBuf,
}

impl Verify {
    pub fn run(self, console: &mut Console) -> Outcome {
        let found = Index::verify(&self.index, &console.resources())?;
        let problems: Vec<String> = found.problems.iter().map(ToString::to_string).collect();
        let report =
            json!({"ok": problems.is_empty(), "files": found.files, "bytes": found.bytes, "problems": problems});
        if problems.is_empty() {
            let files = counted(found.files, "file");
            let sentence = format!("{} is sound: {files}, {}", self.index.display(), bytes(found.bytes));
            return console.summarise(&sentence, &report);
        }
        if console.json {
            console.print_json(&report)?;
        }
        Err(Failure::Failed(problems.join(". ")))
    }
}
