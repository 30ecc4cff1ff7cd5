//! How a writer's caller and its background tasks take turns with the [`Committer`].
//!
//! A transaction keeps its turn for as long as it lives, and may move between threads meanwhile, which a mutex's guard may
//! not. So the committer is lent out whole, and the mutex is held only to hand it over.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, PoisonError, Weak};
#[cfg(not(all(test, shuttle)))]
use std::sync::{Condvar, Mutex, MutexGuard};
use std::time::Duration;

#[cfg(all(test, shuttle))]
use shuttle::sync::{Condvar, Mutex, MutexGuard};

use super::committer::Committer;
use crate::error::{Error, Result};
use crate::snapshot::Snapshot;
use crate::storage::{Folder, LOCK_IS_LOST};

/// The longest that a thread sleeps before it looks again, so that a caller's progress hook is still heard.
const PAUSE: Duration = Duration::from_millis(20);

pub(super) struct Turns {
    state: Mutex<State>,
    turn_ended: Condvar,
    pub folder: Folder,
    /// In the child of a fork the tasks' threads are gone, with whatever they held.
    process: u32,
}

struct State {
    place: Place,
    /// They go before the caller, who could otherwise keep them out by committing without a pause.
    waiting_tasks: usize,
    turns_ended: u64,
}

enum Place {
    Free(Box<Committer>),
    /// The latest commit is not held here, or the caller would have to copy it to change it.
    WithCaller(Weak<Snapshot>),
    /// With the latest commit, which can be read meanwhile.
    WithTask(Arc<Snapshot>),
    /// The writer has been dropped.
    Gone,
}

/// The use of the committer. Dropping it ends the turn.
pub(super) struct Turn {
    pub turns: Arc<Turns>,
    /// `None` only while the turn is ending.
    committer: Option<Box<Committer>>,
}

impl Turns {
    pub fn new(committer: Committer) -> Arc<Self> {
        let folder = committer.snapshot.folder.clone();
        let state = State { place: Place::Free(Box::new(committer)), waiting_tasks: 0, turns_ended: 0 };
        Arc::new(Self { state: Mutex::new(state), turn_ended: Condvar::new(), folder, process: std::process::id() })
    }

    /// The state is whole at every step, so a panic elsewhere does not spoil it.
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }

    /// `None` if it is out of reach: in the middle of a commit, or behind a mutex that a fork has left locked.
    pub fn latest_commit(&self) -> Option<Arc<Snapshot>> {
        let state = if self.is_inherited() { self.state.try_lock().ok()? } else { self.lock() };
        match &state.place {
            Place::Free(committer) => Some(committer.snapshot.clone()),
            Place::WithTask(snapshot) => Some(snapshot.clone()),
            Place::WithCaller(snapshot) => snapshot.upgrade(),
            Place::Gone => None,
        }
    }

    pub fn take_as_caller(self: &Arc<Self>) -> Result<Turn> {
        if self.is_inherited() {
            return Err(Error::WriterFailed { path: self.folder.path().to_owned(), reason: LOCK_IS_LOST });
        }
        loop {
            let mut state = self.lock();
            if matches!(state.place, Place::WithCaller(_) | Place::Gone) {
                return Err(Error::BadOption("a transaction of this writer is open; commit or drop it first".into()));
            }
            if state.waiting_tasks == 0
                && let Some(committer) = state.lend(|committer| Place::WithCaller(Arc::downgrade(&committer.snapshot)))
            {
                return Ok(Turn { turns: self.clone(), committer: Some(committer) });
            }
            self.wait(state);
        }
    }

    /// `None` if the writer is gone.
    pub fn take_as_task(self: &Arc<Self>) -> Option<Turn> {
        self.lock().waiting_tasks += 1;
        loop {
            let mut state = self.lock();
            if matches!(state.place, Place::Gone) {
                return None;
            }
            if let Some(committer) = state.lend(|committer| Place::WithTask(committer.snapshot.clone())) {
                state.waiting_tasks -= 1;
                return Some(Turn { turns: self.clone(), committer: Some(committer) });
            }
            self.wait(state);
        }
    }

    /// Sleeps until another turn has ended, or for a [`PAUSE`].
    fn wait(&self, state: MutexGuard<State>) {
        let turns_ended = state.turns_ended;
        drop(state);
        self.folder.wait(&|| {
            drop(self.turn_ended.wait_timeout_while(self.lock(), PAUSE, |state| state.turns_ended == turns_ended));
        });
    }

    fn end_turn(&self, place: Place) -> MutexGuard<'_, State> {
        let mut state = self.lock();
        state.place = place;
        state.turns_ended += 1;
        self.turn_ended.notify_all();
        state
    }

    /// Lets go of the committer for good, and so of the index's lock.
    pub fn end(&self) {
        if !self.is_inherited() {
            drop(self.end_turn(Place::Gone));
        }
    }
}

impl State {
    /// Takes the committer if it is free, and notes where it went.
    fn lend(&mut self, to: impl FnOnce(&Committer) -> Place) -> Option<Box<Committer>> {
        match std::mem::replace(&mut self.place, Place::Gone) {
            Place::Free(committer) => {
                self.place = to(&committer);
                Some(committer)
            }
            elsewhere => {
                self.place = elsewhere;
                None
            }
        }
    }
}

impl Turn {
    /// The caller steps aside until a task has had a turn, or for a [`PAUSE`].
    pub fn pause(mut self) -> Result<Self> {
        if let Some(committer) = self.committer.take() {
            self.turns.wait(self.turns.end_turn(Place::Free(committer)));
        }
        self.turns.take_as_caller()
    }
}

impl Deref for Turn {
    type Target = Committer;

    fn deref(&self) -> &Committer {
        self.committer.as_deref().unwrap_or_else(|| unreachable!("a turn is used after its end"))
    }
}

impl DerefMut for Turn {
    fn deref_mut(&mut self) -> &mut Committer {
        self.committer.as_deref_mut().unwrap_or_else(|| unreachable!("a turn is used after its end"))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let Some(committer) = self.committer.take() {
            drop(self.turns.end_turn(Place::Free(committer)));
        }
    }
}
