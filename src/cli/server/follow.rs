//! Moving to each new commit once its files have been verified.

use std::sync::{PoisonError, RwLock};
use std::time::{Duration, Instant};

use nearkin::{Index, Resources};

use super::Server;

/// The time between looks for a new commit. It bounds how stale answers are, and each look reads from the disk.
const POLL: Duration = Duration::from_millis(100);
/// A commit that failed is tried again after this many times as long as that took, so as not to keep the disk busy.
const BACK_OFF: u32 = 10;

/// The last good snapshot. A request keeps the one that it started with.
pub struct Latest(RwLock<Index>);

impl Latest {
    pub fn new(index: Index) -> Self {
        Self(RwLock::new(index))
    }

    pub fn get(&self) -> Index {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn set(&self, index: Index) {
        // Unmapping the old files may take a while, so it happens after the lock is released.
        let earlier = std::mem::replace(&mut *self.0.write().unwrap_or_else(PoisonError::into_inner), index);
        drop(earlier);
    }
}

pub fn forever(server: &Server) -> ! {
    let mut index = server.latest.get();
    let mut last_fault = None;
    let mut pause = POLL;
    loop {
        std::thread::sleep(pause);
        let start = Instant::now();
        let outcome = index.refresh_verified(&Resources::new());
        pause = if outcome.is_ok() { POLL } else { POLL.max(BACK_OFF * start.elapsed()) };
        if matches!(outcome, Ok(true)) {
            server.latest.set(index.clone());
            server.metrics.refreshes.inc();
        }

        // A fault that lasts is logged once.
        let fault = outcome.err().map(|error| error.to_string());
        server.metrics.stale.set(fault.is_some().into());
        if fault != last_fault {
            match &fault {
                Some(fault) => server.log(&format!("keeping the last good snapshot: {fault}")),
                None => server.log("following the index again"),
            }
        }
        last_fault = fault;
    }
}
