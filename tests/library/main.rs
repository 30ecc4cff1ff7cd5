//! The public API, against brute force and the hard cases. One binary, because linking many is slow.
#![allow(clippy::unwrap_used)]

mod balls;
mod batches;
mod bits_and_sets;
mod columns;
mod corpora;
mod duplicates;
mod edits;
mod eval;
mod families;
mod files;
mod filters;
mod flats;
mod flawed_queries;
mod golden;
mod groups;
mod halves;
mod links;
mod merging;
mod numbers;
mod processes;
mod queries;
mod recall;
mod records;
mod related;
mod support;
mod text;
mod tuning;
mod unlike_queries;
mod ways;
