//! Turning the points of any dense metric into well-behaved Euclidean ones.

mod reduction;
mod rotation;
mod spectrum;
mod stretch;
mod transform;

pub(super) use reduction::{DistanceMap, Reduction, Role};
pub(super) use rotation::Rotation;
pub(super) use stretch::Stretch;
pub(super) use transform::Transform;
