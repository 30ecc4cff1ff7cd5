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
    /// Texts that must each be put to a test.
    pub to_search: Vec<(Dictionary<'a>, &'a Test)>,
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

    /// What its dictionaries show that it holds. They say nothing of long lists, or of what lies within a list.
    pub fn kinds(&self) -> Result<Kinds> {
        let has = |part: Part, kind: Kinds| if self.parts[part as usize].is_some() { kind } else { Kinds::default() };
        let marked = |part: Part| -> Result<Kinds> {
            let Some(marks) = self.parts[part as usize] else { return Ok(Kinds::default()) };
            (0..marks.keys()).try_fold(Kinds::default(), |all, place| Ok(all | Mark::kinds(marks.key(place)?)))
        };
        let own = has(Part::Numbers, Kinds::NUMBER) | has(Part::Texts, Kinds::TEXT) | has(Part::Dates, Kinds::DATE);
        let of_elements = has(Part::ElementNumbers, Kinds::NUMBER) | has(Part::ElementTexts, Kinds::TEXT);
        Ok(own | marked(Part::Marks)? | (of_elements | marked(Part::ElementMarks)?).as_elements())
    }

    /// The rows whose payloads may show one of `kinds`, though the dictionaries do not.
    pub fn may_hide(&self, kinds: Kinds) -> Result<Vec<Run<'a>>> {
        let mut runs = Vec::from_iter(self.unlisted_rows());
        if kinds.has_elements() {
            runs.extend(self.marked(&[Mark::List, Mark::LongList])?);
        }
        if kinds.overlaps(Kinds::DATE | Kinds::DURATION) {
            runs.extend(self.parts[Part::Texts as usize].map(|texts| self.run(Part::Texts, texts, 0..texts.len())));
        }
        Ok(runs)
    }

    /// The rows that have the field, or may have it.
    pub fn present(&self) -> impl Iterator<Item = Run<'a>> {
        self.listed().chain(self.unlisted_rows())
    }

    fn listed(&self) -> impl Iterator<Item = Run<'a>> {
        let parts = Part::OF_VALUES.into_iter().filter_map(|part| Some((part, self.parts[part as usize]?)));
        parts.map(|(part, dictionary)| self.run(part, dictionary, 0..dictionary.len()))
    }

    pub fn unlisted_rows(&self) -> Option<Run<'a>> {
        self.unlisted.map(|dictionary| Run { dictionary, span: 0..dictionary.len(), covers: None })
    }

    /// Adds the rows that have the field and pass.
    pub fn find(&self, test: &'a Test, matches: &mut Matches<'a>) -> Result<()> {
        matches.doubtful.extend(self.unlisted_rows());
        self.find_listed(test, matches)
    }

    /// The same for a path that leads on into the field's lists.
    pub fn find_within_lists(&self, matches: &mut Matches<'a>) -> Result<()> {
        matches.doubtful.extend(self.unlisted_rows());
        matches.doubtful.extend(self.marked(&[Mark::List, Mark::LongList])?);
        Ok(())
    }

    fn find_listed(&self, test: &'a Test, matches: &mut Matches<'a>) -> Result<()> {
        let texts = self.parts[Part::Texts as usize];
        let doubtful_marks: &[Mark] = match test {
            Test::OneOf(choices) => {
                let mut marks = Vec::new();
                for choice in choices.iter() {
                    if !self.find_value(choice, false, matches)? {
                        marks.extend_from_slice(Mark::of_large(choice));
                    }
                }
                marks.sort_unstable();
                marks.dedup();
                matches.doubtful.extend(self.marked(&marks)?);
                &[]
            }
            // Lists have marks, so a column without any is spared the look-ups.
            Test::Element(_) if self.parts[Part::Marks as usize].is_none() => &[],
            Test::Element(inner) => match &**inner {
                Test::OneOf(choices) if !matches!(choices.last(), Some(Value::Compound(_))) => {
                    for choice in choices.iter() {
                        self.find_value(choice, true, matches)?;
                    }
                    &[Mark::LongList]
                }
                _ => &[Mark::List, Mark::LongList],
            },
            Test::Within(Scale::Number, keys) => {
                matches.sure.extend(self.between(Part::Numbers, keys)?);
                &[]
            }
            Test::Within(Scale::Text, keys) => {
                matches.sure.extend(self.between(Part::Texts, keys)?);
                &[Mark::LongText]
            }
            Test::Within(Scale::Date, keys) if self.lists_all_its_dates()? => {
                matches.sure.extend(self.between(Part::Dates, keys)?);
                &[]
            }
            Test::Within(Scale::Date | Scale::Duration, _) => {
                matches.to_search.extend(texts.map(|texts| (texts, test)));
                &[]
            }
            Test::Contains(_) => {
                matches.to_search.extend(texts.map(|texts| (texts, test)));
                &[Mark::LongText]
            }
            Test::Either(tests) => return tests.iter().try_for_each(|test| self.find_listed(test, matches)),
            Test::Present => {
                matches.sure.extend(self.listed());
                &[]
            }
        };
        matches.doubtful.extend(self.marked(doubtful_marks)?);
        Ok(())
    }

    /// Whether every text that starts with a sign or a digit is among its dates.
    fn lists_all_its_dates(&self) -> Result<bool> {
        let possible = self.between(Part::Texts, &(b"+".to_vec()..b":".to_vec()))?.map_or(0, |run| run.span.len());
        Ok(possible == self.parts[Part::Dates as usize].map_or(0, |dates| dates.len()))
    }

    fn marked(&self, marks: &[Mark]) -> Result<Vec<Run<'a>>> {
        let run_of = |&mark: &Mark| self.between(Part::Marks, &Order::Equal.range(&[mark as u8])).transpose();
        marks.iter().filter_map(run_of).collect()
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
