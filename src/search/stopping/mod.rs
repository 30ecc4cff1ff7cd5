//! When a search has looked far enough: a `rule` that weighs the query's own `evidence`, and what `calibrate` has
//! measured on the segment.

mod calibrate;
mod evidence;
pub(super) mod links;
mod rule;

pub(crate) use self::calibrate::{Calibrator, hold_out};
pub(super) use self::evidence::{Evidence, LEAST_WITNESSES, Recaptures};
pub(super) use self::rule::{Findings, Patience, StoppingRule, Verdict, estimated_miss, tolerance};
