//! Handing the library's log to Python's `logging`, as the logger `nearkin`.
//!
//! The library may log on any thread, under its own locks, and from a writer's `Drop` while the interpreter shuts down.
//! To take the GIL there could deadlock, and an exception from a handler would have nowhere to go. So a record is only
//! queued, and [`deliver`] passes it on from a call that holds the GIL and can raise. Python then applies the level
//! that is in force, so no level is cached here.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use log::{Level, LevelFilter, Log, Metadata, Record};
use pyo3::prelude::*;
use pyo3::types::IntoPyDict;

use crate::error::GeneralError;
use crate::mutex::lock;

/// Python's `DEBUG` is the lowest level that it names.
const MOST_DETAIL: LevelFilter = LevelFilter::Debug;

static FIRST_QUEUE: Queue = Queue::new();

/// The logger of the `nearkin` command, in a process that runs it.
static REPLACEMENT: OnceLock<Box<dyn Log>> = OnceLock::new();

thread_local! {
    /// A handler may itself call Nearkin, and that call must not set off the handlers again.
    static IS_DELIVERING: Cell<bool> = const { Cell::new(false) };
}

struct Entry {
    level: Level,
    message: String,
}

/// The records of one process that Python has yet to see. Every call that logs also delivers, so they stay few.
struct Queue {
    /// It is locked only to push or pop, and never while waiting for anything else.
    entries: Mutex<VecDeque<Entry>>,
    /// The number of entries, so that finding none takes no lock.
    len: AtomicUsize,
    /// Set in the child of a fork, where this queue holds the parent's records and may be locked for ever.
    successor: OnceLock<Box<Queue>>,
}

impl Queue {
    const fn new() -> Self {
        Self { entries: Mutex::new(VecDeque::new()), len: AtomicUsize::new(0), successor: OnceLock::new() }
    }

    fn current() -> &'static Self {
        let mut queue = &FIRST_QUEUE;
        while let Some(successor) = queue.successor.get() {
            queue = successor;
        }
        queue
    }

    fn push(&self, entry: Entry) {
        let mut entries = lock(&self.entries);
        entries.push_back(entry);
        self.len.store(entries.len(), Relaxed);
    }

    fn pop(&self) -> Option<Entry> {
        let mut entries = lock(&self.entries);
        let entry = entries.pop_front();
        self.len.store(entries.len(), Relaxed);
        entry
    }
}

struct Logger;

impl Log for Logger {
    /// The crates that the library uses may log too.
    fn enabled(&self, metadata: &Metadata) -> bool {
        match REPLACEMENT.get() {
            Some(replacement) => replacement.enabled(metadata),
            None => metadata.level() <= MOST_DETAIL && metadata.target().starts_with("nearkin"),
        }
    }

    fn log(&self, record: &Record) {
        if let Some(replacement) = REPLACEMENT.get() {
            replacement.log(record);
        } else if self.enabled(record.metadata()) {
            Queue::current().push(Entry { level: record.level(), message: record.args().to_string() });
        }
    }

    fn flush(&self) {}
}

/// Installs the logger, once, when the module is imported.
pub fn start(py: Python) -> PyResult<()> {
    log::set_logger(&Logger).map_err(|cause| GeneralError::new_err(cause.to_string()))?;
    log::set_max_level(MOST_DETAIL);

    let hooks = [("after_in_child", wrap_pyfunction!(start_new_queue, py)?)].into_py_dict(py)?;
    py.import("os")?.call_method("register_at_fork", (), Some(&hooks))?;

    // A writer that is collected without `close` logs outside any call. Exit hooks run in reverse order, so importing
    // `logging` first puts this one before that which closes the handlers.
    py.import("logging")?;
    py.import("atexit")?.call_method1("register", (wrap_pyfunction!(deliver, py)?,))?;
    Ok(())
}

/// Sends all later records to `logger`, and none to Python.
pub fn replace(logger: Box<dyn Log>) {
    REPLACEMENT.get_or_init(|| logger);
}

#[pyfunction]
fn start_new_queue() {
    Queue::current().successor.get_or_init(|| Box::new(Queue::new()));
}

/// Passes the waiting records to Python. If a handler raises, or Ctrl-C does, the rest wait for the next call.
#[pyfunction]
pub fn deliver(py: Python) -> PyResult<()> {
    let waiting = Queue::current().len.load(Relaxed);
    if waiting == 0 || IS_DELIVERING.replace(true) {
        return Ok(());
    }
    let outcome = deliver_some(py, waiting);
    IS_DELIVERING.set(false);
    outcome
}

/// The count is fixed beforehand, or a handler that causes records would keep this going for ever.
fn deliver_some(py: Python, count: usize) -> PyResult<()> {
    let logger = py.import("logging")?.call_method1("getLogger", ("nearkin",))?;
    for _ in 0..count {
        let Some(Entry { level, message }) = Queue::current().pop() else { break };
        logger.call_method1("log", (python_level(level), message))?;
    }
    Ok(())
}

/// The values of `logging.ERROR` and the others.
fn python_level(level: Level) -> u8 {
    match level {
        Level::Error => 40,
        Level::Warn => 30,
        Level::Info => 20,
        Level::Debug | Level::Trace => 10,
    }
}
