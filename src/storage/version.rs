//! The versions of the file format. Every file states its own, so one index may hold files of several.

/// A version of the file format that this release reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FormatVersion {
    V1 = 1,
    V2 = 2,
}
