//! Showing the library's log on standard error, for `-v` and `RUST_LOG`.

use std::time::SystemTime;

use env_filter::Filter;
use log::{LevelFilter, Log, Metadata, Record, SetLoggerError};

use crate::cli::console::Messages;

/// A process has one logger, so it is for the program that runs the command to say how this one gets its turn.
pub type InstallLogger = fn(Box<dyn Log>) -> Result<(), SetLoggerError>;

/// Writes through [`Messages`], which takes the progress bar away while a line is printed.
struct Logger {
    filter: Filter,
    messages: Messages,
}

/// Installs the logger if it is asked for. Otherwise nothing is logged, not even a warning.
pub fn start(verbosity: u8, messages: &Messages, install: InstallLogger) {
    let directives = std::env::var_os("RUST_LOG").unwrap_or_default();
    if verbosity == 0 && directives.is_empty() {
        return;
    }

    let mut builder = env_filter::Builder::new();
    if let Err(cause) = builder.try_parse(&directives.to_string_lossy()) {
        messages.say(&format!("warning: RUST_LOG is ignored: {cause}"));
    }
    // The flag comes last, so that it overrides what the variable says of Nearkin as a whole.
    if verbosity > 0 {
        let level = if verbosity == 1 { LevelFilter::Info } else { LevelFilter::Debug };
        builder.filter_module("nearkin", level);
    }
    let filter = builder.build();

    log::set_max_level(filter.filter());
    if let Err(cause) = install(Box::new(Logger { filter, messages: messages.clone() })) {
        messages.say(&format!("warning: cannot start the log: {cause}"));
    }
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        self.filter.enabled(metadata)
    }

    fn log(&self, record: &Record) {
        if self.filter.matches(record) {
            let time = humantime::format_rfc3339_millis(SystemTime::now());
            self.messages.say(&format!("{time} {:5} {}: {}", record.level(), record.target(), record.args()));
        }
    }

    /// Standard error has no buffer.
    fn flush(&self) {}
}
