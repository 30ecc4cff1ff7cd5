//! What format 1 wrote. These types are frozen: changing one changes what old bytes mean.
//!
//! Each converts to the live type that the rest of the crate uses. Later formats reuse those that they do not change.

pub(crate) mod calibration;
pub(crate) mod functions;
mod layouts;
mod manifest;

pub(super) use layouts::{FrequenciesLayout, PostingsLayout, Section, SegmentLayout};
pub(super) use manifest::{FileEntry, LogEntry, Manifest};
