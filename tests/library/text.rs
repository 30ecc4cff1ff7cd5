//! Text under Jaccard, TF-IDF and the edit distance, against the plain definitions.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;
use nearkin::{ENGLISH_STOP_WORDS, Index, Metric, Search, Settings, Shingle};

use crate::support::*;

fn between(settings: impl Into<Settings>, a: &str, b: &str) -> f64 {
    Scratch::new(settings, [a]).search(b, &Search::new()).unwrap()[0].distance
}

fn by(shingle: Shingle) -> Settings {
    Settings::new(Metric::Jaccard).shingle(shingle)
}

#[test]
fn shingles_are_runs_of_words_or_characters() {
    assert_eq!(between(by(Shingle::Characters(3)), "iphone 6", "iphone 7"), 2.0 / 7.0);
    assert_eq!(between(by(Shingle::Words(2)), "a b c a b", "b c d"), 3.0 / 4.0);
    assert_eq!(between(Metric::Jaccard, "too short", "also short"), 1.0, "each is one shingle");
    assert_eq!(between(Metric::Jaccard, "Too  short", "too short"), 0.0);
    for metric in [Metric::Jaccard, Metric::Tfidf] {
        assert_eq!([between(metric, "", " \n"), between(metric, "", "a"), between(metric, "a", "")], [0.0, 1.0, 1.0]);
    }
}

#[test]
fn spellings_of_one_text_have_the_same_shingles() {
    for settings in [by(Shingle::Words(2)), by(Shingle::Characters(3)), Metric::Edit.into()] {
        assert_eq!(between(settings, "Caf\u{e9} ﬁne\r\nau lait", "cafe\u{301} fine\nau\u{a0}LAIT"), 0.0);
    }
    let words = || by(Shingle::Words(1));
    assert_eq!(between(words().keep_case(true), "Cat", "cat"), 1.0);
    assert_eq!(
        [
            between(words(), "«cat», dog!", "cat dog"),
            between(words().strip_punctuation(true), "«cat», dog!", "cat dog")
        ],
        [1.0, 0.0]
    );
    assert_eq!(between(words().stop_words(ENGLISH_STOP_WORDS), "The cat is on a mat", "cat mat"), 0.0);
    assert_eq!(Scratch::new(Metric::Jaccard, ["As\r\nGiven"]).get(0).unwrap().unwrap().item, "As\r\nGiven".into());
}

#[test]
fn one_changed_word_leaves_a_near_duplicate_in_any_script() {
    let letters = |first: u32, count: u32, random: &mut Rng| char::from_u32(first + random.u32(..count)).unwrap();
    for (first, count, space) in [(0x4E00, 2000, ""), (0x0E01, 46, ""), (0x0627, 19, " "), (0x61, 26, " ")] {
        let mut random = Rng::with_seed(1);
        let mut words: Vec<String> =
            (0..100).map(|_| (0..3).map(|_| letters(first, count, &mut random)).collect()).collect();
        let original = words.join(space);
        words[50] = words[10].clone();
        assert!((0.01..0.2).contains(&between(Metric::Jaccard, &original, &words.join(space))), "{original}");
    }
}

/// Texts on a hundred topics, with common words, topical ones and rare ones.
fn documents(count: usize, seed: u64) -> Vec<String> {
    let mut random = Rng::with_seed(seed);
    let document = |_| {
        let (topic, len) = (random.u32(..100), random.usize(5..60));
        let word = |_| match random.u8(..3) {
            0 => format!("t{topic}w{}", random.u32(..30)),
            _ => format!("w{}", 5000f64.powf(random.f64()) as u32),
        };
        (0..len).map(word).collect::<Vec<_>>().join(" ")
    };
    (0..count).map(document).collect()
}

/// The textbook's distance from `query` to each of `texts`, with frequencies from `corpus`.
fn tfidf_distances(corpus: &[String], texts: &[String], queries: &[String]) -> Vec<Vec<f64>> {
    let mut holders: HashMap<&str, f64> = HashMap::new();
    corpus
        .iter()
        .flat_map(|text| text.split(' ').collect::<HashSet<_>>())
        .for_each(|word| *holders.entry(word).or_default() += 1.0);
    let weights = |text: &String| {
        let (mut weights, len) = (HashMap::<String, f64>::new(), text.split(' ').count() as f64);
        for word in text.split(' ') {
            *weights.entry(word.into()).or_default() +=
                (corpus.len() as f64 / holders.get(word).unwrap_or(&1.0)).ln() / len;
        }
        let norm = weights.values().map(|weight| weight * weight).sum::<f64>().sqrt();
        weights.values_mut().for_each(|weight| *weight /= norm);
        weights
    };
    let texts: Vec<_> = texts.iter().map(weights).collect();
    let distance = |a: &HashMap<String, f64>, b: &HashMap<String, f64>| {
        1.0 - a.iter().filter_map(|(word, a)| Some(a * b.get(word)?)).sum::<f64>()
    };
    queries.iter().map(weights).map(|query| texts.iter().map(|text| distance(&query, text)).collect()).collect()
}

#[test]
fn tfidf_follows_the_formula_and_keeps_the_recall() {
    let (texts, queries) = (documents(5000, 1), documents(150, 2));
    let (distances, queries) = (tfidf_distances(&texts, &texts, &queries), items(&queries));
    let truth = Truth::from_distances(&queries, distances);
    for (_, settings) in combinations(&[Metric::Tfidf]) {
        let index = Scratch::new(settings.clone(), &texts);
        for asked in [0.9, 0.99] {
            assert!(truth.recall(&index, 10, Search::new().recall(asked)).0 >= asked - 0.015, "{settings:?}");
        }
    }
}

#[test]
fn tfidf_finds_every_copy_and_everything_within_a_threshold() {
    let texts = documents(5000, 1);
    let (index, queries) = (Scratch::new(Metric::Tfidf, &texts), items(&texts[..200]));
    let truth = Truth::from_distances(&queries, tfidf_distances(&texts, &texts, &texts[..200]));
    assert_eq!([0.0, 0.8].map(|radius| truth.recall_within(&index, radius, Search::new().recall(0.5))), [1.0; 2]);
    assert_eq!(truth.recall(&index, 1, Search::new().recall(0.5)).0, 1.0);
}

#[test]
fn document_frequencies_are_renewed_by_doubling_and_by_compacting() {
    let (texts, query) = (documents(100, 3), documents(1, 4));
    let mut index = Scratch::new(Metric::Tfidf, &texts[..40]);
    let check = |index: &Scratch, counted: usize, len: usize| {
        let queries = items(&query);
        let truth = Truth::from_distances(&queries, tfidf_distances(&texts[..counted], &texts[..len], &query));
        assert_eq!(truth.recall(&Index::open(&index.path).unwrap(), len, Search::new()).0, 1.0);
    };
    for len in 41..=100 {
        index.writer.add([&texts[len - 1]]).unwrap();
        check(&index, if len < 80 { 40 } else { 80 }, len);
    }
    index.writer.compact().unwrap();
    check(&index, 100, 100);
    assert!(is_close(between(Metric::Tfidf, "a a b", "a b b"), 0.2), "with no weight anywhere, counts are compared");
}

fn alignment(a: &str, b: &str) -> f64 {
    let (a, b): (Vec<char>, Vec<char>) = (a.chars().collect(), b.chars().collect());
    let mut cost: Vec<Vec<usize>> = (0..=a.len()).map(|i| (i..=i + b.len()).collect()).collect();
    for (i, j) in (1..=a.len()).flat_map(|i| (1..=b.len()).map(move |j| (i, j))) {
        cost[i][j] =
            (cost[i - 1][j - 1] + usize::from(a[i - 1] != b[j - 1])).min(cost[i - 1][j] + 1).min(cost[i][j - 1] + 1);
        if i > 1 && j > 1 && (a[i - 1], a[i - 2]) == (b[j - 2], b[j - 1]) {
            cost[i][j] = cost[i][j].min(cost[i - 2][j - 2] + 1);
        }
    }
    cost[a.len()][b.len()] as f64
}

#[test]
fn the_closest_strings_are_found_among_words_and_among_phrases() {
    let alphabet: Vec<char> = "aeinrstlé語".chars().collect();
    for (count, longest) in [(3000, 9), (500, 40), (60, 300)] {
        let mut random = Rng::with_seed(5);
        let string = |_| (0..random.usize(1..=longest)).map(|_| alphabet[random.usize(..10)]).collect::<String>();
        let strings: Vec<String> = (0..count).map(string).collect();
        let typo = |string: &String| {
            let mut letters: Vec<char> = string.chars().collect();
            for _ in 0..random.u8(1..4) {
                let at = random.usize(..letters.len());
                match random.u8(..3) {
                    0 if at > 0 => letters.swap(at - 1, at),
                    1 if at > 0 => _ = letters.remove(at),
                    _ => letters.insert(at, 'x'),
                }
            }
            String::from_iter(letters)
        };
        let typos: Vec<String> = strings[..60].iter().map(typo).collect();
        let queries = items(&typos);
        let truth = Truth::from_distances(
            &queries,
            typos.iter().map(|a| strings.iter().map(|b| alignment(a, b)).collect()).collect(),
        );
        let index = Scratch::new(Metric::Edit, &strings);
        assert_eq!([1, 5].map(|k| truth.recall(&index, k, Search::new().recall(0.5)).0), [1.0; 2]);
        assert_eq!([1.0, 2.0].map(|radius| truth.recall_within(&index, radius, Search::new())), [1.0; 2]);
        let index = Scratch::new(Settings::new(Metric::Edit).family(nearkin::Family::MinHash), &strings);
        assert!(truth.recall(&index, 1, Search::new().recall(0.99)).0 >= 0.98);
    }
    assert_eq!([between(Metric::Edit, "amazon", "amaozn"), between(Metric::Edit, "ca", "abc")], [1.0, 3.0]);
}
