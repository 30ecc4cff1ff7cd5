//! Reading a pipe or a terminal, which may stay silent for ever, in such a way that the progress hook is still heard.

use std::io::{self, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use super::meter::Meter;

/// How often the hook is called while nothing comes. Ctrl-C then seems to work at once.
const PAUSE: Duration = Duration::from_millis(50);

/// Each read is done by a thread of the stream's own. It reads only when asked, so it takes no bytes that are meant for
/// another reader, unless the hook has cut a wait short.
pub(super) struct Stream {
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
