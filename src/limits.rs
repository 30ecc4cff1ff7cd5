//! The largest things that Nearkin accepts. Past a limit, the error names it.
//!
//! Unless it says otherwise, a limit is a judgement: well above real use, and low enough that a mistaken input is
//! refused before it takes all the memory or the time.

/// Coordinates in a vector, or bits in a bit string. Sums of squared bytes over this many still fit in 32 bits.
pub const DIMENSION: usize = 65_536;
/// Bytes in a text, or in a set as it is stored.
pub const ITEM_BYTES: usize = 32 << 20;
/// Elements in a set. This many 64-bit integers fit in [`ITEM_BYTES`].
pub const SET_ELEMENTS: usize = 3_000_000;
/// Named fields in a record of an input file.
pub const FIELDS: usize = 100_000;
/// Arrays in an `npz` file. Each that is read holds a scratch file open.
pub const NPZ_ARRAYS: usize = 64;
/// Bytes in a text under the edit distance, whose cost grows with the product of the two lengths.
pub const EDIT_BYTES: usize = 16_384;
/// Words or characters in a shingle.
pub const SHINGLE: usize = 64;
/// Bytes in a string id.
pub const ID_BYTES: usize = 4_096;
/// Bytes in a payload's JSON text.
pub const PAYLOAD_BYTES: usize = 16 << 20;
/// Levels of arrays and objects in JSON, and of brackets in a filter. Parsers take stack for each.
pub const NESTING: usize = 100;
/// Bytes in the text of a filter, which is enough to list 400,000 UUIDs.
pub const FILTER_BYTES: usize = 16 << 20;
/// Different fields in one filter. A record that has no column is searched for each.
pub const FILTER_FIELDS: usize = 4_096;
/// Bytes in the path of a field that records are filtered, grouped or ranked by. It has at most [`NESTING`] names.
pub const PATH_BYTES: usize = 4_096;
/// Bytes in one line of an input file.
pub const LINE_BYTES: usize = 128 << 20;
/// Records in one batch, and so in one segment, whose rows are numbered in 32 bits. An index may hold many segments.
pub const BATCH_RECORDS: usize = 4_000_000_000;
/// Hash tables.
pub const TABLES: usize = 1_024;
/// Hashes in one table's key.
pub const HASHES: usize = 256;
/// Tables × hashes × dimensions, for the families that hash vectors, which may keep a number for each.
pub const FUNCTION_NUMBERS: usize = 1 << 25;
/// Buckets that a query may be told to probe, in all tables together.
pub const PROBES: usize = 1 << 18;
/// Points that span a flat.
pub const FLAT_POINTS: usize = 256;
/// Draws in one fair sample.
pub const DRAWS: usize = 1 << 20;
/// Queries times k in one call of `knn`. Each takes 32 bytes.
pub const KNN_PLACES: usize = 2_000_000_000;
/// Queries in one related group.
pub const RELATED_QUERIES: usize = 128;
/// Sample queries that an index keeps. Of more, it keeps a uniform sample. This is enough for fitting and
/// calibration each to have queries of their own, and more would only take space.
pub const SAMPLE_QUERIES: usize = 10_000;
/// The fewest sample queries. A smaller sample could not vouch for the usual recalls.
pub const LEAST_SAMPLE_QUERIES: usize = 100;
/// Threads.
pub const THREADS: usize = 1_024;
