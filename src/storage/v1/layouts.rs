//! The layouts of format 1's paged files. That of a deletions file is one [`Section`].

use rkyv::{Archive, Deserialize, Serialize};

use crate::storage::{column, footer, frequencies, postings, segment};

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Section {
    offset: u64,
    len: u64,
}

#[derive(Archive, Serialize, Deserialize)]
struct Column {
    values: Section,
    offsets: Section,
    width: u64,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct SegmentLayout {
    rows: u32,
    has_string_ids: bool,
    first_id: u64,
    items: Column,
    ids: Column,
    payloads: Column,
    lookup: Section,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct PostingsLayout {
    functions: Section,
    copies: Section,
    words: u32,
    tables: Vec<Table>,
}

#[derive(Archive, Serialize, Deserialize)]
struct Table {
    blocks: Section,
    buckets: Section,
    slots: Section,
    shift: u32,
    entries: u32,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct FrequenciesLayout {
    slots: Section,
    homes: u64,
    documents: u64,
    rare_weight: f64,
}

/// Converts both ways between a frozen type and a live one with the same fields. When the live one changes, this stops
/// compiling, and the conversion from the frozen one is then written out by hand.
macro_rules! same_fields {
    ($frozen:ty, $live:ty: $($field:ident),+) => {
        impl From<$frozen> for $live {
            fn from(frozen: $frozen) -> Self {
                Self { $($field: frozen.$field.into()),+ }
            }
        }

        impl From<$live> for $frozen {
            fn from(live: $live) -> Self {
                Self { $($field: live.$field.into()),+ }
            }
        }
    };
}

same_fields!(Section, footer::Section: offset, len);
same_fields!(Column, column::Column: values, offsets, width);
same_fields!(SegmentLayout, segment::SegmentLayout: rows, has_string_ids, first_id, items, ids, payloads, lookup);
same_fields!(Table, postings::Table: blocks, buckets, slots, shift, entries);
same_fields!(FrequenciesLayout, frequencies::FrequenciesLayout: slots, homes, documents, rare_weight);

impl From<PostingsLayout> for postings::PostingsLayout {
    fn from(frozen: PostingsLayout) -> Self {
        Self {
            functions: frozen.functions.into(),
            copies: frozen.copies.into(),
            words: frozen.words,
            is_by_byte: false,
            blooms: None,
            tables: frozen.tables.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<postings::PostingsLayout> for PostingsLayout {
    fn from(live: postings::PostingsLayout) -> Self {
        Self {
            functions: live.functions.into(),
            copies: live.copies.into(),
            words: live.words,
            tables: live.tables.into_iter().map(Into::into).collect(),
        }
    }
}
