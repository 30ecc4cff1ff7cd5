//! The hash functions of each family, as format 1 stores them. `docs/format-families.md` says what each field means.
//!
//! These are plain data. Each family converts them to and from its own structs, and checks them.

use bytemuck::{Pod, Zeroable};
use rkyv::{Archive, Deserialize, Serialize};

// What several families share.

#[derive(Archive, Serialize, Deserialize)]
pub(crate) enum Reduction {
    Euclidean,
    Hamming,
    Lp { ratio: f64 },
    Cosine,
    Projected,
    Dot { largest_norm: f64 },
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Rotation {
    pub signs: Vec<f32>,
    pub width: u32,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Transform {
    pub reduction: Reduction,
    pub origin: Vec<f64>,
    pub scale: f64,
    pub rotation: Rotation,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) enum Sketch {
    Signs(Transform),
    Cells(Cells),
    Bits { words: u32, is_tanimoto: bool },
    Minima { seed: u64 },
    Letters(Letters),
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Cells {
    pub p: f64,
    pub edges: Vec<[f32; 15]>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Letters {
    pub bit_words: u32,
}

// The learned family.

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Learned {
    pub transform: Transform,
    pub groups: Groups,
    pub sketch: Option<Sketch>,
    pub tables: u32,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Groups {
    pub means: Centres,
    pub centres: Centres,
    pub starts: Vec<u32>,
    pub first_measured: u32,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Centres {
    pub lines: Vec<Line>,
    pub width: u32,
}

/// In a file these bytes have no alignment. In memory they have a cache line's, so that the kernels can take over a
/// list of them without a copy.
#[derive(Clone, Copy, Pod, Zeroable, Archive, Serialize, Deserialize)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [u8; 64]);

// The other families that have tables of their own.

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Inverted {
    pub rows: u32,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Deletion {
    pub sketch: Sketch,
    pub longest_keyed: u32,
    pub key_mask: u32,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct MultiIndex {
    pub sketch: Sketch,
    pub positions: Vec<Vec<u32>>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Flats {
    pub transform: Transform,
    pub directions: u32,
}

// The classic construction, and the functions that it may hold.

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Classic {
    pub tables: u32,
    pub hashes: u32,
    pub near: f64,
    pub sketch: Sketch,
    /// One of the types below, serialised on its own.
    pub functions: Vec<u8>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Hyperplane {
    pub reduction: Reduction,
    pub normals: Vec<f32>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Sign {
    pub rotation: Rotation,
    pub normals: Vec<i8>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct CrossPolytope {
    pub count: u32,
    pub rotations: Vec<Rotation>,
    pub chances: Vec<[f64; 16]>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct PStable {
    pub distribution: StableDistribution,
    pub width: f64,
    pub directions: Vec<f64>,
    pub shifts: Vec<f64>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct StableDistribution {
    pub p: f64,
    pub tails: Vec<f64>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Grid {
    pub total_range: f64,
    pub axes: Vec<u32>,
    pub cuts: Vec<f64>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct BitSampling {
    pub dimension: u32,
    pub positions: Vec<u32>,
}

/// Both `minhash` and `one-bit-minhash`.
#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct MinHash {
    pub count: u32,
    pub seed: u64,
    pub grams_per_edit: u32,
}
