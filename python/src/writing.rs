//! The writer of an `Index`, which Python's threads use in turn.

use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::thread::ThreadId;

use nearkin::Writer;
use pyo3::prelude::*;
use pyo3::sync::MutexExt;

use crate::call::Calls;
use crate::error::{GeneralError, WriterFailedError};
use crate::mutex::lock;

pub struct Writing {
    /// `None` once closed. Its holder takes the GIL now and then, so no one may wait for it with the GIL held.
    writer: Mutex<Option<Writer>>,
    calls: Calls,
    /// The thread that is writing, so that its own generator cannot wait for it.
    user: Mutex<Option<ThreadId>>,
    /// The process that opened it. In the child of a fork the mutex may be held by a thread that is not there.
    process: u32,
}

impl Writing {
    pub fn new(writer: Writer, calls: Calls) -> Self {
        Self { writer: Mutex::new(Some(writer)), calls, user: Mutex::new(None), process: std::process::id() }
    }

    /// Whether this process opened it, and did not inherit it through a fork.
    pub fn is_own(&self) -> bool {
        self.process == std::process::id()
    }

    /// Shows `look` the writer, unless that would mean waiting.
    pub fn if_idle(&self, look: impl FnOnce(Option<&Writer>)) {
        if self.is_own()
            && let Ok(writer) = self.writer.try_lock()
        {
            look(writer.as_ref());
        }
    }

    /// Gives `work` the writer's place, once no other thread is using it.
    pub fn in_turn<T>(
        &self,
        py: Python,
        path: &Path,
        work: impl FnOnce(&mut Option<Writer>, &Calls) -> PyResult<T>,
    ) -> PyResult<T> {
        if !self.is_own() {
            let path = path.display();
            let message = format!("{path} was opened for writing before this process was forked; open the index again");
            return Err(WriterFailedError::new_err(message));
        }
        let thread = std::thread::current().id();
        if *lock(&self.user) == Some(thread) {
            return Err(GeneralError::new_err("the index cannot be changed from within a change to it"));
        }

        let mut writer = self.writer.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner);
        *lock(&self.user) = Some(thread);
        let outcome = work(&mut writer, &self.calls);
        *lock(&self.user) = None;
        outcome
    }
}

impl Drop for Writing {
    fn drop(&mut self) {
        let writer = self.writer.get_mut().unwrap_or_else(PoisonError::into_inner).take();
        if let Some(writer) = writer.filter(|_| self.is_own()) {
            self.calls.run_in_destructor(|| drop(writer));
        }
    }
}
