//! A stable sort of fixed-size values by a 64-bit key, in bounded memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use byteorder::{ByteOrder, LittleEndian};
use rayon::slice::ParallelSliceMut;

use super::Folder;
use super::spool::Spool;
use crate::error::Result;
use crate::job::Job;
use crate::kernel::prefetch;

/// The bytes of a key in a spilled run.
const KEY: usize = 8;

/// Values between reports of progress: some milliseconds of work, so that a cancellation is prompt and a report cheap.
const REPORT_EVERY: usize = 1 << 16;

/// Fewer values than this sort faster than threads start.
const PARALLEL_FROM: usize = 1 << 15;

/// The values that a run first has room for. It doubles from there, so a small sort takes little of its share.
const FIRST_CAPACITY: usize = 1024;

/// The most bytes read from one run at a time in a merge. Longer reads would take memory, and save few system calls.
const LONGEST_WINDOW: usize = 1 << 20;

/// Sorted values lie all over memory, so each is fetched this many turns ahead: about as many cache misses as a core
/// can have in flight.
const PREFETCH_AHEAD: usize = 16;

pub(crate) struct Sorter {
    value_size: usize,
    memory: usize,
    /// The run being gathered: each key with the position of its value, which breaks ties in the order pushed.
    keys: Vec<(u64, u32)>,
    values: Vec<u8>,
    /// Sorted runs of keys and values, all in one scratch file.
    spool: Spool,
    runs: Vec<Range<u64>>,
    len: usize,
}

impl Sorter {
    pub fn new(folder: &Folder, value_size: usize, memory: usize) -> Self {
        let spool = Spool::new(folder);
        Self { value_size, memory, keys: Vec::new(), values: Vec::new(), spool, runs: Vec::new(), len: 0 }
    }

    /// The memory for the largest sort of a stage of writing. The rest of the budget is left for a lesser sort, the
    /// rows in flight, the hash functions and the buffers of files.
    pub fn main_share(job: &Job) -> usize {
        job.memory() / 3
    }

    #[inline]
    pub fn push(&mut self, key: u64, value: &[u8], job: &Job) -> Result<()> {
        debug_assert_eq!(value.len(), self.value_size);
        if self.keys.len() == self.keys.capacity() {
            self.make_room(job)?;
        }
        self.keys.push((key, self.keys.len() as u32));
        self.values.extend_from_slice(value);
        self.len += 1;
        Ok(())
    }

    /// Hands over every value by key, and within a key in the order pushed.
    pub fn drain(mut self, job: &Job, mut take: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let total = self.len;
        let mut done = 0;
        let take = |key, value: &[u8]| {
            if done % REPORT_EVERY == 0 {
                job.report("sorting", done, total)?;
            }
            done += 1;
            take(key, value)
        };
        if self.runs.is_empty() {
            return drain_run(&mut self.keys, &self.values, self.value_size, job, take);
        }

        // The merge needs the memory of the last run for its windows.
        self.spill(job)?;
        self.keys = Vec::new();
        self.values = Vec::new();
        self.merge(take)
    }

    /// Grows the run while it is under its share of memory, and spills it after that.
    fn make_room(&mut self, job: &Job) -> Result<()> {
        let bytes_each = size_of::<(u64, u32)>() + self.value_size;
        let most = (self.memory / bytes_each).clamp(2, u32::MAX as usize);
        let more = self.keys.len().max(FIRST_CAPACITY).min(most.saturating_sub(self.keys.len()));
        if more == 0 {
            return self.spill(job);
        }
        self.keys.reserve_exact(more);
        self.values.reserve_exact(more * self.value_size);
        Ok(())
    }

    fn spill(&mut self, job: &Job) -> Result<()> {
        let start = self.spool.len();
        drain_run(&mut self.keys, &self.values, self.value_size, job, |key, value| {
            self.spool.write(&key.to_le_bytes())?;
            self.spool.write(value)
        })?;
        self.runs.push(start..self.spool.len());
        self.keys.clear();
        self.values.clear();
        Ok(())
    }

    fn merge(mut self, mut take: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let size = KEY + self.value_size;

        // Each run has an equal share of the memory, cut down to whole values.
        let share = (self.memory / self.runs.len()).min(LONGEST_WINDOW);
        let window = (share / size).max(1) * size;
        let mut cursors: Vec<_> = self.runs.into_iter().map(|unread| Cursor { unread, ..Cursor::default() }).collect();

        // Equal keys leave by the number of their run, which keeps the sort stable.
        let mut heads = BinaryHeap::new();
        for (run, cursor) in cursors.iter_mut().enumerate() {
            if let Some(key) = cursor.key(&mut self.spool, window)? {
                heads.push(Reverse((key, run)));
            }
        }

        while let Some(mut head) = heads.peek_mut() {
            let Reverse((key, run)) = *head;
            let cursor = &mut cursors[run];
            take(key, &cursor.window[cursor.at + KEY..cursor.at + size])?;
            cursor.at += size;
            match cursor.key(&mut self.spool, window)? {
                Some(next) => *head = Reverse((next, run)),
                None => {
                    PeekMut::pop(head);
                }
            }
        }
        Ok(())
    }
}

/// Sorts the run that is in memory, and hands it over.
fn drain_run(
    keys: &mut [(u64, u32)],
    values: &[u8],
    size: usize,
    job: &Job,
    mut take: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    if keys.len() < PARALLEL_FROM {
        keys.sort_unstable();
    } else {
        job.in_parallel(|| keys.par_sort_unstable())?;
    }

    let value = |position: u32| &values[position as usize * size..][..size];
    for (at, &(key, position)) in keys.iter().enumerate() {
        if let Some(&(_, soon)) = keys.get(at + PREFETCH_AHEAD) {
            prefetch(value(soon));
        }
        take(key, value(position))?;
    }
    Ok(())
}

/// A position in one spilled run.
#[derive(Default)]
struct Cursor {
    unread: Range<u64>,
    window: Vec<u8>,
    at: usize,
}

impl Cursor {
    /// The next key, if the run has one. It reads on when the window is used up.
    fn key(&mut self, spool: &mut Spool, window: usize) -> Result<Option<u64>> {
        if self.at == self.window.len() {
            let end = self.unread.end.min(self.unread.start + window as u64);
            spool.read(self.unread.start..end, &mut self.window)?;
            self.unread.start = end;
            self.at = 0;
        }
        Ok(self.window.get(self.at..self.at + KEY).map(LittleEndian::read_u64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::job::Resources;

    #[test]
    fn agrees_with_a_stable_sort_however_little_memory_it_has() {
        let scratch = tempfile::tempdir().unwrap();
        let folder = Folder::at(scratch.path());
        let job = Resources::new().start().unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        for (count, memory) in [(0, 100), (1, 1), (1000, 100), (100_000, 50_000), (100_000, 1 << 24)] {
            let mut expected: Vec<_> = (0..count).map(|value: u32| (random.u64(..500), value)).collect();
            let mut sorter = Sorter::new(&folder, 4, memory);
            for (key, value) in &expected {
                sorter.push(*key, &value.to_le_bytes(), &job).unwrap();
            }
            // A run has room for two values, whatever the memory.
            assert!(size_of::<(u64, u32)>() * sorter.keys.capacity() + sorter.values.capacity() <= memory.max(40));
            let mut found = Vec::new();
            let collect = |key, value: &[u8]| {
                found.push((key, LittleEndian::read_u32(value)));
                Ok(())
            };
            sorter.drain(&job, collect).unwrap();
            expected.sort_by_key(|&(key, _)| key);
            assert_eq!(found, expected);
        }
    }

    #[test]
    fn a_long_sort_reports_how_far_it_has_come() {
        let reports = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
        let heard = reports.clone();
        let hook = move |progress: crate::Progress| {
            heard.lock().unwrap().push((progress.done, progress.total));
            std::ops::ControlFlow::Continue(())
        };
        let job = Resources::new().on_progress(hook).start().unwrap();
        let mut sorter = Sorter::new(&Folder::at(std::env::temp_dir()), 0, 1 << 24);
        (0..100_000).try_for_each(|key| sorter.push(key, &[], &job)).unwrap();
        sorter.drain(&job, |_, _| Ok(())).unwrap();
        assert_eq!(*reports.lock().unwrap(), [(0, Some(100_000)), (REPORT_EVERY as u64, Some(100_000))]);
    }
}
