//! Segments that are large enough to have links.

use std::path::{Path, PathBuf};

use fastrand::Rng;
use nearkin::{Error, Index, Item, Metric, Resources, Search, WriteOptions};

use crate::support::*;
use crate::unlike_queries::{around, check, gaussians};

const ROWS: usize = 32_000;

fn links_of(index: &Path) -> PathBuf {
    let mut files = std::fs::read_dir(index).unwrap().map(|entry| entry.unwrap().path());
    files.find(|path| path.to_string_lossy().ends_with(".links.extra")).unwrap()
}

fn rows_and_queries(seed: u64) -> (Vec<Item>, Vec<Item>) {
    let mut rows = items(vectors(ROWS + 150, 40, seed));
    let queries = rows.split_off(ROWS);
    (rows, queries)
}

#[test]
fn links_give_the_recall_asked_and_lead_through_rows_that_are_left_out() {
    let (rows, queries) = rows_and_queries(1);
    let mut index = Scratch::new(Metric::Euclidean, &rows);
    links_of(&index.path);
    check(&index, &Truth::new(Metric::Euclidean, &rows, &queries), &Search::new());
    let work = index.search(&queries[0], &Search::top(10)).unwrap().work();
    assert!(work.buckets <= 3 && work.sketches < ROWS as u64 / 20 && work.items < 30, "{work:?}");

    let is_left_out = |id: &u64| id % 5 < 2;
    let from = |query| {
        let far = |(id, row)| if is_left_out(&id) { f64::INFINITY } else { distance(Metric::Euclidean, query, row) };
        (0..).zip(&rows).map(far).collect()
    };
    let truth = Truth::from_distances(&queries, queries.iter().map(from).collect());
    check(&index, &truth, &Search::new().allow((0..ROWS as u64).filter(|id| !is_left_out(id))));
    index.writer.delete((0..ROWS as u64).filter(is_left_out)).unwrap();
    index.refresh();
    check(&index, &truth, &Search::new());
}

#[test]
fn every_row_is_found_by_a_copy_of_itself() {
    let (rows, _) = rows_and_queries(2);
    let index = Scratch::new(Metric::Cosine, &rows);
    links_of(&index.path);
    for hits in index.search_batch(&rows, &Search::top(1).recall(0.5)).unwrap() {
        assert!(hits[0].distance < 1e-9);
    }
}

#[test]
fn links_lead_to_most_lone_rows_between_two_clusters() {
    let mut random = Rng::with_seed(3);
    let middles = gaussians(60, 64, &mut random);
    let ways = Vec::from_iter((0..200).map(|at| (&middles[at % 60], &middles[(at + random.usize(1..60)) % 60])));
    let at = |share: f32| {
        let between =
            |(from, to): &(&Vec<f32>, &Vec<f32>)| from.iter().zip(*to).map(|(a, b)| a + share * (b - a)).collect();
        ways.iter().map(between).collect::<Vec<Vec<f32>>>()
    };
    let (rows, queries) = (items([around(&middles, ROWS, 0.1, &mut random), at(0.6)].concat()), items(at(0.35)));
    let index = Scratch::new(Metric::Euclidean, &rows);
    let (recall, _) = Truth::new(Metric::Euclidean, &rows, &queries).recall(&index, 1, Search::new());
    // Buckets alone find about a third.
    assert!(recall >= 0.8, "{recall}");
}

#[test]
fn threads_change_no_answer_even_in_little_memory() {
    let ((rows, queries), folder) = (rows_and_queries(4), tempfile::tempdir().unwrap());
    let [few, many] = [1, 3].map(|threads| {
        let (path, resources) = (folder.path().join(threads.to_string()), Resources::new().threads(threads));
        let options = WriteOptions::new().resources(resources.memory(16 << 20));
        options.build(&path, Metric::Cosine).unwrap().add(&rows).unwrap();
        links_of(&path);
        Index::open(path).unwrap().search_batch(&queries, &Search::top(10).recall(0.6)).unwrap()
    });
    assert_eq!(few, many);
}

#[test]
fn a_damaged_page_of_links_gives_the_right_answer_or_an_error_that_names_the_file() {
    let ((rows, queries), folder) = (rows_and_queries(5), tempfile::tempdir().unwrap());
    let path = folder.path().join("index");
    WriteOptions::new().build(&path, Metric::Cosine).unwrap().add(&rows).unwrap();
    let (file, search) = (links_of(&path), Search::top(10));
    let (bytes, sound) =
        (std::fs::read(&file).unwrap(), Index::open(&path).unwrap().search_batch(&queries, &search).unwrap());
    let names_it = |error: &Error| matches!(error, Error::Damaged { path, .. } if *path == file);

    let mut refused = 0;
    for at in (0..bytes.len()).step_by(bytes.len() / 20) {
        let mut damaged = bytes.clone();
        damaged[at] ^= 4;
        std::fs::write(&file, damaged).unwrap();
        match Index::open(&path).and_then(|index| index.search_batch(&queries, &search)) {
            Ok(answers) => assert_eq!(answers, sound),
            Err(error) if names_it(&error) => refused += 1,
            Err(error) => panic!("{error}"),
        }
        let problems = Index::verify(&path, &Resources::new()).unwrap().problems;
        assert!(!problems.is_empty() && problems.iter().all(names_it), "{problems:?}");
    }
    assert!(refused > 10, "{refused}");
}
