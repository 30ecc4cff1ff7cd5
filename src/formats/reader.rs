//! Streaming records, and dealing with the bad ones.

use std::fmt;
use std::path::Path;
use std::sync::mpsc::sync_channel;

use super::ReadOptions;
use super::context::Context;
use super::input::stream::Meter;
use super::input::{Input, dataset};
use super::inputs::{Entry, Inputs, Origins};
use super::read::Parser;
use super::table::Outcome;
use crate::error::{Error, Result};
use crate::index::{Index, Purpose, Sink};
use crate::record::Record;
use crate::search::Search;

/// So many skipped records are named one by one: about a screenful. That shows a pattern, and a file of nothing but bad
/// records does not flood the terminal.
const MOST_NAMED: u64 = 20;
/// Files of this size, all together, are parsed on a thread of their own. Smaller ones would gain too little from it.
const READ_AHEAD_FROM: u64 = 4 << 20;
/// Records are handed on in chunks, and progress is reported after each. With shorter chunks the two threads would
/// often wait for each other; with longer ones a request to stop would wait.
const CHUNK_RECORDS: usize = 256;
/// A chunk also ends after so many bytes of input, so that large records take little memory, and so that the smallest
/// input that is read ahead still has about ten chunks for the threads to overlap on.
const CHUNK_BYTES: u64 = READ_AHEAD_FROM / 10;

impl ReadOptions {
    /// Reads these inputs, one after another. `-` is standard input. A folder whose files are all of one format
    /// is a data set; in one that is mostly other files, each is one text.
    pub fn read(&self, inputs: impl IntoIterator<Item: AsRef<Path>>) -> Reader {
        let paths = inputs.into_iter().map(|path| path.as_ref().to_owned()).collect();
        match dataset::expand(paths, self.format) {
            Ok(inputs) => self.read_inputs(inputs),
            Err(error) => self.read_memory(Err(error), None),
        }
    }

    pub(super) fn read_inputs(&self, files: Vec<Input>) -> Reader {
        let bytes: Option<u64> = files.iter().map(Input::size).sum();
        // A wait for a pipe calls the progress hook, which only this thread may do, so only files are read ahead.
        let reads_ahead = bytes.is_some_and(|bytes| bytes >= READ_AHEAD_FROM);
        Reader { reads_ahead, ..self.reader(Inputs::new(files, bytes, self.context.for_new_reading())) }
    }

    pub(super) fn read_memory(&self, parser: Result<Box<dyn Parser>>, rows: Option<u64>) -> Reader {
        let mut inputs = Inputs::new(Vec::new(), rows, self.context.for_new_reading());
        inputs.in_memory = Some(parser);
        self.reader(inputs)
    }

    fn reader(&self, inputs: Inputs) -> Reader {
        let tally = Tally {
            skip_bad: self.skip_bad,
            queries_of: self.context.index.clone().zip(self.search.clone()),
            folders: inputs.folders(),
            context: inputs.context.clone(),
            meter: inputs.meter.clone(),
            rows: 0,
            skipped: 0,
            has_finished: false,
        };
        Reader { inputs, reads_ahead: false, tally }
    }
}

/// An iterator over the records of some inputs. Its errors name the file, and the line or row. If all records were
/// skipped, that is an error too.
pub struct Reader {
    inputs: Inputs,
    reads_ahead: bool,
    tally: Tally,
}

impl Reader {
    /// The number of rows read so far, skipped ones included.
    pub fn rows(&self) -> u64 {
        self.tally.rows
    }

    /// The number of records skipped so far.
    pub fn skipped(&self) -> u64 {
        self.tally.skipped
    }

    /// Once all the records have been read, which file each came from. It is `None` if that goes without saying,
    /// because one file was named, or none.
    pub fn origins(&self) -> Option<Origins> {
        Origins::of(&self.inputs.files)
    }

    /// Adds every record to `sink`, as one input. A skipped record uses up its number, so the ids of the others still
    /// match their rows.
    pub fn add_to(&mut self, sink: &mut dyn Sink) -> Result<()> {
        if !self.inputs.context.is_for_queries() {
            self.inputs.context.purpose = sink.purpose();
        }
        sink.begin()?;
        let mut chunks = Chunks { inputs: &mut self.inputs, has_ended: false, failure: None };
        if self.reads_ahead {
            // The first may take a survey of all the inputs, whose progress is reported from this thread.
            self.tally.add_all(chunks.next(), sink)?;
            add_reading_ahead(chunks, &mut self.tally, sink)?;
        } else {
            self.tally.add_all(chunks, sink)?;
        }
        // Each query has its answer, if only an empty one.
        if sink.purpose() != Purpose::Queries {
            self.tally.finish()?;
        }
        let context = &self.inputs.context;
        let is_export = context.learnt().is_export;
        if let Some(names) = if is_export { context.template.fields.clone() } else { context.known_fields() } {
            sink.name_fields(&names)?;
        }
        sink.end().map_err(|error| self.with_files(error))
    }

    fn with_files(&self, mut error: Error) -> Error {
        if let (Error::RepeatedId { rows, places, .. }, Some(origins)) = (&mut error, self.origins()) {
            for (place, (file, row)) in places.iter_mut().zip(rows.iter().filter_map(|&row| origins.locate(row))) {
                *place = format!("row {row} of {}", file.display());
            }
        }
        error
    }

    fn next_record(&mut self) -> Result<Option<Record>> {
        for entry in &mut self.inputs {
            let Entry { place, outcome } = entry?;
            if self.tally.rows.is_multiple_of(CHUNK_RECORDS as u64) {
                self.tally.meter.report()?;
            }
            match self.tally.count_and_check(outcome) {
                Ok(Outcome::Record(record) | Outcome::WithGuessedId(record)) => return Ok(Some(record)),
                Ok(Outcome::WithoutItem(_, error)) | Err(error) => self.tally.skip_or_fail(error.about(place))?,
                Ok(Outcome::Gap) => {}
            }
        }
        self.tally.finish()?;
        Ok(None)
    }
}

/// Parses on another thread, while this one adds.
fn add_reading_ahead(chunks: Chunks, tally: &mut Tally, sink: &mut dyn Sink) -> Result<()> {
    chunks.inputs.leave_first_thread();
    std::thread::scope(|scope| {
        // One chunk waits between the threads, which bounds the memory.
        let (sender, receiver) = sync_channel(1);
        // If a chunk cannot be sent, the adding has failed, and has its own error to report.
        let send_all = move || chunks.map(|chunk| sender.send(chunk)).all(|sent| sent.is_ok());
        std::thread::Builder::new()
            .spawn_scoped(scope, send_all)
            .map_err(Error::io("start a thread to read", Path::new("the input")))?;

        // The receiver is dropped here on any return. Otherwise the scope would wait for ever on a blocked sender.
        tally.add_all(receiver, sink)
    })
}

/// Entries, a chunk at a time. An error that ends the inputs comes after the entries before it.
struct Chunks<'a> {
    inputs: &'a mut Inputs,
    has_ended: bool,
    failure: Option<Error>,
}

impl Iterator for Chunks<'_> {
    type Item = Result<Vec<Entry>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return self.failure.take().map(Err);
        }
        let start = self.inputs.meter.done();
        let mut chunk = Vec::new();
        while !self.has_ended && chunk.len() < CHUNK_RECORDS && self.inputs.meter.done() - start < CHUNK_BYTES {
            match self.inputs.next() {
                Some(Ok(entry)) => chunk.push(entry),
                Some(Err(error)) => {
                    self.failure = Some(error);
                    self.has_ended = true;
                }
                None => self.has_ended = true,
            }
        }
        Some(Ok(chunk))
    }
}

/// Keeps count of the records that have been handed on, and of the bad ones.
struct Tally {
    skip_bad: bool,
    /// If the items are queries, the index and the search that each is checked against.
    queries_of: Option<(Index, Search)>,
    folders: Option<u64>,
    context: Context,
    meter: Meter,
    rows: u64,
    skipped: u64,
    has_finished: bool,
}

impl Tally {
    /// Counts a row, good or bad. A query that the search would refuse is a bad one.
    fn count_and_check(&mut self, outcome: Result<Outcome>) -> Result<Outcome> {
        self.rows += 1;
        if let (Some((index, search)), Ok(Outcome::Record(record) | Outcome::WithGuessedId(record))) =
            (&self.queries_of, &outcome)
        {
            index.check_query(&record.item, search)?;
        }
        outcome
    }

    fn add_all(&mut self, chunks: impl IntoIterator<Item = Result<Vec<Entry>>>, sink: &mut dyn Sink) -> Result<()> {
        for chunk in chunks {
            for entry in chunk? {
                self.add(entry, sink)?;
            }
            self.meter.report()?;
        }
        Ok(())
    }

    fn add(&mut self, entry: Entry, sink: &mut dyn Sink) -> Result<()> {
        let added = self.count_and_check(entry.outcome).and_then(|outcome| match outcome {
            Outcome::Record(record) => sink.add(record),
            Outcome::WithGuessedId(record) => sink.add_with_guessed_id(record, self.folders),
            Outcome::WithoutItem(id, fault) => sink.add_without_item(id, fault),
            Outcome::Gap => {
                sink.skip();
                Ok(())
            }
        });
        if let Err(error) = added {
            self.skip_or_fail(error.about(entry.place))?;
            sink.skip();
        }
        Ok(())
    }

    /// Fails if every record was skipped; but only once, so that the iterator comes to an end.
    fn finish(&mut self) -> Result<()> {
        if self.has_finished {
            return Ok(());
        }
        self.has_finished = true;
        if self.skipped > 0 && self.skipped == self.rows {
            let reason = format!("all its records ({}) were bad, so nothing was done", self.skipped);
            return Err(Error::BadInput { place: "the input".into(), reason });
        }
        Ok(())
    }

    fn skip_or_fail(&mut self, error: Error) -> Result<()> {
        let can_skip = self.skip_bad && matches!(error, Error::BadRecord(_));
        if !can_skip {
            return Err(error);
        }
        self.skipped += 1;
        if self.skipped <= MOST_NAMED {
            self.context.tell(&format!("skipped {error}"));
        } else {
            self.context.tell_once("further skipped records are only counted");
        }
        Ok(())
    }
}

impl Iterator for Reader {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Result<Record>> {
        self.next_record().transpose()
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("rows", &self.tally.rows).finish_non_exhaustive()
    }
}
