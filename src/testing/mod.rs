//! Tests that need the engine's insides: small limits, so that every path is taken often.

mod log_recovery;
mod model;
mod random_histories;
