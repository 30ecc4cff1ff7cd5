//! Which of some near records stays: the order in which they get their turns.

use std::fmt;
use std::str::FromStr;

use bytemuck::{Pod, Zeroable};

use crate::error::{Error, Result, ensure_option};
use crate::filter::{Field, Scale};
use crate::job::Job;
use crate::record::{Item, Record};
use crate::storage::{ScratchArray, ScratchWriter};

/// The bytes of a value that count. They hold any number or date.
const KEY_BYTES: usize = 27;

/// Which of some near records a [`Dedup`](crate::Dedup) keeps. Of two that are equally good, it is the first.
///
/// A field is a path in the payload, which may hold numbers or ISO 8601 dates. Other strings are compared by their
/// first 27 bytes. A record that lacks the field is worse than any that has it.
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

/// The better record has the lesser rank.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Rank {
    /// A [`Rank::kind_of`], or [`Rank::NO_VALUE`].
    kind: u8,
    key: [u8; KEY_BYTES],
    row: u32,
}

impl Rank {
    const NO_VALUE: u8 = u8::MAX;

    /// Where kinds are mixed, the later ones are mostly placeholders: 0 for a date, and "unknown" for either.
    fn kind_of(scale: Scale) -> u8 {
        match scale {
            Scale::Date => 0,
            Scale::Number => 1,
            Scale::Text => 2,
        }
    }

    fn new(scale: Scale, value: &[u8], is_greater_better: bool, row: u32) -> Self {
        let mut key = [0; KEY_BYTES];
        let len = value.len().min(KEY_BYTES);
        key[..len].copy_from_slice(&value[..len]);
        Self { kind: Self::kind_of(scale), key: if is_greater_better { key.map(|byte| !byte) } else { key }, row }
    }
}

pub(super) struct Ranker {
    keep: Keep,
    field: Option<Field>,
    ranks: ScratchWriter<Rank>,
}

/// The rows, best first.
pub(super) struct Order {
    /// `None` if that is their own order.
    ranks: Option<ScratchArray<Rank>>,
    pub warnings: Vec<String>,
}

impl Ranker {
    pub fn new(keep: &Keep, job: &Job) -> Result<Self> {
        let field = match keep {
            Keep::Max(path) | Keep::Min(path) => Some(Field::parse(path)?),
            Keep::First | Keep::Longest => None,
        };
        Ok(Self { keep: keep.clone(), field, ranks: ScratchWriter::new(job) })
    }

    /// The rank that this record would have as the next row, if rows need one.
    pub fn rank(&self, record: &Record) -> Result<Option<Rank>> {
        let row = self.ranks.len() as u32;
        if self.keep == Keep::Longest {
            return Ok(Some(Rank::new(Scale::Number, &length(&record.item)?.to_be_bytes(), true, row)));
        }
        let Some(field) = &self.field else { return Ok(None) };
        Ok(Some(match field.sort_key(record.id.as_ref(), record.payload.as_ref())? {
            Some((scale, key)) => Rank::new(scale, &key, matches!(self.keep, Keep::Max(_)), row),
            None => Rank { kind: Rank::NO_VALUE, key: [0; KEY_BYTES], row },
        }))
    }

    pub fn push(&mut self, rank: Option<Rank>) -> Result<()> {
        self.ranks.extend(rank.as_slice())
    }

    pub fn finish(self) -> Result<Order> {
        if self.ranks.len() == 0 {
            return Ok(Order { ranks: None, warnings: Vec::new() });
        }
        let mut ranks = self.ranks.finish()?;
        ranks.sort_unstable();

        let keep = self.keep;
        let count =
            |kind: u8| ranks.partition_point(|rank| rank.kind <= kind) - ranks.partition_point(|rank| rank.kind < kind);
        let lacking = count(Rank::NO_VALUE);
        ensure_option!(lacking < ranks.len(), "no record has a value for {keep}; name a field that they have");

        let mut warnings = Vec::new();
        if lacking > 0 {
            warnings.push(format!("{lacking} of the records have no value for {keep}, and count as the worst"));
        }
        let [numbers, texts, dates] =
            [Scale::Number, Scale::Text, Scale::Date].map(|scale| count(Rank::kind_of(scale)));
        if numbers.max(texts).max(dates) + lacking < ranks.len() {
            warnings.push(format!(
                "the values for {keep} are {dates} dates, {numbers} numbers and {texts} texts; \
                 each kind counts as better than the next"
            ));
        } else if texts > 0 {
            warnings.push(format!("the values for {keep} are no numbers or ISO 8601 dates, and are compared as texts"));
        }
        Ok(Order { ranks: Some(ranks), warnings })
    }
}

impl Order {
    pub fn is_that_of_input(&self) -> bool {
        self.ranks.is_none()
    }

    /// The row that has this turn.
    pub fn row(&self, turn: usize) -> u32 {
        self.ranks.as_ref().map_or(turn as u32, |ranks| ranks[turn].row)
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
