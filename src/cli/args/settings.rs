//! The flags that fix how an index measures and hashes its items.

use std::path::PathBuf;

use nearkin::named::Group;
use nearkin::{Settings, Template};

use super::NamedArgs;
use crate::cli::failure::Outcome;

#[derive(clap::Args)]
pub struct SettingsArgs {
    /// Start from the settings of this index, or from a file that export --settings wrote
    #[arg(long, value_name = "INDEX|FILE", help_heading = Group::Settings.heading())]
    like: Option<PathBuf>,
    #[command(flatten)]
    own: NamedArgs<Settings>,
}

impl SettingsArgs {
    /// That of `--like`, if any, with the settings that the other flags give.
    pub fn template(&self) -> Outcome<Template> {
        let mut template = self.like.as_ref().map(Template::read).transpose()?.unwrap_or_default();
        template.settings = self.own.apply_to(template.settings, None)?;
        Ok(template)
    }
}
