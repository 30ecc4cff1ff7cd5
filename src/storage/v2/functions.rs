//! The hash functions that format 2 stores otherwise than format 1.

use rkyv::{Archive, Deserialize, Serialize};

use crate::storage::v1::functions as v1;

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Learned {
    pub unstretched: v1::Learned,
    /// It comes before the transform's reduction.
    pub stretch: Option<Stretch>,
    pub mean_squared_residual: f32,
    pub residual_dimension: f32,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Stretch {
    pub directions: Vec<Vec<f64>>,
    pub gains: Vec<f64>,
}
