//! Points and centres in a byte a coordinate, and the distances between them.

use bytemuck::Zeroable;

use super::{LANES, Line, floats};

/// A centre's codes are stored plus this, because x86 multiplies an unsigned byte by a signed one. They then fit in
/// seven bits, so that two products fit in sixteen.
const BIAS: i8 = 64;
/// Gives a point of zeros a step whose inverse is finite.
const LEAST_STEP: f32 = 1e-30;

/// A point in a byte a coordinate: about `codes × step`.
#[derive(Clone, Debug)]
pub(crate) struct Quantised {
    pub codes: Vec<i8>,
    pub step: f32,
    pub squared_norm: f32,
    /// What the centres' [`BIAS`] adds to each product with this point.
    pub(super) excess: i32,
}

impl Quantised {
    pub fn new(values: &[f32]) -> Self {
        Self::up_to(i8::MAX, values)
    }

    /// Coarse enough to be a centre.
    pub fn centre(values: &[f32]) -> Self {
        Self::up_to(BIAS - 1, values)
    }

    fn up_to(largest_code: i8, values: &[f32]) -> Self {
        let step = (floats::largest_size(values) / f32::from(largest_code)).max(LEAST_STEP);
        let codes = floats::quantise(values, 1.0 / step);
        let (sum, squares) = floats::moments(&codes);
        Self { codes, step, squared_norm: squares as f32 * step * step, excess: i32::from(BIAS) * sum }
    }

    /// The words that [`Quantised::put_aside`] takes for so many coordinates.
    pub fn words(width: usize) -> usize {
        3 + width / 4
    }

    pub fn put_aside(&self, out: &mut Vec<u32>) {
        out.extend([self.step.to_bits(), self.squared_norm.to_bits(), self.excess.cast_unsigned()]);
        out.extend(self.codes.as_chunks::<4>().0.iter().map(|&four| bytemuck::cast::<_, u32>(four)));
    }

    pub fn from_aside(words: &[u32]) -> Self {
        let mut point =
            Self { codes: vec![0; 4 * (words.len() - Self::words(0))], step: 0.0, squared_norm: 0.0, excess: 0 };
        point.take_back(words);
        point
    }

    /// Becomes one that was put aside, and is as wide.
    #[inline]
    pub fn take_back(&mut self, words: &[u32]) {
        (self.step, self.squared_norm) = (f32::from_bits(words[0]), f32::from_bits(words[1]));
        self.excess = words[2].cast_signed();
        self.codes.copy_from_slice(bytemuck::cast_slice(&words[3..]));
    }

    pub fn sum_of_codes(&self) -> i32 {
        self.excess / i32::from(BIAS)
    }

    /// The squared distance from the point that it stands for.
    pub fn squared_error(&self, values: &[f32]) -> f32 {
        let step = self.step;
        floats::total(&self.codes, values, move |code, value| (f32::from(code) * step - value).powi(2))
    }

    /// The squared distances from a block of centres, given its products with their stored codes.
    #[inline(always)]
    pub(super) fn distances(&self, products: [i32; LANES], steps: &Line, squared_norms: &Line) -> Line {
        let mut distances = Line::zeroed();
        for lane in 0..LANES {
            // |p - c|² = |p|² + |c|² - 2 p·c
            let product = 2.0 * self.step * steps.floats()[lane] * products[lane].wrapping_sub(self.excess) as f32;
            let distance = (self.squared_norm + squared_norms.floats()[lane]) - product;
            // Rounding can leave it below zero. A negative float is a negative integer too, so this makes it zero.
            distances.words_mut()[lane] = (distance.to_bits() as i32).max(0) as u32;
        }
        distances
    }
}

/// The lines in a block of [`LANES`] centres: one for each four codes, then the steps, then the squared norms.
pub(crate) fn centre_block_lines(width: usize) -> usize {
    width / 4 + 2
}

/// Appends a block of up to [`LANES`] centres, made by [`Quantised::centre`]. Spare lanes lie at infinity.
pub(crate) fn pack_centres<'a>(centres: impl Iterator<Item = &'a Quantised>, width: usize, out: &mut Vec<Line>) {
    let start = out.len();
    out.resize(start + centre_block_lines(width), Line::zeroed());
    let block = &mut out[start..];
    block[block.len() - 1].words_mut().fill(f32::INFINITY.to_bits());
    for (lane, centre) in centres.enumerate() {
        pack_centre(centre, block, lane);
    }
}

/// Puts a centre in one lane of a block.
#[inline]
pub(crate) fn pack_centre(centre: &Quantised, block: &mut [Line], lane: usize) {
    let [codes @ .., steps, squared_norms] = block else { return };
    for (line, word) in codes.iter_mut().zip(centre.codes.as_chunks::<4>().0) {
        // Adding the bias to a seven-bit number flips its top bit.
        line.words_mut()[lane] = (bytemuck::cast::<_, u32>(*word) & 0x7F7F_7F7F) ^ 0x4040_4040;
    }
    steps.words_mut()[lane] = centre.step.to_bits();
    squared_norms.words_mut()[lane] = centre.squared_norm.to_bits();
}

/// The centre in one lane of a block.
pub(crate) fn unpack_centre(block: &[Line], lane: usize) -> impl Iterator<Item = f32> {
    let codes = &block[..block.len() - 2];
    let step = block[block.len() - 2].floats()[lane];
    let value = move |code: u8| f32::from((code as i8).wrapping_sub(BIAS)) * step;
    codes.iter().flat_map(move |line| line.words()[lane].to_le_bytes().map(value))
}
