//! The one error type.

use std::io;
use std::path::{Path, PathBuf};

use crate::record::Id;

/// The result of anything in Nearkin that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, where, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused an operation. Nothing was committed.
    #[error("cannot {action} {}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// The operation, as a verb.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The operating system's answer.
        cause: io::Error,
    },

    /// A sync failed, so the commit may or may not be on disk. The writer refuses all further work. The next one makes
    /// durable whatever it finds.
    #[error(
        "cannot sync {}: {cause}; the outcome of this write is unknown: \
         check the disk, then open the index for writing and look",
        path.display()
    )]
    #[non_exhaustive]
    OutcomeUnknown {
        /// The file or folder.
        path: PathBuf,
        /// The operating system's answer.
        cause: io::Error,
    },

    /// The writer can do no more, because a sync has failed or it has lost its lock. Nothing was committed.
    /// Drop it, and open the index again.
    #[error("{}: {reason}", path.display())]
    #[non_exhaustive]
    WriterFailed {
        /// The index.
        path: PathBuf,
        /// What happened to the writer, and the way out.
        reason: &'static str,
    },

    /// The path holds no index.
    #[error("{} is not a Nearkin index: {reason}", path.display())]
    #[non_exhaustive]
    NotAnIndex {
        /// The path that was given.
        path: PathBuf,
        /// What is there instead.
        reason: &'static str,
    },

    /// A new index would overwrite something.
    #[error("{} {reason}", path.display())]
    #[non_exhaustive]
    Occupied {
        /// The path that was given.
        path: PathBuf,
        /// What is there, and the way out.
        reason: &'static str,
    },

    /// Another writer has the index open.
    #[error(
        "{} is in use by another writer; try again when that one has finished, or give the wait option",
        path.display()
    )]
    #[non_exhaustive]
    InUse {
        /// The index.
        path: PathBuf,
    },

    /// The index is in the file format of a later release.
    #[error("{} has format version {found}, but this release reads up to {supported}; upgrade Nearkin", path.display())]
    #[non_exhaustive]
    NewerFormat {
        /// The index.
        path: PathBuf,
        /// The version on disk.
        found: u32,
        /// The newest version that this release reads.
        supported: u32,
    },

    /// The index uses a metric, a family or a setting that came with a later release.
    #[error("{} uses {feature}, which this release does not have; upgrade Nearkin", path.display())]
    #[non_exhaustive]
    NewerFeature {
        /// The index.
        path: PathBuf,
        /// What it uses.
        feature: String,
    },

    /// A file of the index is not what was written.
    #[error(
        "{} is damaged at byte {offset}: {reason}; restore a backup, or rescue the rest with export --salvage",
        path.display()
    )]
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
        /// Where the damaged page or record starts.
        offset: u64,
        /// What was found.
        reason: String,
    },

    /// An item, id or payload cannot be stored in this index, or an item cannot be its query.
    /// A transaction that refuses a record is unchanged, and can go on.
    #[error("{0}")]
    BadRecord(String),

    /// An id comes twice in one input. Nothing was committed.
    #[error(
        "the id {id} comes twice, in {} and in {}; to keep both, make the ids distinct or give the number_rows option, \
         and to keep the later record, give \"last\" for the on_repeat option",
        places[0],
        places[1]
    )]
    #[non_exhaustive]
    RepeatedId {
        /// The id.
        id: Id,
        /// Two of the records that have it, counted from 0 through the whole input.
        rows: [u64; 2],
        /// The same, with their files if they came from several.
        places: [String; 2],
    },

    /// An option is out of range or does not suit the index.
    #[error("{0}")]
    BadOption(String),

    /// An input file cannot be read on from this place.
    #[error("{place}: {reason}")]
    #[non_exhaustive]
    BadInput {
        /// The file, and the line or row if one is at fault.
        place: String,
        /// What was found.
        reason: String,
    },

    /// The progress hook asked to stop. Nothing was committed.
    #[error("interrupted; nothing was changed")]
    Cancelled,

    /// A search ran past its [timeout](crate::Search::timeout).
    #[error("the search ran past its time limit; ask for less, or allow more time")]
    TimedOut,
}

impl Error {
    /// For `map_err`: names the operation and the path that an I/O error belongs to.
    pub(crate) fn io<'a>(action: &'static str, path: &'a Path) -> impl FnOnce(io::Error) -> Self + 'a {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    /// If this is a [`Error::BadRecord`], says which record: the message gains `place` as a prefix.
    #[must_use]
    pub fn about(self, place: impl std::fmt::Display) -> Self {
        match self {
            Self::BadRecord(reason) => Self::BadRecord(format!("{place}: {reason}")),
            other => other,
        }
    }

    #[cold]
    pub(crate) fn damaged(path: &Path, offset: u64, reason: impl Into<String>) -> Self {
        Self::Damaged { path: path.to_owned(), offset, reason: reason.into() }
    }
}

/// Returns an [`Error::BadRecord`] with a formatted message unless the condition holds.
macro_rules! ensure_record {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::BadRecord(format!($($message)+)));
        }
    };
}

/// Returns an [`Error::BadOption`] with a formatted message unless the condition holds.
macro_rules! ensure_option {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::BadOption(format!($($message)+)));
        }
    };
}

pub(crate) use {ensure_option, ensure_record};
