//! The one way in which a value becomes an id or an item.

use super::{Content, Value, Wanted, cell};
use crate::error::{Error, Result, ensure_record};
use crate::formats::read::lines::utf8;
use crate::limits;
use crate::record::members::unquoted;
use crate::record::{Bits, Element, Id, Item, ItemKind};

/// A double holds every whole number below this, so one that is whole has lost no digit.
const LEAST_ROUNDED: f64 = (1u64 << 53) as f64;

impl Value<'_> {
    /// The id that it stands for. A whole float is that integer, as pandas makes floats of a column with a gap.
    pub fn id(&self) -> Result<Id> {
        let number = match self {
            Self::Text(text) => return Ok(text.as_ref().into()),
            Self::Integer(number) => u64::try_from(*number).ok(),
            Self::Octet(number) => Some((*number).into()),
            Self::Digits(digits) => cell::integer(digits),
            Self::Float64(number) if number.fract() == 0.0 && (0.0..LEAST_ROUNDED).contains(number) => {
                Some(*number as u64)
            }
            _ => None,
        };
        number.map(Id::Integer).or_else(|| self.string().map(Id::String)).ok_or_else(|| {
            let unfit = self.is_not("a whole number from 0 to 2^64 - 1 or a string; make the ids strings");
            Error::BadRecord(format!("the id {unfit}"))
        })
    }

    /// The item that it stands for by itself, as the query of one search does.
    pub fn into_item(self, wanted: Wanted) -> Result<Item> {
        let kind = self.content().kind_to_read(wanted);
        self.item(kind, wanted.dimension)
    }

    /// `dimension` is that of the index, if it is known.
    pub(super) fn item(self, kind: ItemKind, dimension: Option<usize>) -> Result<Item> {
        match (kind, self) {
            (_, Self::Item(item)) => Ok(item),
            (ItemKind::Vector, value) => value.numbers().map(Item::Vector),
            (ItemKind::Bits, value) => value.bits(dimension).map(Item::Bits),
            (ItemKind::Set, value) => value.set(),
            (ItemKind::Text, Self::Text(text) | Self::Cell(text, _)) => Ok(text.into_owned().into()),
            (ItemKind::Text, Self::Bytes(bytes)) => utf8(&bytes).map(Item::from),
            (ItemKind::Text, value) => value.string().map(Item::Text).ok_or_else(|| value.is_not("one text")),
        }
    }

    /// What JSON writes as a string.
    fn string(&self) -> Option<String> {
        Some(unquoted(&self.json().ok()?)?.into_owned())
    }

    /// As one coordinate, which is NaN if it is missing.
    #[inline]
    pub(super) fn number(&self) -> Result<f32> {
        match self {
            Self::Cell(text, notation) => cell::number(text, *notation),
            Self::Float32(number) => Ok(*number),
            Self::Float64(number) => Ok(*number as f32),
            Self::Octet(number) => Ok((*number).into()),
            // The narrow conversion is one instruction, and the wide one a call.
            Self::Integer(number) => Ok(i64::try_from(*number).map_or_else(|_| *number as f32, |narrow| narrow as f32)),
            Self::Digits(digits) => digits.parse().map_err(|_| self.is_not("a number")),
            Self::Bool(flag) => Ok((*flag).into()),
            Self::Null => Ok(f32::NAN),
            _ => Err(self.is_not("a number")),
        }
    }

    pub(super) fn numbers(self) -> Result<Vec<f32>> {
        let most = limits::DIMENSION;
        match self {
            Self::Floats32(numbers) => Ok(numbers),
            Self::Floats64(numbers) => Ok(numbers.into_iter().map(|number| number as f32).collect()),
            Self::Octets(numbers) => Ok(numbers.into_iter().map(f32::from).collect()),
            Self::Flags(flags) => Ok(flags.into_iter().map(|flag| f32::from(flag != 0)).collect()),
            Self::Cell(text, notation) => cell::numbers(&text, notation),
            Self::Sparse(width, entries) => {
                ensure_record!(
                    width <= most as u64,
                    "it has {width} columns, over the limit of {most}; under jaccard any number will do"
                );
                let mut dense = vec![0.0; width as usize];
                // As in SciPy, entries with the same column add up.
                for (column, number) in entries.into_iter().filter(|&(column, _)| column < width) {
                    dense[column as usize] += number;
                }
                Ok(dense)
            }
            Self::Json(ref json) if json.starts_with('[') => {
                // Nearly every list is of plain numbers, which need no values made of them.
                let parts = json[1..json.len() - 1].split(',').take(most + 1);
                match parts.map(|part| part.trim_ascii().parse()).collect() {
                    Ok(numbers) => Ok(numbers),
                    Err(_) => self.opened()?.numbers(),
                }
            }
            Self::List(mut rows) if rows.len() == 1 && rows[0].content().is_list_of_numbers() => {
                rows.swap_remove(0).numbers()
            }
            Self::List(ref values) if self.content() != Content::Rows => in_columns(values.iter().map(Self::number)),
            Self::List(rows) => Err(Error::BadRecord(format!(
                "a matrix of {} rows is not one item; for several queries, use search_batch",
                rows.len()
            ))),
            Self::Json(_) | Self::Object(_) => Err(self.is_not("an item; from pandas, save with orient=\"records\"")),
            Self::Float32(_) | Self::Float64(_) | Self::Integer(_) => {
                Err(self.is_not("a list of numbers; as an input, a single vector needs a list around it"))
            }
            _ => Err(self.is_not("a list of numbers")),
        }
    }

    fn bits(self, dimension: Option<usize>) -> Result<Bits> {
        match self {
            Self::Flags(flags) => Ok(flags.into_iter().map(|flag| flag != 0).collect()),
            Self::Octets(ref bytes) if dimension == Some(bytes.len()) => zeros_and_ones(&self.numbers()?),
            Self::Bytes(bytes) | Self::Octets(bytes) => Ok(Bits::from_bytes(bytes)),
            Self::Text(ref text) | Self::Cell(ref text, _) if !self.content().is_list_of_numbers() => {
                Bits::parse(text.trim(), dimension)
            }
            Self::Integer(_) | Self::Digits(_) => Bits::from_decimal(&self.json()?)
                .ok_or_else(|| self.is_not("a hash of 64 bits; give a larger one as bytes, or in hexadecimal")),
            _ => zeros_and_ones(&self.numbers()?),
        }
    }

    fn set(self) -> Result<Item> {
        match self.opened()? {
            Self::Sparse(_, entries) => Ok(Item::set(entries.iter().filter(|entry| entry.1 != 0.0).map(|it| it.0))),
            Self::Octets(bytes) => Ok(Item::set(bytes.into_iter().map(u32::from))),
            Self::Cell(text, _) => super::json::parse(&cell::as_json_list(&text))?.set(),
            Self::List(values) | Self::Set(values) => {
                values.into_iter().map(Self::element).collect::<Result<_>>().map(Item::Set)
            }
            other => Err(other.is_not("a list of integers and strings")),
        }
    }

    fn element(self) -> Result<Element> {
        let element = match self {
            Self::Text(text) => return Ok(text.into_owned().into()),
            Self::Integer(number) => Some(number.into()),
            Self::Octet(number) => Some(u32::from(number).into()),
            Self::Digits(ref digits) => digits.parse().ok().map(Element::Integer),
            _ => self.string().map(Element::String),
        };
        element.ok_or_else(|| self.is_not("an integer or a string, as an element must be"))
    }

    /// Adds what it gives to a text that is made of several: nothing if it is null, and each element of a list.
    pub(super) fn add_lines(self, lines: &mut Vec<String>) -> Result<()> {
        match self.opened()? {
            Self::Null => {}
            Self::List(values) => values.into_iter().try_for_each(|value| value.add_lines(lines))?,
            Self::Text(text) | Self::Cell(text, _) => lines.push(text.into_owned()),
            Self::Bytes(bytes) => lines.push(utf8(&bytes)?.to_owned()),
            other => {
                lines.push(other.as_name().ok_or_else(|| other.is_not("a text; name the field within it that is"))?)
            }
        }
        Ok(())
    }
}

/// Gathers the coordinates of a vector, naming the column of one that is at fault.
pub fn in_columns(numbers: impl Iterator<Item = Result<f32>>) -> Result<Vec<f32>> {
    let placed =
        |(column, number): (usize, Result<f32>)| number.map_err(|it| it.about(format_args!("column {column}")));
    numbers.enumerate().map(placed).collect()
}

/// Bits that are given as one number each.
pub fn zeros_and_ones(values: &[f32]) -> Result<Bits> {
    let bit = |(column, &value): (usize, &f32)| {
        ensure_record!(
            value == 0.0 || value == 1.0,
            "column {column} is {value}; give bits as 0 and 1, in hex, or packed as uint8, and sets as lists or sparse rows"
        );
        Ok(value == 1.0)
    };
    values.iter().enumerate().map(bit).collect()
}
