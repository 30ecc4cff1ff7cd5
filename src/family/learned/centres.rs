//! Measuring a point against centres, in eight-bit arithmetic.
//!
//! A centre *is* its quantised value, and rows and queries are measured by the same code. So a query that equals a row
//! probes that row's bucket first, on any CPU.

use std::borrow::Borrow;

use bytemuck::Zeroable;

use crate::family::persist::Persist;
use crate::kernel::{self, Buffer, Candidate, LANES, Line, Quantised, floats};
use crate::storage::v1::functions as v1;

/// Points that share one pass over the centres. Each line is then loaded once for all of them, while their sums still
/// fit in registers.
const POINTS_PER_PASS: usize = 4;
/// Room for the numbers of this many blocks is set aside at first. A deep query grows the list.
const USUAL_BLOCKS: usize = 128;

/// Centres in blocks of [`LANES`]. A centre's number is its block's times that, plus its lane.
pub(super) struct Centres {
    lines: Vec<Line>,
    width: u32,
}

impl Centres {
    /// There must be at least one.
    pub fn new(centres: &[impl Borrow<Quantised>]) -> Self {
        let width = centres[0].borrow().codes.len();
        let mut lines = Vec::with_capacity(centres.len().div_ceil(LANES) * kernel::centre_block_lines(width));
        for block in centres.chunks(LANES) {
            kernel::pack_centres(block.iter().map(Borrow::borrow), width, &mut lines);
        }
        Self { lines, width: width as u32 }
    }

    fn block_lines(&self) -> usize {
        kernel::centre_block_lines(self.width as usize)
    }

    pub fn blocks(&self) -> usize {
        self.lines.len() / self.block_lines()
    }

    /// With the spare lanes.
    pub fn len(&self) -> usize {
        self.blocks() * LANES
    }

    pub fn fits(&self, width: usize) -> bool {
        self.width as usize == width && self.blocks() > 0 && self.lines.len().is_multiple_of(self.block_lines())
    }

    /// Every centre's coordinates, one centre after another.
    pub fn unpack(&self) -> Vec<f32> {
        let mut coordinates = Vec::with_capacity(self.blocks() * LANES * self.width as usize);
        for block in self.lines.chunks_exact(self.block_lines()) {
            for lane in 0..LANES {
                coordinates.extend(kernel::unpack_centre(block, lane));
            }
        }
        coordinates
    }

    /// Room for a point's distances from these centres, with none measured yet.
    pub fn unmeasured(&self) -> Distances {
        Distances { blocks: Vec::with_capacity(self.blocks().min(USUAL_BLOCKS)), lines: Buffer::stale(self.blocks()) }
    }

    /// The point's distances from all of them.
    pub fn distances(&self, point: &Quantised) -> Distances {
        let mut distances = self.unmeasured();
        self.measure(0..self.blocks() as u32, point, &mut distances);
        distances
    }

    /// Adds the centres of these blocks, each new to it, to `distances`.
    pub fn measure(&self, blocks: impl Iterator<Item = u32>, point: &Quantised, distances: &mut Distances) {
        let start = distances.blocks.len();
        distances.blocks.extend(blocks);
        debug_assert!(distances.blocks.len() <= self.blocks(), "no block is measured twice");

        let added = &distances.blocks[start..];
        kernel::active().centre_distances(&self.lines, added, [point], [&mut distances.lines[start..]]);
    }

    /// The number of the nearest centre to each point.
    pub fn nearest_to_each(&self, points: &[&Quantised]) -> Vec<u32> {
        let blocks = Vec::from_iter(0..self.blocks() as u32);
        let mut distances: [_; POINTS_PER_PASS] = std::array::from_fn(|_| vec![Line::zeroed(); blocks.len()]);
        let mut nearest = Vec::with_capacity(points.len());
        for points in points.chunks(POINTS_PER_PASS) {
            // The last pass is filled up with repeats, whose distances are then ignored.
            let pass = std::array::from_fn(|at| points[at % points.len()]);
            let out = distances.each_mut().map(Vec::as_mut_slice);
            kernel::active().centre_distances(&self.lines, &blocks, pass, out);
            nearest.extend(distances[..points.len()].iter().map(|lines| floats::position_of_least(lines)));
        }
        nearest
    }
}

impl Persist for Centres {
    type Frozen = v1::Centres;

    fn to_frozen(&self) -> v1::Centres {
        v1::Centres { lines: bytemuck::cast_slice(&self.lines).to_vec(), width: self.width }
    }

    fn from_frozen(frozen: v1::Centres) -> Self {
        // Both kinds of line have one size and alignment, so the cast cannot fail.
        const { assert!(size_of::<Line>() == size_of::<v1::Line>() && align_of::<Line>() == align_of::<v1::Line>()) };
        Self { lines: bytemuck::cast_vec(frozen.lines), width: frozen.width }
    }
}

/// One point's squared distances from some blocks of centres. A centre that has been taken is moved to infinity.
///
/// A centre comes out as a [`Candidate`]: its number is the row, and its squared distance the lower bound.
pub(super) struct Distances {
    blocks: Vec<u32>,
    /// A line for each of the blocks, then room for the rest.
    lines: Buffer<Line>,
}

impl Distances {
    /// By number, if all the centres were measured at once.
    pub fn into_lines(self) -> Buffer<Line> {
        self.lines
    }

    /// The centres measured, whether taken or not.
    pub fn len(&self) -> usize {
        self.blocks.len() * LANES
    }

    /// Moves some of the nearest centres to `out`, in no order: about `count` or a few more, which is from 1 to
    /// [`LANES`], and none only if none is left.
    pub fn take_nearest(&mut self, count: usize, out: &mut Vec<Candidate>) {
        debug_assert!((1..=LANES).contains(&count));
        let lines = &mut self.lines[..self.blocks.len()];
        // A finite limit keeps out the spare lanes, and the centres already taken.
        let limit = floats::bound_on_least(lines, count).min(f32::MAX);
        let start = out.len();
        kernel::active().select(bytemuck::cast_slice(lines), limit, out);

        // The kernel gave each its position among the lines, which becomes the centre's number.
        for found in &mut out[start..] {
            let line = found.row() as usize / LANES;
            let lane = found.row() as usize % LANES;
            lines[line].words_mut()[lane] = f32::INFINITY.to_bits();
            *found = found.with_row(self.blocks[line] * LANES as u32 + lane as u32);
        }
    }

    /// Undoes the taking of these centres.
    pub fn put_back(&mut self, centres: &[Candidate]) {
        for centre in centres {
            let block = centre.row() / LANES as u32;
            if let Some(line) = self.blocks.iter().position(|&measured| measured == block) {
                self.lines[line].words_mut()[centre.row() as usize % LANES] = centre.lower_bound().to_bits();
            }
        }
    }

    /// The centres that have not been taken, by number.
    pub fn rest(&self) -> Vec<Candidate> {
        let mut lines = Vec::from_iter(self.blocks.iter().zip(&*self.lines));
        lines.sort_unstable_by_key(|&(block, _)| block);

        let mut rest = Vec::with_capacity(self.len());
        for (block, line) in lines {
            for (&distance, centre) in line.floats().iter().zip(block * LANES as u32..) {
                if distance.is_finite() {
                    rest.push(Candidate::new(distance, centre));
                }
            }
        }
        rest
    }
}
