//! How records enter a transaction: they are checked and numbered, and none may replace another by accident.

use std::fmt;
use std::str::FromStr;

use super::Transaction;
use super::sample::{NewSample, SampleChange};
use super::staging::Repeat;
use super::workings::Workings;
use crate::error::{Error, Result, ensure_option, ensure_record};
use crate::index::Sink;
use crate::metric::{Assembled, Assembler, Space};
use crate::record::{FieldNames, Id, IdKind, Payload, Record};
use crate::snapshot::{Snapshot, next_id_after};
use crate::storage::Row;

/// What to do about an id that comes twice in one input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnRepeat {
    /// Fail with [`Error::RepeatedId`], since one of the two records would be lost.
    #[default]
    Refuse,
    /// Keep the last record that has it.
    Last,
}

impl FromStr for OnRepeat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let named = [Self::Refuse, Self::Last].into_iter().find(|way| way.to_string() == text);
        named.ok_or_else(|| Error::BadOption(format!("the on_repeat option is {text:?}; choose from refuse, last")))
    }
}

impl fmt::Display for OnRepeat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Refuse { "refuse" } else { "last" })
    }
}

pub(super) struct Intake {
    /// One more than the greatest integer id ever used, in this transaction too.
    pub next_id: u128,
    /// The next number for a record without an id, if the user chose where to start.
    pub numbering: Option<u128>,
    /// Numbers to leave out before the next.
    skipped: u128,
    pub on_repeat: OnRepeat,
    /// Set between the start and the end of an input.
    input: Option<Input>,
    pub assembler: Assembler,
    /// A buffer that each record's item is encoded into.
    stored_item: Vec<u8>,
}

#[derive(Default)]
struct Input {
    added: u64,
    /// For each record that was skipped, the number that were added before it.
    skips: Vec<u64>,
}

impl Intake {
    pub fn new(base: &Snapshot) -> Self {
        Self {
            next_id: base.next_id,
            numbering: None,
            skipped: 0,
            on_repeat: OnRepeat::default(),
            input: None,
            assembler: Assembler::new(base.schema.settings.rows_per_item()),
            stored_item: Vec::new(),
        }
    }

    pub fn is_open(&self) -> bool {
        self.input.is_some()
    }

    fn skip_number(&mut self) {
        match &mut self.numbering {
            Some(number) => *number += 1,
            None => self.skipped += 1,
        }
        if let Some(input) = &mut self.input {
            input.skips.push(input.added);
        }
    }
}

impl Transaction {
    pub(super) fn take(&mut self, record: Record) -> Result<Id> {
        if self.intake.assembler.is_part(&record.item) {
            return self.take_part(record);
        }
        self.intake.assembler.check_finished()?;
        self.take_whole(record)
    }

    /// Takes one of the several rows that make a record, and returns that record's id.
    fn take_part(&mut self, row: Record) -> Result<Id> {
        self.intake.assembler.check(&row.item, self.schema.space())?;
        let id = match &self.intake.assembler.first().unwrap_or(&row).id {
            Some(id) => id.clone(),
            None => self.next_number()?,
        };
        match self.intake.assembler.push(Some(row)) {
            Assembled::Waiting => {}
            Assembled::Spoilt => self.intake.skip_number(),
            Assembled::Whole(record) => {
                // Its rows are gone, so a fault here cannot be skipped as that of one row.
                let added = self.take_whole(record);
                self.has_failed |= added.is_err();
                added?;
            }
        }
        Ok(id)
    }

    fn take_whole(&mut self, Record { id, item, payload }: Record) -> Result<Id> {
        let is_numbered = id.is_none();
        let id = id.map_or_else(|| self.next_number(), Ok)?;
        // The first record fixes the shape, which a sample that came before it must have too.
        if self.schema.shape.is_none()
            && let SampleChange::Replace(sample) = &self.sample_change
        {
            sample.space.admit(&item).map_err(|error| error.about("it is unlike the sample queries"))?;
        }
        let mut stored = std::mem::take(&mut self.intake.stored_item);
        stored.clear();
        self.schema.admit(&id, &item, &mut stored)?;

        // Nothing changes before this point, so a bad record leaves the transaction as it was.
        let intake = &mut self.intake;
        intake.next_id = next_id_after(intake.next_id, &id);
        intake.skipped = 0;
        if let Some(input) = &mut intake.input {
            input.added += 1;
        }
        if is_numbered {
            intake.numbering = intake.numbering.map(|number| number + 1);
            self.note_made_up_ids();
        }

        let row = Row { id: &id, item: &stored, payload: payload.as_ref().map_or("", Payload::as_str).as_bytes() };
        self.step(|workings, base, workspace| workings.add(row, base, workspace))?;
        self.intake.stored_item = stored;
        Ok(id)
    }

    fn note_made_up_ids(&mut self) {
        if let Some(shape) = &mut self.schema.shape {
            shape.has_numbered = true;
        }
    }

    fn next_number(&self) -> Result<Id> {
        let has_string_ids = self.schema.shape.as_ref().is_some_and(|shape| shape.ids == IdKind::String);
        ensure_record!(!has_string_ids, "the record has no id, and this index has string ids; give it one");
        let number = self.intake.numbering.unwrap_or(self.intake.next_id + self.intake.skipped);
        ensure_record!(
            number <= u64::MAX.into(),
            "no id is left above 2^64 - 1, which has been used; give the record one"
        );
        Ok(Id::Integer(number as u64))
    }

    pub(in crate::index) fn space(&self) -> Option<&Space> {
        self.schema.space()
    }
}

impl Sink for Transaction {
    fn begin(&mut self) -> Result<()> {
        // The queue then holds this input alone.
        self.step(Workings::settle)?;
        self.has_failed |= self.intake.input.replace(Input::default()).is_some();
        Ok(())
    }

    fn add(&mut self, record: Record) -> Result<()> {
        self.take(record).map(drop)
    }

    fn add_with_guessed_id(&mut self, record: Record, folders: Option<u64>) -> Result<()> {
        let is_read_again =
            folders.is_some() && self.schema.shape.as_ref().is_some_and(|shape| shape.folders == folders);
        if let Some(id) = record.id.as_ref().filter(|_| self.intake.on_repeat == OnRepeat::Refuse && !is_read_again)
            && self.settled().find(id)?.is_some()
        {
            return Err(Error::BadInput {
                place: format!("the id {id}"),
                reason: "it is only the label of a row or the path of a file, and another record has it; to replace \
                         that record, set the on_repeat option to last, and to keep both, give ids that differ, or \
                         the number_rows option"
                    .into(),
            });
        }
        self.take(record)?;
        let has_one_origin = is_read_again || self.is_first();
        if let Some(shape) = &mut self.schema.shape {
            (shape.has_numbered, shape.folders) = (true, folders.filter(|_| has_one_origin));
        }
        Ok(())
    }

    fn skip(&mut self) {
        if let Assembled::Spoilt = self.intake.assembler.push(None) {
            self.intake.skip_number();
        }
    }

    fn end(&mut self) -> Result<()> {
        if self.intake.on_repeat == OnRepeat::Refuse
            && let Some(Repeat { id, adds_before }) = self.step(Workings::find_repeat)?
        {
            let skips = self.intake.input.as_ref().map_or(&[][..], |input| &input.skips);
            let rows = adds_before.map(|added| added + skips.partition_point(|&before| before <= added) as u64);
            return Err(Error::RepeatedId { id, rows, places: rows.map(|row| format!("row {row}")) });
        }
        self.intake.input = None;
        Ok(())
    }

    fn name_fields(&mut self, names: &FieldNames) -> Result<()> {
        // Only the first records name the fields. The order of any that came before them is not known.
        let is_first = self.is_first();
        let Some(shape) = self.schema.shape.as_mut().filter(|shape| is_first && shape.fields.is_none()) else {
            return Ok(());
        };
        if let SampleChange::Replace(NewSample { fields: Some(of_queries), .. }) = &self.sample_change {
            ensure_option!(
                !of_queries.is_shuffle_of(names),
                "the sample queries have the records' columns in another order; build without them, and then tune"
            );
        }
        shape.fields = Some(names.clone());
        Ok(())
    }
}
