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

const KEY: usize = 8;
const REPORT_EVERY: usize = 1 << 16;
/// Fewer values than this sort faster than threads start.
const PARALLEL_FROM: usize = 1 << 15;

pub(crate) struct Sorter {
    value_size: usize,
    memory: usize,
    /// The run being gathered: each key with the place of its value.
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
        let (mut done, total) = (0, self.len);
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
        self.spill(job)?;
        (self.keys, self.values) = (Vec::new(), Vec::new());
        self.merge(take)
    }

    /// Grows the run while it is under its share of memory, and spills it after that.
    fn make_room(&mut self, job: &Job) -> Result<()> {
        let most = (self.memory / (size_of::<(u64, u32)>() + self.value_size)).clamp(2, u32::MAX as usize);
        let more = self.keys.len().max(1024).min(most.saturating_sub(self.keys.len()));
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
        let window = ((self.memory / self.runs.len()).min(1 << 20) / size).max(1) * size;
        let mut cursors: Vec<_> = self.runs.into_iter().map(|unread| Cursor { unread, ..Cursor::default() }).collect();
        // Equal keys leave by the number of their run, which keeps the sort stable.
        let mut heads = BinaryHeap::new();
        for (run, cursor) in cursors.iter_mut().enumerate() {
            heads.extend(cursor.key(&mut self.spool, window)?.map(|key| Reverse((key, run))));
        }
        while let Some(mut head) = heads.peek_mut() {
            let Reverse((key, run)) = *head;
            let cursor = &mut cursors[run];
            take(key, &cursor.window[cursor.at + KEY..cursor.at + size])?;
            cursor.at += size;
            match cursor.key(&mut self.spool, window)? {
                Some(next) => *head = Reverse((next, run)),
                None => drop(PeekMut::pop(head)),
            }
        }
        Ok(())
    }
}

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
    let value = |place: u32| &values[place as usize * size..][..size];
    for (at, &(key, place)) in keys.iter().enumerate() {
        if let Some(&(_, soon)) = keys.get(at + 16) {
            prefetch(value(soon));
        }
        take(key, value(place))?;
    }
    Ok(())
}

/// A place in one spilled run.
#[derive(Default)]
struct Cursor {
    unread: Range<u64>,
    window: Vec<u8>,
    at: usize,
}

impl Cursor {
    fn key(&mut self, spool: &mut Spool, window: usize) -> Result<Option<u64>> {
        if self.at == self.window.len() {
            let end = self.unread.end.min(self.unread.start + window as u64);
            spool.read(self.unread.start..end, &mut self.window)?;
            (self.unread.start, self.at) = (end, 0);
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
        let (folder, job) = (Folder::at(scratch.path()), Resources::new().start().unwrap());
        let mut random = fastrand::Rng::with_seed(1);
        for (count, memory) in [(0, 100), (1, 1), (1000, 100), (100_000, 50_000), (100_000, 1 << 24)] {
            let mut expected: Vec<_> = (0..count).map(|value: u32| (random.u64(..500), value)).collect();
            let mut sorter = Sorter::new(&folder, 4, memory);
            for (key, value) in &expected {
                sorter.push(*key, &value.to_le_bytes(), &job).unwrap();
            }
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
}
