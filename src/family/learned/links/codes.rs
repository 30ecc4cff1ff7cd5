//! What a linked row is judged by: first by its entry, and then by its node.
//!
//! An *entry* has the [signs](crate::family::sketch::signs) of the row's residual from its bucket's centre. A *node* has
//! the row's links, and two more bits of each coordinate. With the sign `s` and those bits `b`, a coordinate is about
//! proportional to `v = 2s + b - 1.5`, and `v` takes the place of `s` in the same estimate, with a third of its error.

use super::DEGREE;
use crate::family::learned::Learned;
use crate::family::persist::Persist;
use crate::family::sketch::signs::{self, SignScanner};
use crate::family::{Residuals, Scanner};
use crate::kernel::{self, Buffer, Gathered, Head, Kernel, LANES, Line, Quantised, floats};
use crate::metric::{Point, Space};
use crate::storage::FormatVersion;

/// The step between eight even levels that fit a Gaussian best, in its standard deviations (Max 1960).
const LEVEL: f32 = 0.586;

/// What they leave over, in steps.
const LEVEL_ERROR: f32 = 0.33;

const HEAD_WORDS: usize = size_of::<Head>() / size_of::<u32>();

/// Entries are padded to a multiple of this, so that none lies in more cache lines than it must.
const HALF_LINE_WORDS: usize = LANES / 2;

/// Makes and reads the entries and nodes of one segment.
pub(crate) struct Coder {
    /// Its centres are those of the buckets.
    pub(super) learned: Learned,
}

impl Coder {
    /// `None` if the bytes are malformed, or do not fit the space.
    pub fn load(bytes: &[u8], version: FormatVersion, space: &Space) -> Option<Self> {
        let learned = Learned::deserialise(bytes, version)?;
        (learned.transform.fits(space) && learned.groups.fits(learned.transform.width())).then_some(Self { learned })
    }

    pub(super) fn width(&self) -> usize {
        self.learned.transform.width()
    }

    pub fn buckets(&self) -> usize {
        self.learned.groups.centres.len()
    }

    pub fn residuals(&self) -> Residuals {
        self.learned.residuals
    }

    pub fn entry_words(&self) -> usize {
        (HEAD_WORDS + self.width() / 32).next_multiple_of(HALF_LINE_WORDS)
    }

    /// The links, an offset, a weight and the bits.
    pub fn node_words(&self) -> usize {
        DEGREE + 2 + self.width() / 16
    }

    /// What [`Coder::encode`] gives for a row.
    pub(super) fn code_words(&self) -> usize {
        self.entry_words() + self.node_words() - DEGREE
    }

    #[inline]
    pub fn head(entry: &[u32]) -> Head {
        *bytemuck::from_bytes(bytemuck::cast_slice(&entry[..HEAD_WORDS]))
    }

    /// The squared distance from a row to the rows that are next to it.
    #[inline]
    pub fn spacing(head: Head) -> f32 {
        f32::from_bits(u32::from(head.spacing) << 16)
    }

    /// Appends an entry, with that filled in.
    pub(super) fn push_spaced(entry: &[u32], spacing: f32, out: &mut Vec<u32>) {
        let head = Head { spacing: (spacing.to_bits() >> 16) as u16, ..Self::head(entry) };
        out.extend_from_slice(bytemuck::cast_slice(&[head]));
        out.extend_from_slice(&entry[HEAD_WORDS..]);
    }

    /// It lies at infinity.
    pub(super) fn entry_of_no_row(&self) -> Vec<u32> {
        let mut entry = vec![0; self.entry_words()];
        entry[0] = f32::INFINITY.to_bits();
        entry
    }

    /// Appends a row's entry, and its node without the links.
    pub(super) fn encode(&self, row: u32, coordinates: &[f32], out: &mut Vec<u32>) {
        // A query is measured by the same code, so a copy of the row probes this bucket first.
        let from_centres = self.learned.groups.centres.distances(&Quantised::new(coordinates)).into_lines();
        let bucket = floats::position_of_least(&from_centres);
        let (centre, residual) = (self.learned.centre(bucket), self.learned.residual(coordinates, bucket));
        let (squared_norm, weight, along_centre) = signs::moments(&residual, Some(centre));

        let end = out.len() + self.entry_words();
        let offset = squared_norm + 2.0 * weight * along_centre;
        out.extend_from_slice(bytemuck::cast_slice(&[Head { offset, weight, bucket: bucket as u16, spacing: 0, row }]));
        floats::pack_signs(&residual, out);
        out.resize(end, 0);

        let per_level = 1.0 / (LEVEL * (squared_norm / residual.len() as f32).sqrt()).max(f32::MIN_POSITIVE);
        let levels =
            floats::map(&residual, move |value| ((value.abs() * per_level).min(3.0).floor() + 0.5).copysign(value));
        let weight = squared_norm / floats::dot(&levels, &residual).max(f32::MIN_POSITIVE);
        out.extend([squared_norm + 2.0 * weight * floats::dot(&levels, centre), weight].map(f32::to_bits));
        let mut packed = vec![0; levels.len() / 4];
        for (quarter, levels) in levels.chunks_exact(packed.len()).enumerate() {
            floats::update(&mut packed, levels, move |byte: u8, level| {
                byte | ((level + 3.5) as u8 & 3) << (2 * quarter)
            });
        }
        out.extend(packed.as_chunks().0.iter().map(|&four| u32::from_le_bytes(four)));
    }

    /// An entry's lower bound lies this many standard `errors` below its estimate.
    pub fn prepare(&self, query: &Point, errors: f32) -> QueryCodes {
        let Learned { transform, groups, residuals, .. } = &self.learned;
        let (coordinates, distance_map) = transform.apply_to_query(query);
        let quantised = Quantised::new(&coordinates);
        let from_centres = groups.centres.distances(&quantised).into_lines();
        let own_bucket = floats::position_of_least(&from_centres);
        QueryCodes {
            signs: SignScanner::new(&coordinates, &quantised, distance_map, errors, Some(residuals.squared_length)),
            entry_quads: self.entry_words() / 4,
            kernel: kernel::active(),
            middle: 1.5 * quantised.sum_of_codes() as f32,
            quantised,
            from_centres,
            own_bucket,
        }
    }
}

/// A query, ready to judge entries and nodes. All its distances are squared, and in the segment's own coordinates.
pub(crate) struct QueryCodes {
    signs: SignScanner,
    quantised: Quantised,
    pub from_centres: Buffer<Line>,
    pub own_bucket: u32,
    entry_quads: usize,
    kernel: Kernel,
    /// The product with a row whose two bits all have their mean value.
    middle: f32,
}

impl QueryCodes {
    pub fn scanner(&self) -> &dyn Scanner {
        &self.signs
    }

    /// The greatest lower bound that a row within `bound` can have.
    pub fn cutoff(&self, bound: f32) -> f32 {
        self.signs.cutoff_of_squared(bound)
    }

    /// Infinite for a bucket that does not exist.
    #[inline]
    pub fn distance_of_centre(&self, bucket: u32) -> f32 {
        bytemuck::cast_slice(&self.from_centres).get(bucket as usize).copied().unwrap_or(f32::INFINITY)
    }

    /// Judges some of the `entries` by their signs.
    pub fn estimate(&self, entries: &[u32], positions: &[[u32; LANES]], out: Gathered) {
        let (from_centres, nearest) =
            (bytemuck::cast_slice(&self.from_centres), self.distance_of_centre(self.own_bucket));
        let gather = self.signs.gather(entries.as_chunks().0, self.entry_quads, from_centres, nearest);
        self.kernel.gather(gather, positions, out);
    }

    /// A row's distance by its node, given the product that its signs gave.
    #[inline]
    pub fn refine(&self, head: Head, node: &[u32], by_signs: f32) -> f32 {
        let [offset, weight] = [node[DEGREE], node[DEGREE + 1]].map(f32::from_bits);
        let by_bits = self.kernel.dot_with_two_bits(&self.quantised.codes, bytemuck::cast_slice(&node[DEGREE + 2..]));
        let product = 2.0 * by_signs + self.quantised.step * (by_bits as f32 - self.middle);
        (self.distance_of_centre(head.bucket.into()) + offset - 2.0 * weight * product).max(0.0)
    }

    /// That estimate, less so many standard `errors`.
    pub fn lower_bound(&self, head: Head, node: &[u32], estimate: f32, errors: f32) -> f32 {
        let nearest = self.distance_of_centre(head.bucket.into()).min(estimate);
        let margin = self.signs.margin_of(errors, LEVEL_ERROR.powi(2) * nearest, 2.0);
        estimate - 2.0 * f32::from_bits(node[DEGREE + 1]) * margin
    }
}
