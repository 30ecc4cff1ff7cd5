//! The `nearkin` command. Its code is in the library, from where the Python package runs it too.

use std::process::ExitCode;

fn main() -> ExitCode {
    let install_logger = |logger| log::set_logger(Box::leak(logger));
    nearkin::cli::run(std::env::args_os().collect(), install_logger).into()
}
