//! Describing an index.

use serde::Serialize;

use super::Index;
use crate::error::Result;
use crate::family::Family;
use crate::metric::{Metric, Space};
use crate::record::ItemKind;
use crate::snapshot::SegmentReader;
use crate::snapshot::Snapshot;
use crate::storage::{FORMAT_VERSION, Postings};
use crate::text::Shingle;

/// What an index holds, and how. Whatever its first record is to fix is `None` until that comes.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Info {
    /// Records.
    pub count: usize,
    /// How distances are measured.
    pub metric: Option<Metric>,
    /// How items are hashed.
    pub family: Option<Family>,
    /// The kind of its items.
    pub item: Option<ItemKind>,
    /// The size of its items, if they have a fixed one.
    pub dimension: Option<usize>,
    /// The dimension of its flats, if it holds flats.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flat: Option<usize>,
    /// The runs that its texts are compared by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shingle: Option<Shingle>,
    /// The size of its files.
    pub bytes: u64,
    /// The version of its file format.
    pub format_version: u32,
    /// The instructions that this process queries it with.
    pub kernel: &'static str,
    /// Records that are in the log, and in no segment yet.
    pub logged: usize,
    /// Oldest first.
    pub segments: Vec<SegmentInfo>,
}

/// One segment of an index.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SegmentInfo {
    /// Live records.
    pub count: usize,
    /// Rows that were deleted or replaced, and wait for a merge.
    pub dead: u64,
    /// The hashes in a table's key, K.
    pub hashes: usize,
    /// Its L tables.
    pub tables: Vec<TableInfo>,
}

/// The sizes of a table's buckets, leaving out the empty ones. Copies of one item count once.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TableInfo {
    /// HashTables that have entries.
    pub buckets: usize,
    /// Their mean size.
    pub mean: f64,
    /// The size of the largest.
    pub largest: usize,
}

impl Index {
    /// Describes the index. It reads every table's bucket directory.
    pub fn info(&self) -> Result<Info> {
        let Snapshot { manifest, schema, corpus, log, .. } = &*self.snapshot;
        let files = manifest.paged_files();
        let space = schema.space();
        let segments = space.into_iter().flat_map(|space| corpus.segments.iter().map(|part| describe(part, space)));
        Ok(Info {
            count: self.len(),
            metric: schema.metric(),
            family: schema.family(),
            item: space.map(|space| space.kind),
            dimension: space.map(|space| space.dimension).filter(|&dimension| dimension > 0),
            flat: self.flat(),
            shingle: space.and_then(|space| Some(space.text.as_ref()?.shingle)),
            bytes: files.map(|(_, file)| file.length).sum::<u64>() + log.file_length + manifest.encode()?.len() as u64,
            format_version: FORMAT_VERSION,
            kernel: crate::kernel::active().name(),
            logged: corpus.tail.live(),
            segments: segments.collect::<Result<_>>()?,
        })
    }
}

fn describe(part: &SegmentReader, space: &Space) -> Result<SegmentInfo> {
    let (postings, hashes) = (&part.tables.postings, part.tables.hashing(space)?.hashes());
    let tables = (0..postings.tables()).map(|table| describe_table(postings, table)).collect::<Result<_>>()?;
    Ok(SegmentInfo { count: part.live(), dead: part.dead.len(), hashes, tables })
}

fn describe_table(postings: &Postings, table: usize) -> Result<TableInfo> {
    let sizes = postings.buckets(table)?.map(|(_, entries)| entries.len());
    let (buckets, largest) = sizes.fold((0, 0), |(count, largest), size| (count + 1, size.max(largest)));
    Ok(TableInfo { buckets, mean: postings.entries(table) as f64 / buckets.max(1) as f64, largest })
}
