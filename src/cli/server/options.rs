//! The options in the body of a query, read by the library's table of them.

use std::collections::BTreeMap;

use nearkin::formats::memory::Member;
use nearkin::named::{Named, NamedOption, Setter};
use nearkin::{Filter, Search};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::refusal::Refusal;
use crate::cli::args::seconds;

/// The one option that shapes the answer and not the search, and so is not in the table.
const WORK: &str = "work";

pub struct Options {
    pub search: Search,
    pub reports_work: bool,
    /// The values that took effect, by name. A `Search` cannot be compared, but these can.
    given: BTreeMap<&'static str, Value>,
}

impl Options {
    /// `other_keys` are those of the body that are no options. The message about an unknown key lists them too.
    pub fn read(fields: Vec<Member>, other_keys: &[&str]) -> Result<Self, Refusal> {
        let mut search = Search::new();
        let mut reports_work = false;
        let mut given = BTreeMap::new();
        for (key, value) in fields {
            let value: Value = serde_json::from_str(&value.json()?).map_err(Refusal::unreadable)?;
            if key == WORK {
                reports_work = parse(WORK, &value)?;
                continue;
            }
            // The command line's spelling is taken too.
            let name = key.replace('-', "_");
            let Some(option) = Search::OPTIONS.iter().find(|option| option.name == name) else {
                return Err(unknown(&key, other_keys));
            };
            if is_unset(option, &value) {
                continue;
            }

            search = apply(option, search, &value)?;
            if given.insert(option.name, canonical(option, value)).is_some() {
                return Err(Refusal::unreadable(format_args!("duplicate field `{name}`")));
            }
        }
        Ok(Self { search, reports_work, given })
    }
}

impl PartialEq for Options {
    fn eq(&self, other: &Self) -> bool {
        self.given == other.given && self.reports_work == other.reports_work
    }
}

/// Whether this value is the same as leaving the option out.
fn is_unset(option: &NamedOption<Search>, value: &Value) -> bool {
    if let Setter::Switch(_) = option.setter { *value == false } else { value.is_null() }
}

/// JSON values tell 9 from 9.0, which as real numbers are the same.
fn canonical(option: &NamedOption<Search>, value: Value) -> Value {
    if let Setter::Number(_) | Setter::Seconds(_) = option.setter { value.as_f64().into() } else { value }
}

fn apply(option: &NamedOption<Search>, search: Search, value: &Value) -> Result<Search, Refusal> {
    let name = option.name;
    Ok(match option.setter {
        Setter::Switch(set) | Setter::YesOrNo(set) => set(search, parse(name, value)?),
        Setter::Count(set) | Setter::Size(set) => set(search, parse(name, value)?),
        Setter::Seed(set) => set(search, parse(name, value)?),
        Setter::Number(set) => set(search, parse(name, value)?),
        Setter::Seconds(set) => {
            let number: f64 = parse(name, value)?;
            let time = seconds(&number.to_string()).map_err(|cause| Refusal::unreadable(format!("{name}: {cause}")))?;
            set(search, time)
        }
        Setter::Condition(set) => set(search, filter(name, value)?),
        Setter::Text(set) => set(search, &parse::<String>(name, value)?)?,
        Setter::Field(set) | Setter::Fields(set) => set(search, parse(name, value)?),
        Setter::Words(set) => set(search, parse(name, value)?),
        Setter::Ids(set) => set(search, parse(name, value)?),
    })
}

/// An expression, or an object.
pub fn filter(name: &str, value: &Value) -> Result<Filter, Refusal> {
    let text = if value.is_object() { value.to_string() } else { parse(name, value)? };
    Ok(Filter::parse(&text)?)
}

fn parse<T: DeserializeOwned>(name: &str, value: &Value) -> Result<T, Refusal> {
    T::deserialize(value).map_err(|cause| Refusal::unreadable(format_args!("{name}: {cause}")))
}

fn unknown(key: &str, other_keys: &[&str]) -> Refusal {
    let mut known: Vec<_> = Search::OPTIONS.iter().map(|option| option.name).collect();
    known.push(WORK);
    known.extend(other_keys);
    Refusal::unreadable(format_args!("unknown field `{key}`, expected one of `{}`", known.join("`, `")))
}
