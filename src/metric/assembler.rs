//! Joining several rows of an input into one record, for items that a row is too small to hold.

use super::{Space, flat};
use crate::error::Result;
use crate::record::{Item, Record};

/// The rows of the record that is being read. The first gives its id and payload.
pub(crate) struct Assembler {
    rows_per_item: usize,
    /// Fewer than `rows_per_item`. `None` stands for a row that was left out, which spoils its record but keeps the
    /// later ones in step.
    rows: Vec<Option<Record>>,
}

/// What became of a record when it was given another row.
pub(crate) enum Assembled {
    Waiting,
    Whole(Record),
    /// Its last row has come, but one was left out.
    Spoilt,
}

impl Assembler {
    pub fn new(rows_per_item: usize) -> Self {
        Self { rows_per_item, rows: Vec::new() }
    }

    /// Whether `item` is only a part of a record's item, and so must be pushed.
    pub fn is_part(&self, item: &Item) -> bool {
        self.rows_per_item > 1 && flat::is_part(item)
    }

    /// The first row of the unfinished record.
    pub fn first(&self) -> Option<&Record> {
        self.rows.first()?.as_ref()
    }

    /// Checks a part before it is pushed, so that an error names its row and not the last of its record.
    pub fn check(&self, part: &Item, space: Option<&Space>) -> Result<()> {
        if let Some(space) = space {
            return space.admit(part);
        }
        // The index is empty, so the earliest part sets the dimension.
        let earliest = self.rows.iter().flatten().next().map_or(part, |row| &row.item);
        flat::space_of_part(earliest)?.admit(part)
    }

    /// Takes the next row, or `None` for one that was left out.
    pub fn push(&mut self, row: Option<Record>) -> Assembled {
        self.rows.push(row);
        if self.rows.len() < self.rows_per_item {
            return Assembled::Waiting;
        }

        let Some(mut rows) = self.rows.drain(..).collect::<Option<Vec<Record>>>() else {
            return Assembled::Spoilt;
        };
        let id = rows[0].id.take();
        let payload = rows[0].payload.take();
        let item = flat::join(rows.into_iter().map(|row| row.item));
        Assembled::Whole(Record { id, item, payload })
    }

    /// Checks that no record is still waiting for rows.
    pub fn check_finished(&self) -> Result<()> {
        if self.rows.is_empty() { Ok(()) } else { Err(flat::unfinished(self.rows.len(), self.rows_per_item)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_that_is_left_out_spoils_only_its_own_record() {
        let row = |id: u64| Some(Record::new([id as f32]).with_id(id));
        let mut assembler = Assembler::new(2);
        assert!(matches!(assembler.push(None), Assembled::Waiting));
        assert!(matches!(assembler.push(row(1)), Assembled::Spoilt));
        assert!(matches!(assembler.push(row(2)), Assembled::Waiting));
        assert!(assembler.check_finished().is_err());

        let Assembled::Whole(record) = assembler.push(row(3)) else { panic!("it has both its rows") };
        assert_eq!(record, Record::new(Item::Flat(vec![vec![2.0], vec![3.0]])).with_id(2));
        assert!(assembler.check_finished().is_ok());
    }
}
