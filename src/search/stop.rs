//! When a search of one segment may stop.

use crate::family::{CentreGap, Coverage, Effort, SearchParams};

pub(super) fn is_enough(params: &SearchParams, coverage: Coverage, bound: f64, found: usize) -> bool {
    match coverage {
        Coverage::Unknown => false,
        Coverage::Certain { nearer_than } => bound < nearer_than,
        Coverage::Chance { missed } => missed <= params.bucket_miss(),
        Coverage::Centres(CentreGap { probed, second, next, bound }) => {
            let Some(effort) = params.effort.filter(|_| params.probes.is_none()) else { return false };
            let crowding = (found as f32 / Effort::MOST_HITS as f32).max(1.0);
            next > second + effort.reach * (bound * second * crowding / (probed + 1) as f32).sqrt()
        }
    }
}
