//! Answering a share of the queries again, exactly, while no request is under way.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use nearkin::{Error, Hits, Index, Item, Resources, Search};

use super::Server;

/// The most queries that wait. More would hold more memory for audits that come too late, and fewer would keep little
/// of a burst for the lull after it.
const QUEUE: usize = 64;
/// The gauges are means over this many audits. Recalls lie between 0 and 1, so near 0.95 the standard error is at most
/// √(0.95 × 0.05 / 1000) = 0.007. More would be steadier, and slower to show drift.
const WINDOW: usize = 1000;
/// An audit is dropped after this long in the queue, or this long in giving way. It holds its snapshot, whose files
/// keep their space on disk after a merge has replaced them. With much less, few would outlast a busy spell.
const PATIENCE: Duration = Duration::from_secs(60);
/// The time between looks at a busy server. A longer one would miss short lulls, and each look wakes a thread.
const PAUSE: Duration = Duration::from_millis(1);

/// A query that has been answered, with the snapshot that answered it.
pub struct Answered {
    pub index: Index,
    pub item: Item,
    pub search: Search,
    pub hits: Hits,
    pub at: Instant,
}

/// The requests' end of the queue.
pub struct Sampler {
    share: f64,
    queue: SyncSender<Answered>,
}

impl Sampler {
    /// Also returns the other end, for [`run`].
    pub fn new(share: f64) -> (Self, Receiver<Answered>) {
        let (queue, waiting) = sync_channel(QUEUE);
        (Self { share, queue }, waiting)
    }

    /// Whether to audit the next query. Taking every nth could fall in step with a client's habits.
    pub fn picks(&self) -> bool {
        fastrand::f64() < self.share
    }

    pub fn offer(&self, answered: Answered) {
        // A full queue drops the query, because a request must not wait.
        _ = self.queue.try_send(answered);
    }
}

/// Audits the queries that wait, one at a time, and keeps the metrics.
pub fn run(server: &Arc<Server>, waiting: Receiver<Answered>) {
    let mut recent = Recent::default();
    for Answered { index, item, search, hits, at } in waiting {
        if wait_until_idle(server, || at.elapsed() > PATIENCE).is_break() || at.elapsed() > PATIENCE {
            continue;
        }
        match index.audit(item, &search.resources(giving_way(server)), &hits) {
            Ok(Some(audit)) => {
                if let Some(found) = audit.recall() {
                    let mean = recent.add(Recall { found, asked: audit.asked });
                    server.metrics.set_audited_recall(mean.found, mean.asked);
                }
                server.metrics.audited_queries.inc();
            }
            Ok(None) | Err(Error::Cancelled) => {}
            Err(fault) => server.log(&format!("cannot audit a query: {fault}")),
        }
    }
}

/// A hook that holds a scan still while any request is under way, and cancels one that has been held too long.
fn giving_way(server: &Arc<Server>) -> Resources {
    let server = server.clone();
    let pauses = AtomicU32::new(0);
    Resources::new().on_progress(move |_| wait_until_idle(&server, || PAUSE * pauses.fetch_add(1, Relaxed) > PATIENCE))
}

/// Asks `gives_up` before each pause, and breaks if it does.
fn wait_until_idle(server: &Server, gives_up: impl Fn() -> bool) -> ControlFlow<()> {
    while server.requests_under_way() > 0 {
        if gives_up() {
            return ControlFlow::Break(());
        }
        std::thread::sleep(PAUSE);
    }
    ControlFlow::Continue(())
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Recall {
    found: f64,
    asked: f64,
}

/// The recalls of the last [`WINDOW`] audits, oldest first.
#[derive(Default)]
struct Recent(VecDeque<Recall>);

impl Recent {
    /// Returns the means, in which each query weighs the same whatever its k.
    fn add(&mut self, recall: Recall) -> Recall {
        if self.0.len() == WINDOW {
            self.0.pop_front();
        }
        self.0.push_back(recall);

        let mean = |of: fn(&Recall) -> f64| self.0.iter().map(of).sum::<f64>() / self.0.len() as f64;
        Recall { found: mean(|each| each.found), asked: mean(|each| each.asked) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_audits_leave_the_means() {
        let mut recent = Recent::default();
        let good = Recall { found: 1.0, asked: 0.75 };
        let poor = Recall { found: 0.5, asked: 0.25 };
        for _ in 0..WINDOW {
            assert_eq!(recent.add(good), good);
        }
        let means: Vec<Recall> = (0..WINDOW).map(|_| recent.add(poor)).collect();
        assert_eq!(means[WINDOW / 2 - 1], Recall { found: 0.75, asked: 0.5 });
        assert_eq!(means[WINDOW - 1], poor);
    }
}
