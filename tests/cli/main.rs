//! The command line, end to end.
#![allow(clippy::unwrap_used)]

mod bad_input;
mod bits_and_sets;
mod limits;
mod logging;
mod memory;
mod mistakes;
mod questions;
mod records;
mod serve;
mod support;
mod system;
mod text;
mod tuning;
mod vectors;
