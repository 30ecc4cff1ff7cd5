//! An item or a query, ready to measure from.

use super::bits::BitString;
use super::edit::Spelling;
use super::flat::{AmongFlats, Flat};
use super::mask::Masked;
use super::set::{Containment, Members};
use super::text::Shingles;
use super::tfidf::Weights;
use super::trimmed::Trimmed;
use super::vector::Vector;
use crate::error::Result;
use crate::kernel::Buffer;
use crate::record::Bits;
use crate::storage::Rows;

/// An item, prepared so that many distances from it are cheap. It is an enum so that each can be inlined in the scans.
pub(crate) enum Point {
    Vector(Vector),
    Bits(BitString),
    Set(Members),
    Shingles(Shingles),
    Weights(Weights),
    Spelling(Spelling),
    Masked(Masked),
    Trimmed(Trimmed),
    Flat(Flat),
    AmongFlats(AmongFlats),
}

impl Point {
    /// What a screen returns if it has no cheap way to rule a row out.
    pub(super) const ALL_PASS: u64 = u64::MAX;

    /// The exact distance to a row.
    #[inline]
    pub fn distance_to(&self, rows: &(impl Rows + ?Sized), row: u32) -> Result<f64> {
        self.distance(rows.item(row)?).ok_or_else(|| rows.malformed(row))
    }

    /// The exact distance to a stored item; `None` if the bytes are no item of this space.
    #[inline]
    pub fn distance(&self, stored: &[u8]) -> Option<f64> {
        match self {
            Self::Vector(vector) => vector.distance(stored),
            Self::Bits(bits) => bits.distance(stored),
            Self::Set(members) => Some(members.distance(&Members::of_stored(stored)?)),
            Self::Shingles(shingles) => Some(shingles.distance(str::from_utf8(stored).ok()?)),
            Self::Weights(weights) => weights.distance(str::from_utf8(stored).ok()?),
            Self::Spelling(spelling) => Some(spelling.distance(str::from_utf8(stored).ok()?)),
            Self::Masked(masked) => masked.distance(stored),
            Self::Trimmed(trimmed) => trimmed.distance(stored),
            Self::Flat(flat) => flat.distance(stored),
            Self::AmongFlats(vector) => vector.distance(stored),
        }
    }

    /// A bit for each of up to [`RUN`](crate::kernel::screen::RUN) stored items, clear only if it lies beyond `bound`.
    /// The bits past the end of the run mean nothing.
    pub fn screen(&self, run: &[&[u8]], bound: f64) -> u64 {
        use Point::*;

        match self {
            Vector(vector) => vector.screen(run, bound),
            Masked(masked) => masked.screen(run, bound),
            Trimmed(trimmed) => trimmed.screen(run, bound),
            Bits(_) | Set(_) | Shingles(_) | Weights(_) | Spelling(_) | Flat(_) | AmongFlats(_) => Self::ALL_PASS,
        }
    }

    /// Whether, as a query, it is measured in the way that the families and their sketches expect.
    pub fn can_be_hashed(&self) -> bool {
        use Point::*;

        match self {
            Vector(_) | Bits(_) | Weights(_) | Spelling(_) | AmongFlats(_) => true,
            Set(_) | Shingles(_) => self.containment().is_none(),
            Masked(_) | Trimmed(_) | Flat(_) => false,
        }
    }

    /// Whether it is a set or a text with nothing to compare. That stands for a missing one, and so is within no radius of any.
    pub fn is_blank(&self) -> bool {
        matches!(self, Self::Set(members) | Self::Shingles(Shingles { members, .. }) if members.hashes().is_empty())
    }

    /// Set if, as a query, it is measured by a share and not by the Jaccard distance.
    pub fn containment(&self) -> Option<Containment> {
        match self {
            Self::Set(members) | Self::Shingles(Shingles { members, .. }) => members.containment,
            _ => None,
        }
    }

    /// It has no effect unless the point is a set or a text's shingles.
    pub(super) fn measured_by(mut self, containment: Option<Containment>) -> Self {
        if let Self::Set(members) | Self::Shingles(Shingles { members, .. }) = &mut self {
            members.containment = containment;
        }
        self
    }
}

/// A family asks for the view that its [`Geometry`](super::Geometry) names. Points of other kinds have an empty one.
impl Point {
    /// The numbers that families for vectors hash. For a flat, they are those of one point on it.
    pub fn coordinates(&self) -> &[f64] {
        use Point::*;

        match self {
            Vector(vector) => vector.values(),
            Bits(bits) => bits.coordinates(),
            Weights(weights) => weights.projection(),
            Flat(flat) => &flat.anchor,
            AmongFlats(vector) => &vector.values,
            Set(_) | Shingles(_) | Spelling(_) | Masked(_) | Trimmed(_) => &[],
        }
    }

    /// The hashes of a set's elements, each once.
    pub fn elements(&self) -> &[u64] {
        use Point::*;

        match self {
            Bits(bits) => bits.elements(),
            Set(members) => members.hashes(),
            Shingles(shingles) => shingles.members.hashes(),
            Weights(weights) => &weights.terms,
            Spelling(spelling) => spelling.grams(),
            Vector(_) | Masked(_) | Trimmed(_) | Flat(_) | AmongFlats(_) => &[],
        }
    }

    /// Under the Jaccard geometry, a vector's numbers. `None` for a point that has elements instead.
    pub fn heights(&self) -> Option<&[f64]> {
        if let Self::Vector(vector) = self { Some(vector.values()) } else { None }
    }

    /// The orthonormal directions in which a flat extends.
    pub fn directions(&self) -> &[Buffer<f64>] {
        if let Self::Flat(flat) = self { &flat.directions } else { &[] }
    }

    pub fn bits(&self) -> &Bits {
        static NONE: Bits = Bits::EMPTY;
        if let Self::Bits(bits) = self { &bits.bits } else { &NONE }
    }

    /// The normalised characters that the edit distance compares.
    pub fn characters(&self) -> &[char] {
        if let Self::Spelling(spelling) = self { &spelling.characters } else { &[] }
    }

    pub fn weights(&self) -> Option<&Weights> {
        if let Self::Weights(weights) = self { Some(weights) } else { None }
    }
}
