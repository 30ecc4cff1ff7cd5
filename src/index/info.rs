//! Describing an index.

use serde::Serialize;

use super::Index;
use crate::error::Result;
use crate::family::Family;
use crate::metric::{Metric, Space, Store};
use crate::record::{FieldNames, FieldTypes, ItemKind};
use crate::snapshot::{SegmentReader, Snapshot};
use crate::storage::{Postings, Rows};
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
    /// The precision of its vectors, if it holds vectors.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store: Option<Store>,
    /// The runs that its texts are compared by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shingle: Option<Shingle>,
    /// The fields of the table that it was built from, if it was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fields: Option<FieldNames>,
    /// The fields of its payloads, with their types.
    pub payload: FieldTypes,
    /// The size of its files.
    pub bytes: u64,
    /// The version of its file format. Until it is compacted, an upgraded index may keep segments of an older one.
    pub format_version: u32,
    /// The instructions that this process queries it with.
    pub kernel: &'static str,
    /// Records that are in the log, and in no segment yet.
    pub logged: usize,
    /// The sample queries that it is [tuned](crate::Writer::tune) to; 0 if it has none.
    pub tuned_queries: usize,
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
    /// The size of the columns that filters are answered from; 0 if it has no payloads, or is of format 1.
    pub column_bytes: u64,
    /// The hashes in a table's key, K.
    pub hashes: usize,
    /// Its L tables.
    pub tables: Vec<TableInfo>,
}

/// The sizes of a table's buckets, leaving out the empty ones. Copies of one item count once.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TableInfo {
    /// Buckets that have entries.
    pub buckets: usize,
    /// Their mean size.
    pub mean: f64,
    /// The size of the largest.
    pub largest: usize,
}

impl Index {
    /// The size of its files.
    pub fn bytes(&self) -> u64 {
        let Snapshot { manifest, log, .. } = &*self.snapshot;
        // A manifest that was read or written can be encoded again.
        let small = log.file_length + manifest.encode().map_or(0, |bytes| bytes.len() as u64);
        manifest.paged_files().map(|file| file.length).fold(small, u64::saturating_add)
    }

    /// Describes the index. It reads every table's bucket directory.
    pub fn info(&self) -> Result<Info> {
        let Snapshot { manifest, schema, corpus, .. } = &*self.snapshot;

        let space = schema.space();
        let mut segments = Vec::new();
        if let Some(space) = space {
            for segment in &corpus.segments {
                segments.push(describe(segment, space)?);
            }
        }

        Ok(Info {
            count: self.len(),
            metric: schema.metric(),
            family: schema.family(),
            item: space.map(|space| space.kind),
            dimension: self.dimension(),
            flat: self.flat(),
            store: space.filter(|space| space.kind == ItemKind::Vector).map(|space| space.store),
            shingle: space.and_then(|space| Some(space.text.as_ref()?.shingle)),
            fields: self.fields().cloned(),
            payload: self.field_types()?,
            bytes: self.bytes(),
            format_version: manifest.version.number(),
            kernel: crate::kernel::active().name(),
            logged: corpus.tail.live(),
            tuned_queries: self.snapshot.sample()?.map_or(0, |sample| sample.len() as usize),
            segments,
        })
    }
}

fn describe(segment: &SegmentReader, space: &Space) -> Result<SegmentInfo> {
    let postings = &segment.tables()?.postings;
    let hashes = segment.tables()?.hashing(space)?.hashes();
    let tables = (0..postings.tables()).map(|table| describe_table(postings, table)).collect::<Result<_>>()?;
    let column_bytes = segment.payloads.columns.as_ref().map_or(0, |columns| columns.file().entry().length);
    Ok(SegmentInfo { count: segment.live(), dead: segment.dead.len(), column_bytes, hashes, tables })
}

fn describe_table(postings: &Postings, table: usize) -> Result<TableInfo> {
    let mut buckets = 0;
    let mut largest = 0;
    for (_, entries) in postings.buckets(table)? {
        buckets += 1;
        largest = largest.max(entries.len());
    }
    Ok(TableInfo { buckets, mean: postings.entries(table) as f64 / buckets.max(1) as f64, largest })
}
