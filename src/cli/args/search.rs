//! The flags of a query, made from the library's table of options.

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use nearkin::named::{NamedOption, Setter};
use nearkin::{Filter, Index, Search};

use super::{seconds, with};

/// The values stay as clap parsed them until the index is open, because only it can tell the id 7 from "7".
pub struct SearchArgs(ArgMatches);

impl SearchArgs {
    pub fn search(&self, index: &Index) -> nearkin::Result<Search> {
        let mut search = Search::new();
        for option in Search::OPTIONS {
            search = self.apply(option, search, index)?;
        }
        Ok(search)
    }

    /// Each arm asks clap for the type that the same arm of [`flag`] parses.
    fn apply(&self, option: &NamedOption<Search>, search: Search, index: &Index) -> nearkin::Result<Search> {
        let Self(matches) = self;
        let name = option.name;
        Ok(match option.setter {
            Setter::Switch(set) => with(search, matches.get_flag(name).then_some(true), set),
            Setter::Count(set) => with(search, matches.get_one(name).copied(), set),
            Setter::Seed(set) => with(search, matches.get_one(name).copied(), set),
            Setter::Number(set) => with(search, matches.get_one(name).copied(), set),
            Setter::Seconds(set) => with(search, matches.get_one(name).copied(), set),
            Setter::Field(set) => with(search, matches.get_one(name).cloned(), set),
            Setter::Condition(set) => match matches.get_one::<String>(name) {
                Some(expression) => set(search, Filter::parse(expression)?),
                None => search,
            },
            Setter::Ids(set) => match matches.get_many::<String>(name) {
                Some(ids) => set(search, ids.map(|id| index.parse_id(id)).collect::<nearkin::Result<_>>()?),
                None => search,
            },
        })
    }
}

fn flag(option: &NamedOption<Search>) -> Arg {
    let mut flag = Arg::new(option.name).long(option.flag()).short(option.short).help(option.help);
    flag = with(flag, option.group.heading(), Arg::help_heading);
    flag = with(flag, option.conflicts_with, Arg::conflicts_with);

    let flag = match option.setter {
        Setter::Switch(_) => return flag.action(ArgAction::SetTrue),
        Setter::Count(_) => flag.value_parser(value_parser!(usize)),
        Setter::Seed(_) => flag.value_parser(value_parser!(u64)),
        Setter::Number(_) => flag.value_parser(value_parser!(f64)).allow_negative_numbers(true),
        Setter::Seconds(_) => flag.value_parser(seconds),
        Setter::Field(_) => flag,
        Setter::Condition(_) => flag.allow_hyphen_values(true),
        Setter::Ids(_) => flag.action(ArgAction::Append).value_delimiter(','),
    };
    flag.value_name(option.value_name)
}

impl clap::Args for SearchArgs {
    fn augment_args(command: Command) -> Command {
        command.args(Search::OPTIONS.iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for SearchArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = matches.clone();
        Ok(())
    }
}
