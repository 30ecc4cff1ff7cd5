//! The flags that say how to read input files.

use nearkin::formats::{Format, ReadOptions};

use super::with;
use crate::cli::console::Console;
use crate::cli::failure::with_flags;

#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub struct InputArgs {
    /// The field that holds the item, which may be a path such as meta.text or messages[].content; or several,
    /// with commas, that hold a number each or texts to join
    /// [default: vector, embedding, bits, set or text, or the only one that fits]
    #[arg(long, value_name = "NAME")]
    field: Option<String>,

    /// The field that holds the id [default: id]
    #[arg(long, value_name = "NAME")]
    id_field: Option<String>,

    /// The inputs' format, if their names do not tell it: npy, npz, fvecs, bvecs, ivecs, fbin, u8bin, i8bin,
    /// parquet, arrow, safetensors, jsonl, json, csv, tsv, txt, word2vec-binary, hex or fps; lines or files makes each
    /// line, or each file of a folder, one text
    #[arg(long, value_name = "F")]
    pub format: Option<Format>,

    /// The encoding of text that is not UTF-8 or UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,

    /// What starts the fraction of a number in CSV, if its cells do not show that
    #[arg(long, value_name = ".|,")]
    decimal: Option<char>,

    /// Whether the first row of CSV names the columns, if its cells do not show that
    #[arg(
        long,
        value_name = "yes|no",
        value_parser = clap::builder::BoolishValueParser::new(),
        hide_possible_values = true
    )]
    header: Option<bool>,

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
            .on_notice(move |notice| messages.say(&with_flags(notice.to_owned())))
    }

    pub fn options(&self, console: &Console) -> ReadOptions {
        let mut options = self.general_options(console);
        options = with(options, self.field.as_ref(), ReadOptions::field);
        options = with(options, self.id_field.as_ref(), ReadOptions::id_field);
        options = with(options, self.encoding.as_ref(), ReadOptions::encoding);
        options = with(options, self.decimal, ReadOptions::decimal);
        options = with(options, self.header, ReadOptions::header);
        with(options, self.format, ReadOptions::format)
    }
}
