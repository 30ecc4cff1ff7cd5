//! Every kernel that this CPU has, against plain formulas and against the others.

use bytemuck::Zeroable;
use fastrand::Rng;

use super::floats::table_place;
use super::*;

fn random_lines(count: usize, random: &mut Rng) -> Vec<Line> {
    (0..count).map(|_| Line(std::array::from_fn(|_| random.u8(..)))).collect()
}

/// Entries of random code words, then `extra` words made by `word`, then their own number as the row.
fn random_entries(code_words: usize, extra: usize, mut word: impl FnMut() -> u32, random: &mut Rng) -> Vec<Vec<u32>> {
    let entry = |row| (0..code_words).map(|_| random.u32(..)).chain((0..extra).map(|_| word())).chain([row]).collect();
    (0..80).map(entry).collect()
}

fn blocks_of(entries: &[Vec<u32>]) -> Vec<Line> {
    let words = entries[0].len();
    let mut lines = vec![Line::zeroed(); entries.len() / LANES * words];
    for (at, entry) in entries.iter().enumerate() {
        (0..words).for_each(|word| lines[at / LANES * words + word].words_mut()[at % LANES] = entry[word]);
    }
    lines
}

const RANGES: [(usize, usize); 6] = [(0, 80), (0, 0), (5, 1), (15, 2), (16, 16), (3, 70)];

#[test]
fn table_scans_follow_the_formula() {
    let mut random = Rng::with_seed(1);
    for code_words in [1, 2, 25, 64, 65, 200] {
        let mut factors = random.fork();
        let entries = random_entries(code_words, 2, || factors.f32().to_bits(), &mut random);
        // The longest codes get the largest entries, to show that no narrow sum overflows.
        let tables =
            if code_words == 200 { vec![Line([255; 64]); 400] } else { random_lines(2 * code_words, &mut random) };
        let estimator = Estimator { base: 3.0, slope: 0.01, intercept: -2.0 };
        let lower_bound = |entry: &Vec<u32>| {
            let found = |four: usize| {
                let code = (entry[four / 8] >> (four % 8 * 4) & 15) as usize;
                i32::from(bytemuck::cast_slice::<Line, [u8; 16]>(&tables)[table_place(four)][code])
            };
            let sum = (0..8 * code_words).map(found).sum::<i32>() as f32;
            3.0 + f32::from_bits(entry[code_words]) - f32::from_bits(entry[code_words + 1]) * (0.01 * sum - 2.0)
        };
        let (lines, cutoff) = (blocks_of(&entries), lower_bound(&entries[20]));
        for (kernel, (skip, len)) in
            Kernel::available().into_iter().flat_map(|kernel| RANGES.map(|range| (kernel, range)))
        {
            let close = (skip..skip + len).filter(|&at| lower_bound(&entries[at]) <= cutoff);
            let expected: Vec<_> = close.map(|at| Candidate::new(lower_bound(&entries[at]), at as u32)).collect();
            let mut found = Vec::new();
            kernel.scan_tables(List::new(&lines, code_words + 3, skip, len), &tables, estimator, cutoff, &mut found);
            assert_eq!(found, expected, "{kernel:?}, {code_words} words");
        }
    }
}

#[test]
fn bit_scans_follow_the_formula() {
    let mut random = Rng::with_seed(5);
    for (words, measure) in [(1, BitMeasure::Differing), (8, BitMeasure::Tanimoto), (28, BitMeasure::OneSided)] {
        let mut sizes = random.fork();
        let entries = random_entries(words, 1, || sizes.u32(..10), &mut random);
        let (query, lines) = (&entries[3][..words], blocks_of(&entries));
        let lower_bound = |entry: &[u32]| {
            let count = |of: fn(u32, u32) -> u32| {
                query.iter().zip(entry).map(|(&a, &b)| of(a, b).count_ones()).sum::<u32>() as f32
            };
            match measure {
                BitMeasure::Differing => count(|a, b| a ^ b),
                BitMeasure::Tanimoto => count(|a, b| a ^ b) / count(|a, b| a | b),
                BitMeasure::OneSided => count(|a, b| a & !b).max(count(|a, b| b & !a)),
            }
        };
        let (rule, cutoff) = (BitRule { query, measure, sizes: Some([2, 7]) }, lower_bound(&entries[20]));
        for (kernel, (skip, len)) in
            Kernel::available().into_iter().flat_map(|kernel| RANGES.map(|range| (kernel, range)))
        {
            let close = (skip..skip + len)
                .filter(|&at| lower_bound(&entries[at]) <= cutoff && (2..=7).contains(&entries[at][words]));
            let expected: Vec<_> = close.map(|at| Candidate::new(lower_bound(&entries[at]), at as u32)).collect();
            let mut found = Vec::new();
            kernel.scan_bits(List::new(&lines, words + 2, skip, len), rule, cutoff, &mut found);
            assert_eq!(found, expected, "{kernel:?}, {measure:?}");
        }
    }
}

#[test]
fn centre_products_are_exact() {
    let mut random = Rng::with_seed(2);
    for width in [4, 64, 800] {
        let mut codes =
            |extreme| (0..width).map(|_| if extreme { -127 } else { random.i8(-127..) }).collect::<Vec<i8>>();
        let centres: Vec<_> = (0..2 * CENTRE_GROUP).map(|number| codes(number == 7)).collect();
        let points = [codes(true), codes(false)];
        let words = |group: &[Vec<i8>], word: usize| {
            group.iter().flat_map(|centre| centre[4 * word..][..4].to_vec()).collect::<Vec<_>>()
        };
        let packed =
            centres.chunks(CENTRE_GROUP).flat_map(|group| (0..width / 4).flat_map(move |word| words(group, word)));
        let lines: Vec<Line> = bytemuck::pod_collect_to_vec(&packed.map(|code| code as u8 ^ 128).collect::<Vec<_>>());
        let product = |a: &[i8], b: &[i8]| a.iter().zip(b).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum::<i32>();
        let expected =
            points.each_ref().map(|point| centres.iter().map(|centre| product(point, centre)).collect::<Vec<_>>());
        for kernel in Kernel::available() {
            let mut found = [vec![0; centres.len()], vec![0; centres.len()]];
            kernel.centre_products(&lines, [&points[0], &points[1]], found.each_mut().map(|each| &mut each[..]));
            assert_eq!(found, expected, "{kernel:?}, width {width}");
        }
    }
}

#[test]
fn selection_keeps_values_with_their_places() {
    let mut random = Rng::with_seed(3);
    let values: Vec<f32> = (0..160).map(|_| random.f32() - 0.5).collect();
    let expected: Vec<_> = (0..).zip(values.iter().copied()).filter(|&(_, value)| value <= values[9]).collect();
    for kernel in Kernel::available() {
        let mut found = Vec::new();
        kernel.select(&values, values[9], &mut found);
        assert_eq!(found.iter().map(|each| (each.row(), each.lower_bound())).collect::<Vec<_>>(), expected);
        found.sort();
        assert!(found.is_sorted_by_key(|each| each.lower_bound()));
    }
}

#[test]
fn sums_are_the_same_bits_under_every_kernel() {
    let mut random = Rng::with_seed(4);
    for len in [0, 1, 15, 16, 17, 384, 4097] {
        let [a, b] = [(); 2].map(|()| (0..len).map(|_| random.f64() - 0.5).collect::<Vec<_>>());
        let plain: f64 = a.iter().zip(&b).map(|(a, b)| a * b).sum();
        let under = |kernel: Kernel| {
            kernel.run(
                #[inline(always)]
                || distance::sum(&a, &b, |a, b| a * b),
            )
        };
        let sums: Vec<f64> = Kernel::available().into_iter().map(under).collect();
        assert!(sums.iter().all(|&sum| sum == sums[0] && (sum - plain).abs() < 1e-12));
    }
}
