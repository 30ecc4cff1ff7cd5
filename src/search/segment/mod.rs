//! The ways to find candidates in one segment. [`plan`](super::plan) chooses among them.

pub(super) mod by_centres;
pub(super) mod containment;
pub(super) mod follow;
pub(super) mod sift;
pub(super) mod walk;
