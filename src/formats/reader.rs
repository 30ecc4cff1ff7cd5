//! Streaming records, and dealing with the bad ones.

use std::fmt;
use std::path::Path;
use std::sync::mpsc::sync_channel;

use super::doubts::Doubts;
use super::input::Input;
use super::inputs::{Entry, Inputs, Origin};
use super::meter::Meter;
use super::origins::Origins;
use super::{ReadOptions, dataset};
use crate::error::{Error, Result};
use crate::index::Sink;
use crate::record::Record;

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

type Entries = Box<dyn Iterator<Item = Result<Entry>> + Send>;

impl ReadOptions {
    /// Reads these inputs, one after another. `-` is standard input. A folder whose files are all of one format
    /// is a data set; in any other, each file is one text.
    pub fn read(&self, inputs: impl IntoIterator<Item: AsRef<Path>>) -> Reader {
        let paths = inputs.into_iter().map(|path| path.as_ref().to_owned()).collect();
        match dataset::expand(paths, self.format) {
            Ok(inputs) => self.read_inputs(inputs),
            Err(error) => self.read_records(std::iter::once(Err(error))),
        }
    }

    pub(super) fn read_inputs(&self, files: Vec<Input>) -> Reader {
        let total_bytes: Option<u64> = files.iter().map(Input::size).sum();
        // A wait for a pipe calls the progress hook, which only this thread may do, so only files are read ahead.
        let reads_ahead = total_bytes.is_some_and(|bytes| bytes >= READ_AHEAD_FROM);

        let options = self.for_new_reading();
        let meter = Meter::new(&options.resources, total_bytes);
        let mut inputs = Inputs::new(files.clone(), options.context.clone(), options.resources.clone(), meter.clone());
        let tally = Tally::new(options, meter);
        let entries = std::iter::from_fn(move || inputs.next_entry().transpose());
        Reader { entries: Box::new(entries), reads_ahead, tally, files }
    }

    /// Treats records from elsewhere as those of a file. Each [`Error::BadRecord`] stands for one bad record.
    pub fn read_records(&self, records: impl Iterator<Item = Result<Record>> + Send + 'static) -> Reader {
        let (_, most_records) = records.size_hint();
        self.clone().read_numbered(records, most_records.map(|records| records as u64))
    }

    /// `total` is the number of records, if that is known.
    pub(super) fn read_numbered(
        self,
        records: impl Iterator<Item = Result<Record>> + Send + 'static,
        total: Option<u64>,
    ) -> Reader {
        let meter = Meter::new(&self.resources, total);
        let tally = Tally::new(self, meter.clone());
        let entries = records.map(move |record| match record {
            Ok(_) | Err(Error::BadRecord(_)) => {
                let row = meter.advance(1);
                Ok(Entry { origin: Origin::row(row), record })
            }
            Err(error) => Err(error),
        });
        Reader { entries: Box::new(entries), reads_ahead: false, tally, files: Vec::new() }
    }

    pub(super) fn for_new_reading(&self) -> Self {
        Self { context: self.context.for_new_reading(), ..self.clone() }
    }
}

/// An iterator over the records of some inputs. Its errors name the file, and the line or row. If all records were
/// skipped, that is an error too.
pub struct Reader {
    entries: Entries,
    reads_ahead: bool,
    tally: Tally,
    files: Vec<Input>,
}

impl Reader {
    /// The number of records read so far, skipped ones included.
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
        Origins::of(&self.files)
    }

    /// Adds every record to `sink`. A skipped record uses up its number, so the ids of the others still match their
    /// rows.
    pub fn add_to(&mut self, sink: &mut dyn Sink) -> Result<()> {
        let mut chunks =
            Chunks { entries: &mut self.entries, meter: self.tally.meter.clone(), has_ended: false, failure: None };
        if self.reads_ahead {
            // The first may take a survey of all the inputs, whose progress is reported from this thread.
            self.tally.add_all(chunks.next(), sink)?;
            add_reading_ahead(chunks, &mut self.tally, sink)?;
        } else {
            self.tally.add_all(chunks, sink)?;
        }
        self.tally.finish()?;
        match self.tally.options.context.known_fields() {
            Some(names) => sink.name_fields(&names),
            None => Ok(()),
        }
    }

    fn next_record(&mut self) -> Result<Option<Record>> {
        for entry in &mut self.entries {
            let Entry { origin, record } = entry?;
            if self.tally.rows.is_multiple_of(CHUNK_RECORDS as u64) {
                self.tally.meter.report()?;
            }
            match self.tally.count_and_check(record) {
                Ok(record) => return Ok(Some(record)),
                Err(error) => self.tally.skip_or_fail(error.about(origin))?,
            }
        }
        self.tally.finish()?;
        Ok(None)
    }
}

/// Parses on another thread, while this one adds.
fn add_reading_ahead(chunks: Chunks, tally: &mut Tally, sink: &mut dyn Sink) -> Result<()> {
    std::thread::scope(|scope| {
        // One chunk waits between the threads, which bounds the memory.
        let (sender, receiver) = sync_channel(1);
        let send_all = move || {
            for chunk in chunks {
                if sender.send(chunk).is_err() {
                    // The adding has failed, and has its own error to report.
                    break;
                }
            }
        };
        std::thread::Builder::new()
            .spawn_scoped(scope, send_all)
            .map_err(Error::io("start a thread to read", Path::new("the input")))?;
        // The receiver is dropped here on any return. Otherwise the scope would wait for ever on a blocked sender.
        tally.add_all(receiver, sink)
    })
}

/// Entries, a chunk at a time. An error that ends the inputs comes after the entries before it.
struct Chunks<'a> {
    entries: &'a mut Entries,
    meter: Meter,
    has_ended: bool,
    failure: Option<Error>,
}

impl Iterator for Chunks<'_> {
    type Item = Result<Vec<Entry>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return self.failure.take().map(Err);
        }
        let start = self.meter.done();
        let mut chunk = Vec::new();
        while !self.has_ended && chunk.len() < CHUNK_RECORDS && self.meter.done() - start < CHUNK_BYTES {
            match self.entries.next() {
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
    options: ReadOptions,
    rows: u64,
    skipped: u64,
    has_finished: bool,
    meter: Meter,
    doubts: Doubts,
}

impl Tally {
    fn new(options: ReadOptions, meter: Meter) -> Self {
        Self { options, rows: 0, skipped: 0, has_finished: false, meter, doubts: Doubts::default() }
    }

    /// Counts a record, good or bad. A query that the search would refuse is a bad one.
    fn count_and_check(&mut self, record: Result<Record>) -> Result<Record> {
        self.rows += 1;
        let record = record?;
        if let Some((index, search)) = &self.options.queries_of {
            index.check_query(&record.item, search)?;
        }
        self.doubts.note(&record.item);
        Ok(record)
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
        let added = self.count_and_check(entry.record).and_then(|record| sink.add(record));
        if let Err(error) = added {
            self.skip_or_fail(error.about(entry.origin))?;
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
        if let Some(warning) = self.doubts.warning() {
            self.options.context.tell_once(warning);
        }
        Ok(())
    }

    fn skip_or_fail(&mut self, error: Error) -> Result<()> {
        let can_skip = self.options.skip_bad && matches!(error, Error::BadRecord(_));
        if !can_skip {
            return Err(error);
        }
        self.skipped += 1;
        if self.skipped <= MOST_NAMED {
            self.options.context.tell(&format!("skipped {error}"));
        } else {
            self.options.context.tell_once("further skipped records are only counted");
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
        f.debug_struct("Reader")
            .field("options", &self.tally.options)
            .field("rows", &self.tally.rows)
            .finish_non_exhaustive()
    }
}
