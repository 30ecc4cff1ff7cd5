//! How far a reading has come, and the way to tell the progress hook.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::error::{Error, Result};
use crate::job::{Progress, Resources};

/// Clones share their count. The default one tells nobody.
#[derive(Clone, Default)]
pub(super) struct Meter {
    /// Bytes of the inputs before they are decompressed, or records if they come from no file.
    done: Arc<AtomicU64>,
    total: Option<u64>,
    resources: Resources,
    is_cancelled: Arc<AtomicBool>,
}

impl Meter {
    pub fn new(resources: &Resources, total: Option<u64>) -> Self {
        Self { total, resources: resources.clone(), ..Self::default() }
    }

    pub fn done(&self) -> u64 {
        self.done.load(Relaxed)
    }

    /// Returns what was done before.
    pub fn advance(&self, steps: u64) -> u64 {
        self.done.fetch_add(steps, Relaxed)
    }

    pub fn report(&self) -> Result<()> {
        let outcome = self.resources.report(Progress { stage: "reading", done: self.done(), total: self.total });
        self.is_cancelled.store(outcome.is_err(), Relaxed);
        outcome
    }

    /// A read that the hook cut short looks to a parser like any that failed. This gives it its true cause.
    pub fn explain(&self, error: Error) -> Error {
        if self.is_cancelled.load(Relaxed) { Error::Cancelled } else { error }
    }
}
