//! Flags that are made from the library's tables of options.

use std::marker::PhantomData;
use std::path::Path;

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use nearkin::named::{Named, NamedOption, Setter};
use nearkin::{ENGLISH_STOP_WORDS, Error, Filter, Id, Index, Resources, Result};

use super::{read_lines, seconds, with};

/// The options of the builder `B`, as clap parsed them.
pub struct NamedArgs<B>(ArgMatches, PhantomData<B>);

impl<B: Named> NamedArgs<B> {
    pub fn is_given(&self, name: &str) -> bool {
        self.0.contains_id(name)
    }

    pub fn is_on(&self, switch: &str) -> bool {
        self.0.get_flag(switch)
    }

    /// Ids are those of `index`, because only it can tell 7 from "7".
    pub fn apply_to(&self, builder: B, index: Option<&Index>) -> Result<B> {
        B::OPTIONS.iter().try_fold(builder, |builder, option| self.apply(option, builder, index))
    }

    /// Each arm asks clap for the type that the same arm of [`flag`] parses.
    fn apply(&self, option: &NamedOption<B>, builder: B, index: Option<&Index>) -> Result<B> {
        let (matches, name) = (&self.0, option.name);
        let text = || matches.get_one::<String>(name);
        Ok(match option.setter {
            Setter::Switch(set) => with(builder, self.is_on(name).then_some(true), set),
            Setter::YesOrNo(set) => with(builder, matches.get_one(name).copied(), set),
            Setter::Count(set) | Setter::Size(set) => with(builder, matches.get_one(name).copied(), set),
            Setter::Seed(set) => with(builder, matches.get_one(name).copied(), set),
            Setter::Number(set) => with(builder, matches.get_one(name).copied(), set),
            Setter::Seconds(set) => with(builder, matches.get_one(name).copied(), set),
            Setter::Field(set) | Setter::Fields(set) => with(builder, text().cloned(), set),
            Setter::Words(set) => with(builder, text().map(|source| words(source)).transpose()?, set),
            Setter::Condition(set) => with(builder, text().map(|it| Filter::parse(it)).transpose()?, set),
            Setter::Text(set) => match text() {
                Some(text) => set(builder, text)?,
                None => builder,
            },
            Setter::Ids(set) => {
                let id = |id: &String| index.map_or_else(|| Ok(Id::from(id.as_str())), |index| index.parse_id(id));
                with(builder, matches.get_many(name).map(|ids| ids.map(id).collect()).transpose()?, set)
            }
        })
    }
}

fn flag<B>(option: &NamedOption<B>) -> Arg {
    let mut flag = Arg::new(option.name).long(option.flag()).short(option.short).help(option.help);
    flag = flag.help_heading(option.group.heading());
    flag = with(flag, option.conflicts_with, Arg::conflicts_with);
    let flag = match option.setter {
        Setter::Switch(_) => return flag.action(ArgAction::SetTrue),
        Setter::YesOrNo(_) => flag.value_parser(BoolishValueParser::new()).hide_possible_values(true),
        Setter::Count(_) => flag.value_parser(value_parser!(usize)),
        Setter::Size(_) => flag.value_parser(Resources::parse_size),
        Setter::Seed(_) => flag.value_parser(value_parser!(u64)),
        Setter::Number(_) => flag.value_parser(value_parser!(f64)).allow_negative_numbers(true),
        Setter::Seconds(_) => flag.value_parser(seconds),
        Setter::Text(_) | Setter::Field(_) | Setter::Fields(_) | Setter::Words(_) => flag,
        Setter::Condition(_) => flag.allow_hyphen_values(true),
        Setter::Ids(_) => flag.action(ArgAction::Append).value_delimiter(','),
    };
    flag.value_name(option.value_name)
}

fn words(source: &str) -> Result<Vec<String>> {
    if source.eq_ignore_ascii_case("english") {
        return Ok(ENGLISH_STOP_WORDS.iter().map(ToString::to_string).collect());
    }
    if !Path::new(source).exists() {
        return Err(Error::BadOption(format!(
            "there is no file {source}; give --stop-words english, or a file of words"
        )));
    }
    let mut words = Vec::new();
    read_lines(source.as_ref(), |line| {
        words.extend(line.split_whitespace().map(String::from));
        Ok(())
    })?;
    Ok(words)
}

impl<B: Named> clap::Args for NamedArgs<B> {
    fn augment_args(command: Command) -> Command {
        command.args(B::OPTIONS.iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<B> clap::FromArgMatches for NamedArgs<B> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone(), PhantomData))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = matches.clone();
        Ok(())
    }
}
