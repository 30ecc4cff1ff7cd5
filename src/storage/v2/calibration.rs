//! A segment's calibration, as format 2 keeps it in the manifest.

use rkyv::{Archive, Deserialize, Serialize};

use crate::storage::v1::calibration as v1;

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Calibration {
    pub on_rows: v1::Calibration,
    pub on_queries: Option<v1::Calibration>,
}
