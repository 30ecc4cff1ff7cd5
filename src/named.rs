//! Options described as data, from which the command line, the server and Python each make their own.
//!
//! This module serves Nearkin's own bindings. It is no part of the stable API.

use std::time::Duration;

use crate::error::Result;
use crate::filter::Filter;
use crate::record::Id;

/// A builder whose options can be given by name.
pub trait Named: Sized + 'static {
    /// In the order in which they are applied, which is that of the command line's help.
    const OPTIONS: &'static [NamedOption<Self>];
}

/// One option of the builder `B`.
pub struct NamedOption<B> {
    /// The key in JSON, and the keyword in Python.
    pub name: &'static str,
    /// What `help` calls the value. It is empty for a switch.
    pub value_name: &'static str,
    /// One sentence, with no full stop.
    pub help: &'static str,
    /// Where the command line's help lists it.
    pub group: Group,
    /// The kind of value, and the method that takes it.
    pub setter: Setter<B>,
    /// The flag of one letter, if there is one.
    pub short: Option<char>,
    /// An option that the command line refuses beside this one. The library has its own check for every binding.
    pub conflicts_with: Option<&'static str>,
}

/// A builder's method, by the kind of value that it takes.
///
/// The bindings match on it with no wildcard, so the compiler finds each that must learn to read a new kind.
pub enum Setter<B> {
    /// On or off.
    Switch(fn(B, bool) -> B),
    /// On or off, where to leave it out means neither.
    YesOrNo(fn(B, bool) -> B),
    /// A number of things.
    Count(fn(B, usize) -> B),
    /// Any 64 bits, as a whole number.
    Seed(fn(B, u64) -> B),
    /// A real number.
    Number(fn(B, f64) -> B),
    /// A time, given in seconds.
    Seconds(fn(B, Duration) -> B),
    /// Bytes, or a size such as `512M`.
    Size(fn(B, usize) -> B),
    /// A name that the library parses.
    Text(fn(B, &str) -> Result<B>),
    /// The path of a field.
    Field(fn(B, String) -> B),
    /// One or more of those, with commas between them.
    Fields(fn(B, String) -> B),
    /// A list of words, or `english` for [`ENGLISH_STOP_WORDS`](crate::ENGLISH_STOP_WORDS).
    Words(fn(B, Vec<String>) -> B),
    /// A filter: an expression, or an object.
    Condition(fn(B, Filter) -> B),
    /// A list of ids.
    Ids(fn(B, Vec<Id>) -> B),
}

/// A section of the command line's help.
#[derive(Clone, Copy)]
pub enum Group {
    /// What most queries use.
    General,
    /// What narrows the records that may be hits.
    Filters,
    /// What dictates the work, in place of a recall.
    Ways,
    /// What asks for something other than the nearest records.
    Questions,
    /// How files and tables are read.
    Input,
    /// What is fixed when an index is created.
    Settings,
}

/// What a binding must know of a search to batch it, or to hold it to a server's limits.
pub struct Outline {
    /// The number of hits or draws that must be found, if one was given.
    pub hits_asked: Option<usize>,
    /// Whether every record within a radius is a hit, however many there are.
    pub lists_whole_ball: bool,
    /// Whether the queries of a batch are one group, which cannot be split.
    pub is_group: bool,
    /// The time limit, if one was given.
    pub timeout: Option<Duration>,
}

impl<B> NamedOption<B> {
    pub(crate) const fn new(name: &'static str, setter: Setter<B>) -> Self {
        Self { name, value_name: "", help: "", group: Group::General, setter, short: None, conflicts_with: None }
    }

    pub(crate) const fn value_name(self, value_name: &'static str) -> Self {
        Self { value_name, ..self }
    }

    pub(crate) const fn help(self, help: &'static str) -> Self {
        Self { help, ..self }
    }

    pub(crate) const fn group(self, group: Group) -> Self {
        Self { group, ..self }
    }

    pub(crate) const fn short(self, letter: char) -> Self {
        Self { short: Some(letter), ..self }
    }

    pub(crate) const fn conflicts_with(self, other: &'static str) -> Self {
        Self { conflicts_with: Some(other), ..self }
    }

    /// The name as the command line spells it, without the leading dashes.
    pub fn flag(&self) -> String {
        self.name.replace('_', "-")
    }
}

impl Group {
    /// The general options stand under no heading of their own.
    pub fn heading(self) -> Option<&'static str> {
        match self {
            Self::General => None,
            Self::Filters => Some("Filters"),
            Self::Ways => Some("Classic ways"),
            Self::Questions => Some("Other questions"),
            Self::Input => Some("Input"),
            Self::Settings => Some("Settings"),
        }
    }
}

/// The library's messages name an option in words that suit any binding, as in "the format option". This puts each as
/// `spell` has it, which is given the name and whether it is a switch.
pub fn respell(mut message: String, spell: impl Fn(&str, bool) -> String) -> String {
    fn names<B: Named>() -> impl Iterator<Item = (&'static str, bool)> {
        B::OPTIONS.iter().map(|option| (option.name, matches!(option.setter, Setter::Switch(_))))
    }
    let others = [("replace", true), ("wait", false), ("memory", false), ("against", false), ("on_repeat", false)];
    let all = names::<crate::Search>().chain(names::<crate::Settings>()).chain(others);
    #[cfg(feature = "formats")]
    let all = all.chain(names::<crate::formats::ReadOptions>());
    for (name, is_switch) in all {
        message = message.replace(&format!("the {name} option"), &spell(name, is_switch));
    }
    message
}
