//! Where the rows that pass one test lie in the columns. They are only found here, so their number is known before any
//! is read.

use std::ops::Range;

use super::entries::{Mark, Part, UNLISTED};
use crate::error::Result;
use crate::filter::condition::Test;
use crate::filter::kinds::Kinds;
use crate::filter::scale::{Order, Scale};
use crate::filter::value::Value;
use crate::storage::{Block, Dictionary};

/// The dictionaries of one field in one block.
pub(super) struct Column<'a> {
    block_rows: Range<u32>,
    parts: [Option<Dictionary<'a>>; Part::COUNT],
    /// If it has none, the rows that may have the field all the same.
    pub unlisted: Option<Dictionary<'a>>,
}

/// A run of one dictionary's rows.
#[derive(Clone)]
pub(super) struct Run<'a> {
    pub dictionary: Dictionary<'a>,
    pub span: Range<usize>,
    /// If the dictionary has each row of its block once, those rows.
    pub covers: Option<Range<u32>>,
}

#[derive(Default)]
pub(super) struct Matches<'a> {
    /// Rows that pass.
    pub sure: Vec<Run<'a>>,
    /// Rows whose payloads must tell.
    pub doubtful: Vec<Run<'a>>,
    /// Texts that must each be searched for a substring.
    pub to_search: Vec<Dictionary<'a>>,
}

impl<'a> Column<'a> {
    /// `name` is that of the field.
    pub fn of(block: &Block<'a>, name: &[u8]) -> Result<Self> {
        let mut column = Self { block_rows: block.rows(), parts: [None; Part::COUNT], unlisted: None };
        let dictionaries = block.named(name)?;
        if dictionaries.is_empty() {
            column.unlisted = block.named(UNLISTED)?.pop().map(|(_, rows)| rows);
        }
        for (part, dictionary) in dictionaries {
            match part.first().and_then(|&part| column.parts.get_mut(usize::from(part))) {
                Some(place) => *place = Some(dictionary),
                None => return Err(dictionary.malformed()),
            }
        }
        Ok(column)
    }

    /// What its dictionaries hold.
    pub fn kinds(&self) -> Result<Kinds> {
        let mut kinds = Kinds::default();
        for (part, kind) in [(Part::Numbers, Kinds::NUMBER), (Part::Texts, Kinds::TEXT)] {
            if self.parts[part as usize].is_some() {
                kinds |= kind;
            }
        }
        if let Some(marks) = self.parts[Part::Marks as usize] {
            for place in 0..marks.keys() {
                kinds |= Mark::kinds(marks.key(place)?);
            }
        }
        Ok(kinds)
    }

    /// The rows that have the field, or may have it.
    pub fn present(&self) -> impl Iterator<Item = Run<'a>> {
        let listed = Part::OF_VALUES.into_iter().filter_map(|part| Some((part, self.parts[part as usize]?)));
        listed.map(|(part, dictionary)| self.run(part, dictionary, 0..dictionary.len())).chain(self.unlisted_rows())
    }

    pub fn unlisted_rows(&self) -> Option<Run<'a>> {
        self.unlisted.map(|dictionary| Run { dictionary, span: 0..dictionary.len(), covers: None })
    }

    /// Adds the rows that have the field and pass.
    pub fn find(&self, test: &Test, matches: &mut Matches<'a>) -> Result<()> {
        matches.doubtful.extend(self.unlisted_rows());
        let doubtful_marks: &[Mark] = match test {
            Test::OneOf(choices) => {
                let mut is_any_too_large = false;
                for choice in choices {
                    is_any_too_large |= !self.find_value(choice, false, matches)?;
                }
                if is_any_too_large { &[Mark::LongText, Mark::List, Mark::LongList, Mark::Object] } else { &[] }
            }
            Test::Holds(element) => {
                self.find_value(element, true, matches)?;
                &[Mark::LongList]
            }
            Test::Within(scale, keys) => {
                let part = match scale {
                    Scale::Number => Part::Numbers,
                    Scale::Text => Part::Texts,
                    Scale::Date => Part::Dates,
                };
                matches.sure.extend(self.between(part, keys)?);
                if *scale == Scale::Text { &[Mark::LongText] } else { &[] }
            }
            Test::Contains(_) => {
                matches.to_search.extend(self.parts[Part::Texts as usize]);
                &[Mark::LongText]
            }
        };
        for &mark in doubtful_marks {
            matches.doubtful.extend(self.between(Part::Marks, &Order::Equal.range(&[mark as u8]))?);
        }
        Ok(())
    }

    /// Says whether the value is one that a column would hold.
    fn find_value(&self, value: &Value, is_element: bool, matches: &mut Matches<'a>) -> Result<bool> {
        let Some((part, key)) = Part::of(value, is_element) else { return Ok(false) };
        matches.sure.extend(self.between(part, &Order::Equal.range(&key))?);
        Ok(true)
    }

    /// `None` if no row has such a key.
    fn between(&self, part: Part, keys: &Range<Vec<u8>>) -> Result<Option<Run<'a>>> {
        let Some(dictionary) = self.parts[part as usize] else { return Ok(None) };
        let span = dictionary.span_between(&keys.start[..]..&keys.end[..])?;
        Ok((!span.is_empty()).then(|| self.run(part, dictionary, span)))
    }

    fn run(&self, part: Part, dictionary: Dictionary<'a>, span: Range<usize>) -> Run<'a> {
        let has_each_row_once = part == Part::Dates || Part::OF_VALUES.contains(&part);
        let covers = (has_each_row_once && dictionary.len() == self.block_rows.len()).then(|| self.block_rows.clone());
        Run { dictionary, span, covers }
    }
}

impl Run<'_> {
    /// If it is quicker to start from all the rows of its block, and take away the rest of its dictionary: those rows.
    pub fn is_most_of(&self) -> Option<Range<u32>> {
        self.covers.clone().filter(|_| 2 * self.span.len() > self.dictionary.len())
    }

    /// The rows that must be read to gather it.
    pub fn work(&self) -> usize {
        if self.is_most_of().is_some() { self.dictionary.len() - self.span.len() } else { self.span.len() }
    }
}
