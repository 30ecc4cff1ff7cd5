//! The command line, end to end.
#![allow(clippy::unwrap_used)]

mod bad_input;
mod support;
mod vectors;
