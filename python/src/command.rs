//! The `nearkin` command, for those who installed with pip.

use std::ffi::OsString;

use log::LevelFilter;
use pyo3::prelude::*;

use crate::logging;

/// Runs a command line, and returns its exit status. `__main__.py` prepares the process for it.
#[pyfunction]
pub fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    // The command logs only if it is asked to, and then raises the level again.
    log::set_max_level(LevelFilter::Off);
    let install_logger = |logger| {
        logging::replace(logger);
        Ok(())
    };
    py.detach(|| nearkin::cli::run(arguments, install_logger))
}
