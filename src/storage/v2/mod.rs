//! What format 2 writes. Once a release has written it, these types are as frozen as those of format 1.

pub(crate) mod calibration;
mod footer;
pub(crate) mod functions;
mod manifest;

pub(super) use footer::Footer;
pub(super) use manifest::Manifest;

// These are as in format 1.
pub(super) use super::v1::{FileEntry, FrequenciesLayout, LogEntry, PostingsLayout, Section, SegmentLayout};
