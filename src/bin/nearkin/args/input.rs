//! The flags that say how to read input files.

use nearkin::formats::{Format, ReadOptions};

use super::with;
use crate::console::Console;

#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub struct InputArgs {
    /// The field that holds the item, or several, with commas, that hold a number each
    /// [default: vector, embedding, bits, set or text, or the only one that fits]
    #[arg(long, value_name = "NAME")]
    field: Option<String>,

    /// The field that holds the id [default: id]
    #[arg(long, value_name = "NAME")]
    id_field: Option<String>,

    /// The inputs' format, if their names do not tell it: npy, npz, fvecs, bvecs, ivecs, fbin, u8bin, i8bin,
    /// parquet, jsonl, json, csv, tsv, txt, hex or fps
    #[arg(long, value_name = "F")]
    pub format: Option<Format>,

    /// The encoding of text that is not UTF-8 or UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,

    /// Leave out bad records, and name them, instead of stopping at the first
    #[arg(long)]
    skip_bad: bool,
}

impl InputArgs {
    /// Without the flags that describe the inputs, for a file of another kind.
    pub fn general_options(&self, console: &Console) -> ReadOptions {
        let messages = console.messages.clone();
        ReadOptions::new()
            .resources(console.resources())
            .skip_bad(self.skip_bad)
            .on_notice(move |notice| messages.say(notice))
    }

    pub fn options(&self, console: &Console) -> ReadOptions {
        let mut options = self.general_options(console);
        options = with(options, self.field.as_ref(), ReadOptions::field);
        options = with(options, self.id_field.as_ref(), ReadOptions::id_field);
        options = with(options, self.encoding.as_ref(), ReadOptions::encoding);
        with(options, self.format, ReadOptions::format)
    }
}
