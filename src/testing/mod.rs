//! Tests that need the engine's insides: a simulated disk, and limits so small that every path is taken often.
#![allow(clippy::expect_used, clippy::unwrap_used, missing_docs)]
#![cfg_attr(not(test), allow(dead_code))]

#[cfg(test)]
mod damage;
mod disk;
#[cfg(test)]
mod extensions;
#[cfg(test)]
mod failed_writer;
#[cfg(test)]
mod folders;
pub mod fuzz;
#[cfg(feature = "formats")]
mod fuzz_inputs;
mod golden;
#[cfg(all(test, shuttle))]
mod interleavings;
#[cfg(test)]
mod log_recovery;
mod model;
#[cfg(test)]
mod power_cuts;
#[cfg(test)]
mod races;
#[cfg(test)]
mod random_histories;
#[cfg_attr(shuttle, path = "shuttle_schedule.rs")]
mod schedule;
mod script;
#[cfg(test)]
mod upgrade;
#[cfg(test)]
mod upkeep;

/// Whether to run the durability tests in full, as `scripts/torture` does.
#[cfg(test)]
fn is_torture() -> bool {
    std::env::var_os("NEARKIN_TORTURE").is_some()
}
