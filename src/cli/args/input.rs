//! The flags that say how to read input files.

use nearkin::formats::ReadOptions;

use super::NamedArgs;
use crate::cli::console::Console;
use crate::cli::failure::{Outcome, with_flags};

pub type InputArgs = NamedArgs<ReadOptions>;

impl InputArgs {
    /// Without the flags that describe the inputs, for a file of another kind.
    pub fn general_options(&self, console: &Console) -> ReadOptions {
        let messages = console.messages.clone();
        ReadOptions::new()
            .resources(console.resources())
            .skip_bad(self.is_on("skip_bad"))
            .on_notice(move |notice| messages.say(&with_flags(notice.to_owned())))
    }

    pub fn options(&self, console: &Console) -> Outcome<ReadOptions> {
        Ok(self.apply_to(self.general_options(console), None)?)
    }
}
