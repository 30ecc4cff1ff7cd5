//! An index's inverse document frequencies: a hash table in a paged file, read in place.
//!
//! Terms lie in order of hash, each at or after the slot that its hash points to, so the table is written as a stream.

use bytemuck::{Pod, Zeroable};

use super::paged::{FileEntry, PagedFile, Section};
use super::paged_writer::PagedWriter;
use super::spool::Spool;
use super::{FileKind, Folder, Sorter};
use crate::error::Result;
use crate::job::Job;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Slot {
    /// `u64::MAX` in an empty slot.
    term: u64,
    weight: f64,
}

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct Layout {
    slots: Section,
    /// Hashes are spread over this many slots. More may follow.
    homes: u64,
    documents: u64,
    /// The weight of a term that is in one document or none. Those are not stored.
    rare_weight: f64,
}

pub(crate) struct Frequencies {
    file: PagedFile,
    layout: Layout,
}

impl Frequencies {
    /// `terms` holds, with no value, the hash of each distinct term of each of the documents.
    pub fn write(folder: &Folder, number: u64, terms: Sorter, documents: u64, job: &Job) -> Result<Self> {
        let weight = |holders: u64| (documents as f64 / holders as f64).ln();
        let (mut common, mut run) = (Spool::new(folder), (0, 0));
        let mut end_run = |(term, holders): (u64, u64)| {
            if holders > 1 { common.write(bytemuck::bytes_of(&Slot { term, weight: weight(holders) })) } else { Ok(()) }
        };
        terms.drain(job, |term, _| {
            if term != run.0 {
                end_run(std::mem::replace(&mut run, (term, 0)))?;
            }
            run.1 += 1;
            Ok(())
        })?;
        end_run(run)?;

        let (homes, mut written) = (common.len() / size_of::<Slot>() as u64 * 3 / 2, 0);
        let mut file = PagedWriter::create(folder, FileKind::Frequencies, number)?;
        common.replay(|piece| {
            piece.chunks_exact(size_of::<Slot>()).try_for_each(|bytes| {
                let gap = home(bytemuck::pod_read_unaligned::<Slot>(bytes).term, homes).saturating_sub(written);
                (0..gap)
                    .try_for_each(|_| file.write(bytemuck::bytes_of(&Slot { term: u64::MAX, weight: weight(1) })))?;
                written += gap + 1;
                file.write(bytes)
            })
        })?;
        let layout = Layout { slots: file.end_section()?, homes, documents, rare_weight: weight(1) };
        Self::open(folder, file.finish(&layout)?)
    }

    /// Checks the whole table at once: every distance looks all over it.
    pub fn open(folder: &Folder, entry: FileEntry) -> Result<Self> {
        let (file, layout): (_, Layout) = PagedFile::open(folder, FileKind::Frequencies, entry)?;
        file.array::<Slot>(layout.slots, 0..layout.slots.len as usize / size_of::<Slot>())?;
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
        terms.iter().for_each(|&term| crate::kernel::prefetch(from_home(term).first().map_or(&[], bytemuck::bytes_of)));
        let weight =
            |&term: &u64| from_home(term).iter().find(|slot| slot.term >= term).filter(|slot| slot.term == term);
        terms.iter().map(|term| weight(term).map_or(self.layout.rare_weight, |slot| slot.weight)).collect()
    }
}

fn home(term: u64, homes: u64) -> usize {
    ((u128::from(term) * u128::from(homes)) >> 64) as usize
}

impl std::fmt::Debug for Frequencies {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.entry().fmt(f)
    }
}

impl PartialEq for Frequencies {
    fn eq(&self, other: &Self) -> bool {
        self.entry() == other.entry()
    }
}
