//! Telling the progress hook how far a reading has come, also while a pipe or a terminal stays silent.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::job::{Progress, Resources};

/// How often the hook is called while nothing comes. Ctrl-C then seems to work at once.
const PAUSE: Duration = Duration::from_millis(50);

/// Clones share their count. The default one tells nobody.
#[derive(Clone, Default)]
pub struct Meter {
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

/// Each read is done by a thread of the stream's own. It reads only when asked, so it takes no bytes that are meant for
/// another reader, unless the hook has cut a wait short.
pub struct Stream {
    requests: Sender<Vec<u8>>,
    answers: Receiver<Answer>,
    /// It goes back and forth.
    buffer: Vec<u8>,
    meter: Meter,
}

struct Answer {
    buffer: Vec<u8>,
    len: io::Result<usize>,
}

impl Stream {
    pub fn new(mut inner: impl Read + Send + 'static, meter: Meter) -> io::Result<Self> {
        let (requests, asked) = channel::<Vec<u8>>();
        let (answer, answers) = channel();
        std::thread::Builder::new().spawn(move || {
            for mut buffer in asked {
                let len = inner.read(&mut buffer);
                if answer.send(Answer { buffer, len }).is_err() {
                    break;
                }
            }
        })?;
        Ok(Self { requests, answers, buffer: Vec::new(), meter })
    }
}

impl Read for Stream {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.buffer.resize(out.len(), 0);
        self.requests.send(std::mem::take(&mut self.buffer)).map_err(io::Error::other)?;
        let Answer { buffer, len } = loop {
            match self.answers.recv_timeout(PAUSE) {
                Ok(answer) => break answer,
                Err(RecvTimeoutError::Timeout) => {}
                Err(cause) => return Err(io::Error::other(cause)),
            }
            if let Err(cancelled) = self.meter.report() {
                // The answer that is still owed must not pass for that of a later read.
                self.answers = channel().1;
                return Err(io::Error::other(cancelled));
            }
        };
        let len = len?;
        out[..len].copy_from_slice(&buffer[..len]);
        self.buffer = buffer;
        Ok(len)
    }
}
