//! What an option means when it is left out. Every binding gets these through the library.
//!
//! They are documented, so a change to one changes users' answers. Each is a judgement, not a measurement.

/// A page of hits, and the number that benchmarks of nearest neighbours usually ask for.
pub(crate) const K: usize = 10;
/// One true hit in twenty is missed. Each further step towards 1 costs more time than the last.
pub(crate) const RECALL: f64 = 0.95;
/// For joins, for questions about a whole ball, and for planning at a threshold or radius. A missed hit there is a
/// missed duplicate or a wrong count, and no slightly farther hit takes its place.
pub(crate) const THOROUGH_RECALL: f64 = 0.99;
/// For fair samples, where a row that the buckets miss is never drawn, however many draws there are.
pub(crate) const SAMPLE_RECALL: f64 = 0.999;
/// Where the buckets are dictated, sketches should lose next to nothing. A recall of 1 would mean an exact search.
pub(crate) const DICTATED_RECALL: f64 = 0.9999;
/// The recalls that an evaluation asks for. They crowd towards 1, where the cost changes fastest.
pub(crate) const EVAL_RECALLS: [f64; 7] = [0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99];
/// The similarity that counts as near, as is usual for near-duplicate documents. Lower also joins texts that only share
/// boilerplate, and higher misses light edits.
pub(crate) const THRESHOLD: f64 = 0.8;
/// Bytes of heap, which most machines can spare. With less, a large build sorts more on disk.
pub(crate) const MEMORY: usize = 1 << 30;

/// The nearest records that maximal marginal relevance chooses `k` from. A smaller pool leaves little to vary, and a
/// much larger one lets in records that are merely different.
pub fn mmr_pool(k: usize) -> usize {
    k.saturating_mul(5).max(20)
}
