//! `--memory`, held to its word by the system's limit on a process's data.
//!
//! Linux counts all private, writable memory towards that limit, and no file that is mapped for reading.
#![cfg(target_os = "linux")]

use std::collections::HashSet;

use crate::support::*;

/// 77 MB of vectors, which is over four times the budget.
const ROWS: usize = 300_000;
const DIMENSION: usize = 64;
const QUERIES: usize = 200;
const K: usize = 10;

/// The least that `--memory` takes.
const BUDGET_MIB: usize = 16;
/// What is no heap but counts as data: 2 MiB of stack for each thread, the program's statics, and the allocator's
/// slack.
const ALLOWANCE_MIB: usize = 12;

/// Points that vary along eight directions, so that, as in real data, some are much nearer each other than the rest.
fn points(count: usize) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(1);
    let directions: [[f32; DIMENSION]; 8] = std::array::from_fn(|_| std::array::from_fn(|_| random.f32() - 0.5));
    let mut values = Vec::with_capacity(count * DIMENSION);
    for _ in 0..count {
        let mut point = [0.0; DIMENSION];
        for direction in &directions {
            let weight = random.f32();
            for (value, step) in point.iter_mut().zip(direction) {
                *value += weight * step;
            }
        }
        values.extend(point);
    }
    values
}

fn write_matrix(shell: &Shell, name: &str, values: &[f32]) {
    let shape = format!("({}, {DIMENSION})", values.len() / DIMENSION);
    shell.write(name, npy("<f4", false, &shape, &floats(values)));
}

/// The rows nearest to `query`, by brute force.
fn nearest(rows: &[f32], query: &[f32]) -> HashSet<u64> {
    let distance = |row: &[f32]| row.iter().zip(query).map(|(a, b)| (a - b) * (a - b)).sum::<f32>();
    let mut measured: Vec<(f32, u64)> = rows.chunks(DIMENSION).map(distance).zip(0..).collect();
    measured.select_nth_unstable_by(K, |a, b| a.0.total_cmp(&b.0));
    measured[..K].iter().map(|&(_, row)| row).collect()
}

#[test]
fn a_build_stays_near_a_small_budget_and_keeps_its_recall() {
    let shell = Shell::new();
    let values = points(ROWS + QUERIES);
    let (rows, queries) = values.split_at(ROWS * DIMENSION);
    write_matrix(&shell, "rows.npy", rows);
    write_matrix(&shell, "queries.npy", queries);

    let limit_kib = (BUDGET_MIB + ALLOWANCE_MIB) << 10;
    let build = |memory: &str| {
        let flags = format!("--metric euclidean --threads 2 --memory {memory}");
        shell.script(&format!("ulimit -c 0 && ulimit -d {limit_kib} && $0 build x.nk rows.npy {flags}"))
    };
    // A large budget must break the limit, or this input would prove nothing.
    let (status, message) = build("1G");
    assert!(status != Some(0) && message.contains("memory allocation"), "{status:?}, {message}");
    assert_eq!(build(&format!("{BUDGET_MIB}M")), (Some(0), String::new()));

    let answers = shell.json(&format!("query x.nk queries.npy -k {K} --recall 0.95"));
    assert_eq!(answers.len(), QUERIES);
    let mut found = 0;
    for (answer, query) in answers.iter().zip(queries.chunks(DIMENSION)) {
        let truth = nearest(rows, query);
        let hits = answer["hits"].as_array().unwrap();
        found += hits.iter().filter(|hit| truth.contains(&hit["id"].as_u64().unwrap())).count();
    }
    let recall = found as f64 / (K * QUERIES) as f64;
    assert!(recall >= 0.95, "{recall}");
}
