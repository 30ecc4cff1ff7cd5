//! How a command fails: one message, and an exit status.

use std::io::{self, Write};

use nearkin::Error;
use nearkin::formats::Reader;

use crate::cli::printable::printable;

pub type Outcome<T = ()> = Result<T, Failure>;

pub enum Failure {
    /// Exit status 1.
    Failed(String),
    /// Exit status 2.
    Usage(String),
    /// Ctrl-C or SIGTERM stopped the work.
    Interrupted,
    /// Whoever was reading the output has had enough.
    PipeClosed,
}

impl Failure {
    /// Adds the option that would get past a bad record. A fault in the first is more likely one in them all.
    pub fn of_input(error: Error, reader: &Reader) -> Self {
        match error {
            Error::BadRecord(message) if reader.rows() > 1 && !message.contains("the skip_bad option") => {
                Self::Failed(with_flags(message) + " (--skip-bad leaves such records out)")
            }
            other => other.into(),
        }
    }

    /// Prints the failure, and returns the exit status.
    pub fn report(self) -> u8 {
        match self {
            Self::PipeClosed => 0,
            Self::Failed(message) => {
                print_error(&message);
                1
            }
            Self::Usage(message) => {
                print_error(&message);
                2
            }
            Self::Interrupted => {
                print_error(&Error::Cancelled.to_string());
                // Ending by the signal tells a calling script to stop as well. If that fails, the status must do.
                _ = signal_hook::low_level::emulate_default_handler(signal_hook::consts::SIGINT);
                1
            }
        }
    }
}

fn print_error(message: &str) {
    let lines: Vec<_> = message.split('\n').map(printable).collect();
    // With standard error closed too, the status is all that can be said.
    _ = writeln!(io::stderr(), "error: {}", lines.join("\n    "));
}

/// The library turns the Parquet and Arrow crates' panics on malformed files into errors, which are message enough.
pub fn quieten_caught_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|place| {
            ["/parquet-", "/arrow-", "/flatbuffers-"].iter().any(|name| place.file().contains(name))
        }) {
            usual(panic);
        }
    }));
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Cancelled => Self::Interrupted,
            Error::BadOption(message) => Self::Usage(with_flags(message)),
            other => Self::Failed(with_flags(other.to_string())),
        }
    }
}

/// Names each option of a message by its flag.
pub fn with_flags(message: String) -> String {
    nearkin::named::respell(message, |name, _| format!("--{}", name.replace('_', "-")))
}

/// An error in writing the results.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::PipeClosed,
            _ => Self::Failed(format!("cannot write the output: {error}")),
        }
    }
}
