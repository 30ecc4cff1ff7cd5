//! Long calls run without the GIL, and come back for it now and then: to show progress, to log, and to notice Ctrl-C.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nearkin::formats::ReadOptions;
use nearkin::{Error, Progress, Resources};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

use crate::error::{OrRaise, exception, with_keywords};
use crate::logging;
use crate::mutex::lock;

/// The least time between two returns to Python. Ctrl-C still feels immediate, and each return may wait 5 ms for the
/// GIL (Python's switch interval), so a much shorter time would slow the work beside a busy thread.
const CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// What the library's hooks share with the call that is under way.
///
/// The state is never locked while Python code runs, because that code may come back here.
#[derive(Clone)]
pub struct Calls(Arc<Mutex<State>>);

struct State {
    /// As the user gave it: `None`, a bool or a function.
    progress: Option<Py<PyAny>>,
    /// The call's `_progress.Display`, once it has reported.
    display: Option<Py<PyAny>>,
    last_check: Instant,
    /// What Python raised while the library was running.
    raised: Option<PyErr>,
    is_in_destructor: bool,
    /// Without the hook, which would keep this alive.
    resources: Resources,
}

impl Calls {
    pub fn new(progress: Option<Py<PyAny>>) -> Self {
        Self(Arc::new(Mutex::new(State {
            progress,
            display: None,
            last_check: Instant::now(),
            raised: None,
            is_in_destructor: false,
            resources: Resources::new(),
        })))
    }

    /// Hooks the resources up to this call. Its readers of files get their memory too.
    pub fn watching(self, resources: Resources) -> (Resources, Self) {
        lock(&self.0).resources = resources.clone();
        (self.watch(resources), self)
    }

    fn watch(&self, resources: Resources) -> Resources {
        let calls = self.clone();
        resources.on_progress(move |progress| match calls.check_in(progress) {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        })
    }

    /// For a writer that is collected without `close`, and waits for its merges. The interpreter may be shutting down,
    /// so no progress is shown. Ctrl-C ends the wait, and is reported as in any destructor.
    pub fn run_in_destructor(&self, work: impl FnOnce() + Send) {
        lock(&self.0).is_in_destructor = true;
        Python::try_attach(|py| {
            py.detach(work);
            let raised = lock(&self.0).raised.take();
            if let Some(raised) = raised {
                raised.write_unraisable(py, None);
            }
        });
    }

    /// Hooks a reader up to this call. Its notices go to the logger `nearkin`.
    pub fn watch_reading(&self, reading: ReadOptions) -> ReadOptions {
        let calls = self.clone();
        let log = move |notice: &str| {
            // If logging raises, as it does on Ctrl-C, the exception is kept and the next report stops the call.
            _ = calls.attach(|py| {
                py.import("nearkin._progress")?.call_method1("log", (with_keywords(notice.to_owned()),))?;
                Ok(())
            });
        };
        let resources = lock(&self.0).resources.clone();
        reading.on_notice(log).resources(self.watch(resources))
    }

    /// Runs `work` without the GIL. If Python raised meanwhile, that is the error.
    pub fn run<T: Send>(&self, py: Python, work: impl FnOnce() -> nearkin::Result<T> + Send) -> PyResult<T> {
        let outcome = py.detach(work);
        self.finish(py, outcome.as_ref().err())?;
        outcome.or_raise()
    }

    /// The same for work that commits. An exception would say that it has not, so once it has, one from a progress
    /// function or a log handler is only shown. Ctrl-C is still raised, as it could be on the next line.
    pub fn commit<T: Send>(&self, py: Python, work: impl FnOnce() -> nearkin::Result<T> + Send) -> PyResult<T> {
        let outcome = py.detach(work);
        match self.finish(py, outcome.as_ref().err()) {
            Err(raised) if outcome.is_ok() && raised.is_instance_of::<PyException>(py) => {
                raised.write_unraisable(py, None)
            }
            finished => finished?,
        }
        outcome.or_raise()
    }

    /// Closes the display and delivers the log.
    fn finish(&self, py: Python, failure: Option<&Error>) -> PyResult<()> {
        let mut state = lock(&self.0);
        let display = state.display.take();
        let raised = state.raised.take();
        drop(state);

        if let Some(display) = display {
            display.call_method0(py, "close")?;
        }
        // The log waits for the next call, so that no handler's exception takes the place of this one.
        if let Some(raised) = raised {
            return Err(raised);
        }
        logging::deliver(py).inspect_err(|raised| raised.set_cause(py, failure.map(exception)))
    }

    /// Takes the GIL from within [`Calls::run`]. The first exception is kept for that to raise.
    pub fn attach<T>(&self, work: impl FnOnce(Python) -> PyResult<T>) -> nearkin::Result<T> {
        match Python::attach(work) {
            Ok(value) => Ok(value),
            Err(raised) => {
                lock(&self.0).raised.get_or_insert(raised);
                Err(Error::Cancelled)
            }
        }
    }

    /// Returns to Python if that is due. An error means that the work must stop.
    fn check_in(&self, progress: Progress) -> nearkin::Result<()> {
        if lock(&self.0).raised.is_some() {
            return Err(Error::Cancelled);
        }
        if lock(&self.0).last_check.elapsed() < CHECK_INTERVAL {
            return Ok(());
        }
        if lock(&self.0).is_in_destructor {
            let raised = Python::try_attach(|py| py.check_signals().err()).flatten();
            lock(&self.0).raised = raised;
            return Ok(());
        }
        self.attach(|py| {
            py.check_signals()?;
            logging::deliver(py)?;
            lock(&self.0).last_check = Instant::now();
            self.display(py)?.call_method1(py, "show", (progress.stage, progress.done, progress.total))?;
            Ok(())
        })
    }

    /// The display is made at the first report, so a short call has none.
    fn display(&self, py: Python) -> PyResult<Py<PyAny>> {
        let state = lock(&self.0);
        if let Some(display) = &state.display {
            return Ok(display.clone_ref(py));
        }
        let progress = state.progress.as_ref().map(|progress| progress.clone_ref(py));
        drop(state);

        let display = py.import("nearkin._progress")?.call_method1("Display", (progress,))?.unbind();
        lock(&self.0).display = Some(display.clone_ref(py));
        Ok(display)
    }
}
