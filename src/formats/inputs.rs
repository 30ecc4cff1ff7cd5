//! Going through several inputs, record by record.

use std::fmt;
use std::sync::Arc;
use std::thread::ThreadId;

use super::context::Context;
use super::input::{Input, Opened};
use super::json::{Json, object};
use super::meter::Meter;
use super::position::Position;
use super::survey::{Survey, Surveyor};
use crate::error::Result;
use crate::job::Resources;
use crate::record::{Payload, Record};

/// Where a record came from.
pub(super) struct Origin {
    /// The name of its input. Records from memory have none.
    input: Option<Arc<str>>,
    position: Position,
}

impl Origin {
    pub fn row(row: u64) -> Self {
        Self { input: None, position: Position::Row(row) }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(input) = &self.input {
            write!(f, "{input}, ")?;
        }
        self.position.fmt(f)
    }
}

pub(super) struct Entry {
    pub origin: Origin,
    /// The record, or what is wrong with it alone.
    pub record: Result<Record>,
}

/// Opens each input only when its turn comes, so that any number can be given.
pub(super) struct Inputs {
    inputs: Vec<Input>,
    /// The place of the first that has not been opened.
    next: usize,
    current: Option<Opened>,
    /// The records of the current one so far.
    rows: u64,
    context: Context,
    /// Made when the first input that needs it is opened.
    survey: Option<Survey>,
    resources: Resources,
    /// The thread that read first, which alone may call the progress hook.
    first_thread: Option<ThreadId>,
    meter: Meter,
}

impl Inputs {
    pub fn new(inputs: Vec<Input>, context: Context, resources: Resources, meter: Meter) -> Self {
        Self { inputs, next: 0, current: None, rows: 0, context, survey: None, resources, first_thread: None, meter }
    }

    /// After an error there are no more.
    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        let advanced = self.advance();
        if !matches!(advanced, Ok(true)) {
            self.current = None;
            self.next = self.inputs.len();
        }
        advanced.map_err(|error| self.meter.explain(error))?;

        let Some(opened) = &mut self.current else { return Ok(None) };
        let origin = Origin { input: Some(opened.name.clone()), position: opened.parser.position() };
        let partitions = self.inputs[self.next - 1].partitions();
        let record = opened.parser.record(&self.context).and_then(|record| with_partitions(record, partitions));
        Ok(Some(Entry { origin, record }))
    }

    fn advance(&mut self) -> Result<bool> {
        if let Some(opened) = &mut self.current {
            if opened.parser.advance()? {
                self.rows += 1;
                return Ok(true);
            }
            self.inputs[self.next - 1].rows.get_or_init(|| self.rows);
        }
        while self.next < self.inputs.len() {
            self.current = None;
            let mut opened = self.open_next()?;
            if opened.parser.advance()? {
                self.current = Some(opened);
                self.rows = 1;
                return Ok(true);
            }
            self.inputs[self.next - 1].rows.get_or_init(|| 0);
            self.context.tell_once(&format!("{} holds no records", opened.name));
        }
        Ok(false)
    }

    fn open_next(&mut self) -> Result<Opened> {
        self.first_thread.get_or_insert(std::thread::current().id());
        let input = &mut self.inputs[self.next];
        self.next += 1;
        self.context.partition_keys = input.partitions().iter().map(|(key, _)| key.clone()).collect();
        let mut opened = input.open(&self.context, &self.meter)?;

        // A query's id only names it, and its payload is not used.
        if self.context.is_for_queries || !opened.parser.needs_survey() {
            return Ok(opened);
        }
        if input.is_stream() {
            opened.parser.settle(&Survey::default(), &self.context);
            return Ok(opened);
        }
        let survey = match self.survey.take() {
            Some(survey) => survey,
            None => self.make_survey(opened.parser.table().is_some_and(|table| table.has_labels()))?,
        };
        opened.parser.settle(self.survey.insert(survey), &self.context);
        Ok(opened)
    }

    /// Labels could clash with the id of any record, so with them every input takes part.
    fn make_survey(&mut self, has_labels: bool) -> Result<Survey> {
        let is_first_thread = self.first_thread == Some(std::thread::current().id());
        let resources = if is_first_thread { self.resources.clone() } else { Resources::new() };
        let context = Context { ignores_payloads: true, ..self.context.quiet() };

        let mut surveyor = Surveyor::new(&resources)?;
        for (place, input) in self.inputs.iter_mut().enumerate() {
            if place >= self.next {
                input.make_rereadable(&self.meter)?;
            }
            // Such a stream has been read already.
            if input.is_stream() {
                continue;
            }
            let mut parser = input.open(&context, &Meter::default())?.parser;
            if has_labels || parser.needs_survey() {
                surveyor.start_input();
                parser.survey(&mut surveyor, &context)?;
            }
        }
        surveyor.finish()
    }
}

/// Adds the fields that a record's folders give it, but for any that it has itself.
fn with_partitions(mut record: Record, partitions: &[(String, String)]) -> Result<Record> {
    if partitions.is_empty() {
        return Ok(record);
    }
    let own = Json(record.payload.as_ref().map_or("{}", Payload::as_str)).members();
    let mut members: Vec<(&str, &str)> = own.iter().map(|member| (member.name.as_ref(), member.cell.0)).collect();
    for (key, value) in partitions {
        if members.iter().all(|(name, _)| name != key) {
            members.push((key, value));
        }
    }
    record.payload = Some(Payload::parse(&object(&members))?);
    Ok(record)
}
