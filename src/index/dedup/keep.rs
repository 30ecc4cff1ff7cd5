//! Which of some near records stays: the order in which they get their turns.

use std::fmt;
use std::str::FromStr;

use bytemuck::{Pod, Zeroable};

use crate::error::{Error, Result};
use crate::filter::{DateNotation, Field, Scale};
use crate::job::Job;
use crate::record::{Item, Record};
use crate::storage::{ScratchArray, ScratchStrings, ScratchStringsWriter, ScratchWriter};

/// In the order of their discriminants.
const SCALES: [Scale; 4] = [Scale::Number, Scale::Text, Scale::Date, Scale::Duration];

/// Which of some near records a [`Dedup`](crate::Dedup) keeps. Of two that are equally good, it is the first.
///
/// A field is a path in the payload, which may hold numbers, dates, durations or texts, but only one of these. Dates
/// that are not in ISO 8601 must show whether the day or the month comes first. A record that lacks the field, or has a
/// placeholder such as "unknown" there, is worse than any that has a value.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The one that comes first in the input, written `first`.
    #[default]
    First,
    /// The text with the most characters, or the set with the most elements, written `longest`.
    Longest,
    /// The one with the greatest value in this field, such as the newest, written `max:FIELD`.
    Max(String),
    /// The one with the least, written `min:FIELD`.
    Min(String),
}

impl FromStr for Keep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match (text, text.split_once(':')) {
            ("first", _) => Ok(Self::First),
            ("longest", _) => Ok(Self::Longest),
            (_, Some(("max", field))) if !field.is_empty() => Ok(Self::Max(field.into())),
            (_, Some(("min", field))) if !field.is_empty() => Ok(Self::Min(field.into())),
            _ => Err(Error::BadOption(format!(
                "there is no way to keep {text:?}; choose from first, longest, max:FIELD, min:FIELD"
            ))),
        }
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::First => f.write_str("first"),
            Self::Longest => f.write_str("longest"),
            Self::Max(field) => write!(f, "max:{field}"),
            Self::Min(field) => write!(f, "min:{field}"),
        }
    }
}

/// What a record is ranked by: a key that sorts as the values on its scale do. `None` if it has no value.
pub(super) type Value = Option<(Scale, Vec<u8>)>;

/// A row with the start of its key, which settles nearly every comparison. The better row has the lesser rank.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Rank {
    start: u64,
    lacks_value: u32,
    row: u32,
}

pub(super) struct Ranker<'a> {
    keep: Keep,
    field: Option<Field>,
    /// Each row's scale, by its place in [`SCALES`], and then its key. Nothing for a row that has no value.
    values: ScratchStringsWriter,
    job: &'a Job,
}

/// The rows, best first. `None` if that is their own order.
pub(super) struct Order(Option<ScratchArray<Rank>>);

impl<'a> Ranker<'a> {
    pub fn new(keep: &Keep, job: &'a Job) -> Result<Self> {
        let field = match keep {
            Keep::Max(path) | Keep::Min(path) => Some(Field::parse(path)?),
            Keep::First | Keep::Longest => None,
        };
        Ok(Self { keep: keep.clone(), field, values: ScratchStringsWriter::new(job), job })
    }

    /// That of the row's own field which the value lies in.
    pub fn field_name(&self) -> Option<&str> {
        self.field.as_ref().map(Field::first_name)
    }

    pub fn value_of(&self, record: &Record) -> Result<Value> {
        match &self.field {
            Some(field) => field.sort_key(record.id.as_ref(), record.payload.as_ref()),
            None if self.keep == Keep::First => Ok(None),
            None => Ok(Some((Scale::Number, length(&record.item)?.to_be_bytes().into()))),
        }
    }

    pub fn push(&mut self, value: Value) -> Result<()> {
        match value {
            _ if self.keep == Keep::First => Ok(()),
            Some((scale, key)) => self.values.push(&[&[scale as u8], &key]),
            None => self.values.push(&[]),
        }
    }

    pub fn finish(self) -> Result<Order> {
        let values = self.values.finish()?;
        if values.len() == 0 {
            return Ok(Order(None));
        }
        let keys = keys_on_one_scale(&values, &self.keep, self.job)?;
        let is_greater_better = !matches!(self.keep, Keep::Min(_));

        let mut ranks = ScratchWriter::new(self.job);
        for row in 0..keys.len() {
            let key = keys.get(row);
            let start = u64::from_be_bytes(std::array::from_fn(|place| key.get(place).copied().unwrap_or(0)));
            ranks.push(Rank { start, lacks_value: key.is_empty().into(), row: row as u32 })?;
        }
        let mut ranks = ranks.finish()?;
        ranks.sort_unstable_by(|a, b| {
            let by_key = a.start.cmp(&b.start).then_with(|| keys.get(a.row as usize).cmp(keys.get(b.row as usize)));
            let by_key = if is_greater_better { by_key.reverse() } else { by_key };
            a.lacks_value.cmp(&b.lacks_value).then(by_key).then(a.row.cmp(&b.row))
        });
        Ok(Order(Some(ranks)))
    }
}

/// Each row's key, or nothing where it has a placeholder such as "unknown". It refuses values that have no one order.
fn keys_on_one_scale(values: &ScratchStrings, keep: &Keep, job: &Job) -> Result<ScratchStrings> {
    let all =
        || (0..values.len()).map(|row| values.get(row).split_first().map(|(&tag, key)| (SCALES[tag as usize], key)));
    let texts_with_digits = || {
        let texts = all().flatten().filter(|&(scale, key)| scale == Scale::Text && !is_placeholder(key));
        texts.filter_map(|(_, key)| str::from_utf8(key).ok())
    };
    let notation = DateNotation::of_all(texts_with_digits).map_err(|error| error.about(keep))?;
    let has = |scale: Scale| all().flatten().any(|(own, _)| own == scale);
    let found = [Scale::Date, Scale::Duration, Scale::Number, Scale::Text].into_iter().find(|&scale| has(scale));
    let Some(chosen) = notation.map(|_| Scale::Date).or(found) else {
        return Err(Error::BadOption(format!("no record has a value for {keep}; name a field that they have")));
    };

    let mut keys = ScratchStringsWriter::new(job);
    for value in all() {
        match value {
            Some((scale, key)) if scale == chosen => keys.push(&[key])?,
            Some((Scale::Text, text)) if !is_placeholder(text) => {
                let text = String::from_utf8_lossy(text);
                let key = notation.and_then(|notation| notation.key(&text));
                keys.push(&[&key.ok_or_else(|| mixed(keep, chosen, &format!("the text {text:?}")))?])?;
            }
            // Beside dates, 0 stands for none.
            Some((Scale::Number, key)) if key == Scale::ZERO => keys.push(&[])?,
            Some((Scale::Text, _)) | None => keys.push(&[])?,
            Some((scale, _)) => return Err(mixed(keep, chosen, scale.plural())),
        }
    }
    keys.finish()
}

/// Beside dates or numbers, a text such as "unknown" or "0000-00-00" stands for none.
fn is_placeholder(text: &[u8]) -> bool {
    !text.iter().any(|byte| matches!(byte, b'1'..=b'9'))
}

fn mixed(keep: &Keep, scale: Scale, other: &str) -> Error {
    Error::BadOption(format!(
        "the values for {keep} include {} and {other}, which have no order among each other; write them all in one way",
        scale.plural()
    ))
}

impl Order {
    pub fn is_that_of_input(&self) -> bool {
        self.0.is_none()
    }

    /// The row that has this turn.
    pub fn row(&self, turn: usize) -> u32 {
        self.0.as_ref().map_or(turn as u32, |ranks| ranks[turn].row)
    }
}

fn length(item: &Item) -> Result<usize> {
    match item {
        Item::Text(text) => Ok(text.chars().count()),
        Item::Set(set) => Ok(set.elements().len()),
        Item::Vector(_) | Item::Bits(_) | Item::Flat(_) => Err(Error::BadOption(
            "only texts and sets differ in length; keep the first, or the best by a field with max:FIELD".into(),
        )),
    }
}
