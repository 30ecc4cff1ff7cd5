//! A segment's calibration, as format 1 keeps it in the manifest.

use rkyv::{Archive, Deserialize, Serialize};

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Calibration {
    /// By rising k.
    pub levels: Vec<Level>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Level {
    pub k: u32,
    /// By rising effort.
    pub points: Vec<Point>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Point {
    pub miss: f32,
    pub reach: f32,
    pub errors: f32,
}
