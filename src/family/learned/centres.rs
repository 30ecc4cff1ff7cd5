//! Ranking centres by their distance from a point, in eight-bit arithmetic.
//!
//! A centre *is* its quantised value, and rows and queries are ranked by the same code. So a query that equals a row
//! probes that row's bucket first, on any CPU.

use std::borrow::Borrow;

use bytemuck::Zeroable;

use crate::family::geometry::Quantised;
use crate::kernel::{self, CENTRE_GROUP, Candidate, LANES, Line, floats};

/// Points that share one pass over the centres.
const TOGETHER: usize = 4;

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) struct Centres {
    /// In the order that [`Kernel::centre_products`](kernel::Kernel::centre_products) reads.
    codes: Vec<Line>,
    /// These two are padded to whole groups, with centres at infinity.
    steps: Vec<f32>,
    squared_norms: Vec<f32>,
    len: u32,
}

impl Centres {
    pub fn new(centres: &[impl Borrow<Quantised>]) -> Self {
        let (padded, width) = (centres.len().next_multiple_of(CENTRE_GROUP), centres[0].borrow().codes.len());
        let mut codes = vec![Line::zeroed(); padded * width / size_of::<Line>()];
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut codes);
        let (mut steps, mut squared_norms) = (vec![0.0; padded], vec![f32::INFINITY; padded]);
        for (number, centre) in centres.iter().map(Borrow::borrow).enumerate() {
            for (word, &codes) in centre.codes.as_chunks::<4>().0.iter().enumerate() {
                let biased = bytemuck::cast::<_, u32>(codes) ^ 0x8080_8080;
                bytes[position(number, 4 * word, width)..][..4].copy_from_slice(&biased.to_le_bytes());
            }
            (steps[number], squared_norms[number]) = (centre.step, centre.squared_norm);
        }
        Self { codes, steps, squared_norms, len: centres.len() as u32 }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn fits(&self, width: usize) -> bool {
        let padded = self.len().next_multiple_of(CENTRE_GROUP);
        let lengths = [self.steps.len(), self.squared_norms.len(), size_of_val(&*self.codes) / width];
        self.len > 0 && lengths == [padded; 3] && size_of_val(&*self.codes).is_multiple_of(width)
    }

    pub fn unpack(&self) -> Vec<Vec<f32>> {
        let bytes: &[u8] = bytemuck::cast_slice(&self.codes);
        let width = bytes.len() / self.steps.len();
        let value = |number, axis| f32::from((bytes[position(number, axis, width)] ^ 128) as i8) * self.steps[number];
        (0..self.len()).map(|number| (0..width).map(|axis| value(number, axis)).collect()).collect()
    }

    pub fn distances(&self, point: &Quantised) -> Distances {
        let mut distances = self.blank();
        kernel::active().centre_products(&self.codes, [&point.codes], [&mut distances.bits]);
        self.products_to_distances(point, &mut distances);
        distances
    }

    /// Calls `visit` with each point's number and its distances.
    pub fn for_each(&self, points: &[impl Borrow<Quantised>], mut visit: impl FnMut(usize, &Distances)) {
        let mut distances: [_; TOGETHER] = std::array::from_fn(|_| self.blank());
        for (first, points) in (0..).step_by(TOGETHER).zip(points.chunks(TOGETHER)) {
            let codes = std::array::from_fn(|at| &points[at % points.len()].borrow().codes[..]);
            kernel::active().centre_products(&self.codes, codes, distances.each_mut().map(|each| &mut each.bits[..]));
            for ((number, point), distances) in (first..).zip(points).zip(&mut distances) {
                self.products_to_distances(point.borrow(), distances);
                visit(number, distances);
            }
        }
    }

    fn blank(&self) -> Distances {
        Distances { bits: vec![0; self.steps.len()], lane_minima: [0; LANES], len: self.len }
    }

    fn products_to_distances(&self, point: &Quantised, Distances { bits, lane_minima, .. }: &mut Distances) {
        let (twice_step, squared_norm) = (2.0 * point.step, point.squared_norm);
        let distance = move |product: i32, step: f32, centre_norm: f32| {
            (((squared_norm + centre_norm) - twice_step * step * product as f32).to_bits() as i32).max(0)
        };
        floats::update_with_two(bits, &self.steps, &self.squared_norms, distance);
        *lane_minima = floats::lane_minima(bits);
    }
}

fn position(centre: usize, axis: usize, width: usize) -> usize {
    (centre / CENTRE_GROUP * width + axis / 4 * 4) * CENTRE_GROUP + centre % CENTRE_GROUP * 4 + axis % 4
}

/// One point's squared distances from all centres. Their bits order as integers, which vectorise more readily.
pub(super) struct Distances {
    bits: Vec<i32>,
    lane_minima: [i32; LANES],
    len: u32,
}

/// A centre comes as a [`Candidate`]: its number is the row, and its squared distance the lower bound.
impl Distances {
    /// At least the `count` nearest centres, or all that there are, in order. `count` is from 1 to [`LANES`].
    pub fn nearest(&self, count: usize) -> Vec<Candidate> {
        // Each lane's minimum is a different centre, so `count` centres lie within the `count`th least of them.
        let mut minima = self.lane_minima;
        let mut nearest = self.within(f32::from_bits(*minima.select_nth_unstable(count - 1).1 as u32));
        nearest.sort_unstable();
        nearest
    }

    /// The centres within a squared distance, in no order.
    pub fn within(&self, squared_distance: f32) -> Vec<Candidate> {
        let mut found = Vec::with_capacity(CENTRE_GROUP);
        kernel::active().select(bytemuck::cast_slice(&self.bits), squared_distance, &mut found);
        found.truncate(found.partition_point(|centre| centre.row() < self.len));
        found
    }
}
