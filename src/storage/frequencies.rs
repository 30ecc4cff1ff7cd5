//! An index's inverse document frequencies: a hash table in a paged file, read in place.
//!
//! Terms lie in order of hash, each at or after the slot that its hash points to, so the table is written as a stream.

use std::fmt;

use bytemuck::{Pod, Zeroable};

use super::footer::{Layout, Section};
use super::paged_writer::PagedWriter;
use super::spool::Spool;
use super::{FileEntry, FileKind, Folder, PagedFile, Sorter, v1, v2};
use crate::error::Result;
use crate::job::Job;
use crate::kernel::prefetch;

/// The term of an empty slot. None is greater, so it ends a search as a later term does.
const EMPTY: u64 = u64::MAX;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Slot {
    term: u64,
    weight: f64,
}

pub(super) struct FrequenciesLayout {
    pub slots: Section,
    /// Hashes are spread over this many slots. More may follow.
    pub homes: u64,
    pub documents: u64,
    /// The weight of a term that is in one document or none. Those are not stored.
    pub rare_weight: f64,
}

impl Layout for FrequenciesLayout {
    type V1 = v1::FrequenciesLayout;
    type V2 = v2::FrequenciesLayout;
}

pub(crate) struct Frequencies {
    file: PagedFile,
    layout: FrequenciesLayout,
}

impl Frequencies {
    /// `terms` holds, with no value, the hash of each distinct term of each of the documents.
    pub fn write(folder: &Folder, number: u64, terms: Sorter, documents: u64, job: &Job) -> Result<Self> {
        let mut common = common_terms(folder, terms, documents, job)?;

        // With two thirds of the slots full, linear probing looks at (1 + 1 / (1 - 2/3)) / 2 = 2 slots on average
        // (Knuth, TAOCP 6.4), which mostly share a cache line. A fuller table is smaller, but its runs grow fast.
        let homes = common.len() / size_of::<Slot>() as u64 * 3 / 2;
        let empty = Slot { term: EMPTY, weight: weight(1, documents) };

        let mut file = PagedWriter::create(folder, FileKind::FREQUENCIES, number)?;
        let mut written = 0;
        common.replay(|piece| {
            for bytes in piece.chunks_exact(size_of::<Slot>()) {
                let slot: Slot = bytemuck::pod_read_unaligned(bytes);
                while written < home(slot.term, homes) {
                    file.write(bytemuck::bytes_of(&empty))?;
                    written += 1;
                }
                file.write(bytes)?;
                written += 1;
            }
            Ok(())
        })?;

        let layout = FrequenciesLayout { slots: file.end_section()?, homes, documents, rare_weight: empty.weight };
        Self::open(folder, file.finish(layout)?)
    }

    /// Checks the whole table at once: every distance looks all over it.
    pub fn open(folder: &Folder, entry: FileEntry) -> Result<Self> {
        let (file, layout) = PagedFile::open::<FrequenciesLayout>(folder, entry)?;
        file.whole_array::<Slot>(layout.slots)?;
        Ok(Self { file, layout })
    }

    pub fn entry(&self) -> FileEntry {
        self.file.entry()
    }

    pub fn documents(&self) -> u64 {
        self.layout.documents
    }

    /// ln(documents / documents with the term) for each term.
    pub fn weights(&self, terms: &[u64]) -> Vec<f64> {
        let slots: &[Slot] = bytemuck::try_cast_slice(self.file.checked(self.layout.slots)).unwrap_or_default();
        let from_home = |term: u64| slots.get(home(term, self.layout.homes)..).unwrap_or_default();

        // Each term is a cache miss, so all are asked for before any is waited for.
        for &term in terms {
            if let Some(slot) = from_home(term).first() {
                prefetch(bytemuck::bytes_of(slot));
            }
        }

        let weight = |&term: &u64| match from_home(term).iter().find(|slot| slot.term >= term) {
            Some(slot) if slot.term == term => slot.weight,
            _ => self.layout.rare_weight,
        };
        terms.iter().map(weight).collect()
    }
}

/// A [`Slot`] for each term that two or more documents hold, in order of hash.
fn common_terms(folder: &Folder, terms: Sorter, documents: u64, job: &Job) -> Result<Spool> {
    let mut common = Spool::new(folder);
    let mut keep_if_common = |term: u64, holders: u64| {
        if holders < 2 {
            return Ok(());
        }
        common.write(bytemuck::bytes_of(&Slot { term, weight: weight(holders, documents) }))
    };

    let mut current = 0;
    let mut holders = 0;
    terms.drain(job, |term, _| {
        if term != current {
            keep_if_common(current, holders)?;
            current = term;
            holders = 0;
        }
        holders += 1;
        Ok(())
    })?;
    keep_if_common(current, holders)?;
    Ok(common)
}

fn weight(holders: u64, documents: u64) -> f64 {
    (documents as f64 / holders as f64).ln()
}

/// Scales a hash to `0..homes`. Unlike a remainder, this keeps the order of hashes.
fn home(term: u64, homes: u64) -> usize {
    ((u128::from(term) * u128::from(homes)) >> 64) as usize
}

impl fmt::Debug for Frequencies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.entry().fmt(f)
    }
}

impl PartialEq for Frequencies {
    fn eq(&self, other: &Self) -> bool {
        self.entry() == other.entry()
    }
}
