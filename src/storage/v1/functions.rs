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

#[cfg(test)]
mod tests {
    use std::fs;
    use std::mem::offset_of;
    use std::path::Path;

    use super::*;
    use crate::storage::Stored;

    /// Checks an archived type's size, and the offset of each field, against `docs/format-families.md`.
    macro_rules! assert_layout {
        ($type:ty, $size:literal $(, $field:ident at $offset:literal)*) => {
            assert_eq!(size_of::<$type>(), $size, stringify!($type));
            $(assert_eq!(offset_of!($type, $field), $offset, stringify!($type.$field));)*
        };
    }

    #[test]
    fn structures_lie_as_documented() {
        assert_layout!(ArchivedReduction, 16);
        assert_layout!(ArchivedRotation, 12, signs at 0, width at 8);
        assert_layout!(ArchivedTransform, 48, reduction at 0, origin at 16, scale at 24, rotation at 32);
        assert_layout!(ArchivedSketch, 56);
        assert_layout!(ArchivedCells, 16, p at 0, edges at 8);
        assert_layout!(ArchivedLearned, 160, transform at 0, groups at 48, sketch at 88, tables at 152);
        assert_layout!(ArchivedGroups, 36, means at 0, centres at 12, starts at 24, first_measured at 32);
        assert_layout!(ArchivedCentres, 12, lines at 0, width at 8);
        assert_layout!(ArchivedInverted, 4, rows at 0);
        assert_layout!(ArchivedDeletion, 64, sketch at 0, longest_keyed at 56, key_mask at 60);
        assert_layout!(ArchivedMultiIndex, 64, sketch at 0, positions at 56);
        assert_layout!(ArchivedFlats, 56, transform at 0, directions at 48);
        assert_layout!(ArchivedClassic, 80, tables at 0, hashes at 4, near at 8, sketch at 16, functions at 72);
        assert_layout!(ArchivedHyperplane, 24, reduction at 0, normals at 16);
        assert_layout!(ArchivedSign, 20, rotation at 0, normals at 12);
        assert_layout!(ArchivedCrossPolytope, 20, count at 0, rotations at 4, chances at 12);
        assert_layout!(ArchivedPStable, 40, distribution at 0, width at 16, directions at 24, shifts at 32);
        assert_layout!(ArchivedStableDistribution, 16, p at 0, tails at 8);
        assert_layout!(ArchivedGrid, 24, total_range at 0, axes at 8, cuts at 16);
        assert_layout!(ArchivedBitSampling, 12, dimension at 0, positions at 4);
        assert_layout!(ArchivedMinHash, 24, count at 0, seed at 8, grams_per_edit at 16);
        assert_eq!(align_of::<ArchivedLine>(), 1);
    }

    /// The bytes of a choice: zeros, but for its tag and these fields at their offsets.
    fn choice(size: usize, tag: u8, fields: &[(usize, &[u8])]) -> Vec<u8> {
        let mut bytes = vec![0; size];
        bytes[0] = tag;
        for &(offset, field) in fields {
            bytes[offset..][..field.len()].copy_from_slice(field);
        }
        bytes
    }

    #[test]
    fn choices_have_the_documented_tags() {
        let half = &0.5f64.to_le_bytes()[..];
        assert_eq!(Reduction::Euclidean.to_bytes().unwrap(), choice(16, 0, &[]));
        assert_eq!(Reduction::Hamming.to_bytes().unwrap(), choice(16, 1, &[]));
        assert_eq!(Reduction::Lp { ratio: 0.5 }.to_bytes().unwrap(), choice(16, 2, &[(8, half)]));
        assert_eq!(Reduction::Cosine.to_bytes().unwrap(), choice(16, 3, &[]));
        assert_eq!(Reduction::Projected.to_bytes().unwrap(), choice(16, 4, &[]));
        assert_eq!(Reduction::Dot { largest_norm: 0.5 }.to_bytes().unwrap(), choice(16, 5, &[(8, half)]));

        let bits = Sketch::Bits { words: 9, is_tanimoto: true };
        assert_eq!(bits.to_bytes().unwrap(), choice(56, 2, &[(4, &[9]), (8, &[1])]));
        assert_eq!(Sketch::Minima { seed: 7 }.to_bytes().unwrap(), choice(56, 3, &[(8, &[7])]));
        assert_eq!(Sketch::Letters(Letters { bit_words: 2 }).to_bytes().unwrap(), choice(56, 4, &[(4, &[2])]));
    }

    /// The functions section of a postings file. Its place is the first field of the layout, which is 48 bytes long
    /// and is followed by 12.
    fn functions(file: &[u8]) -> &[u8] {
        let [offset, len]: [u64; 2] = bytemuck::pod_read_unaligned(&file[file.len() - 60..][..16]);
        &file[offset as usize..][..len as usize]
    }

    fn rewritten<T: Stored>(bytes: &[u8]) -> Vec<u8> {
        T::from_bytes(bytes).unwrap().to_bytes().unwrap()
    }

    fn rewritten_classic<T: Stored>(bytes: &[u8]) -> Vec<u8> {
        let classic = Classic::from_bytes(bytes).unwrap();
        Classic { functions: rewritten::<T>(&classic.functions), ..classic }.to_bytes().unwrap()
    }

    #[test]
    fn golden_functions_are_written_back_byte_for_byte() {
        let paths = |folder: &Path| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v1");
        let mut checked = 0;
        for index in paths(&golden).filter(|path| path.is_dir()) {
            let expected = fs::read(index.with_extension("json")).unwrap();
            let expected: serde_json::Value = serde_json::from_slice(&expected).unwrap();
            let rewrite = match expected["family"].as_str().unwrap() {
                "learned" => rewritten::<Learned>,
                "inverted" => rewritten::<Inverted>,
                "deletion" => rewritten::<Deletion>,
                "multi-index" => rewritten::<MultiIndex>,
                "flats" => rewritten::<Flats>,
                "hyperplane" => rewritten_classic::<Hyperplane>,
                "sign" => rewritten_classic::<Sign>,
                "cross-polytope" => rewritten_classic::<CrossPolytope>,
                "p-stable" => rewritten_classic::<PStable>,
                "grid" => rewritten_classic::<Grid>,
                "bit-sampling" => rewritten_classic::<BitSampling>,
                "minhash" | "one-bit-minhash" => rewritten_classic::<MinHash>,
                other => panic!("no frozen type for {other}"),
            };
            for path in paths(&index).filter(|path| path.extension() == Some("postings".as_ref())) {
                let file = fs::read(&path).unwrap();
                assert!(rewrite(functions(&file)) == functions(&file), "{}", path.display());
                checked += 1;
            }
        }
        assert!(checked >= 24);
    }
}
