//! Every kernel that this CPU has, against plain formulas and against the others.

use std::ops::Range;

use bytemuck::Zeroable;
use fastrand::Rng;

use super::floats::table_position;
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
        for word in 0..words {
            lines[at / LANES * words + word].words_mut()[at % LANES] = entry[word];
        }
    }
    lines
}

/// Lists that are whole, empty, inside a block, across two, exactly one, and ragged at both ends.
const LISTS: [Range<usize>; 6] = [0..80, 0..0, 5..6, 15..17, 16..32, 3..73];

#[test]
fn table_scans_follow_the_formula() {
    let mut random = Rng::with_seed(1);
    let both_precisions = |words| [(words, Precision::EightBits), (words, Precision::SixBits)];
    for (code_words, precision) in [1, 2, 25, 32, 33, 64, 65, 200].into_iter().flat_map(both_precisions) {
        let mut factors = random.fork();
        let entries =
            random_entries(code_words, 1, || Estimator::factors(factors.f32() - 0.5, factors.f32()), &mut random);
        // The longest codes get the largest entries, to show that no narrow sum overflows.
        let mut tables =
            if code_words == 200 { vec![Line([255; 64]); 400] } else { random_lines(2 * code_words, &mut random) };
        if precision == Precision::SixBits {
            bytemuck::cast_slice_mut::<Line, u8>(&mut tables).iter_mut().for_each(|entry| *entry >>= 2);
        }
        let estimator = Estimator { base: 3.0, slope: 0.01, intercept: -2.0 };
        let lower_bound = |entry: &Vec<u32>| {
            let found = |four: usize| {
                let code = (entry[four / 8] >> (four % 8 * 4) & 15) as usize;
                i32::from(bytemuck::cast_slice::<Line, [u8; 16]>(&tables)[table_position(four)][code])
            };
            let sum = (0..8 * code_words).map(found).sum::<i32>() as f32;
            let [offset, weight] = [entry[code_words] << 16, entry[code_words] >> 16 << 16].map(f32::from_bits);
            3.0 + offset - weight * (0.01 * sum - 2.0)
        };
        let lines = blocks_of(&entries);
        let rearrange =
            |(at, line): (usize, &Line)| if at % (code_words + 2) < code_words { line.by_byte() } else { *line };
        let lines_by_byte = Vec::from_iter(lines.iter().enumerate().map(rearrange));
        let cutoff = lower_bound(&entries[20]);

        for (range, is_by_byte) in LISTS.into_iter().flat_map(|range| [(range.clone(), false), (range, true)]) {
            let lines = if is_by_byte { &lines_by_byte } else { &lines };
            let list = List::new(lines, code_words + 2, range.start, range.len()).by_byte(is_by_byte);
            let close = range.filter(|&at| lower_bound(&entries[at]) <= cutoff);
            let expected: Vec<_> = close.map(|at| Candidate::new(lower_bound(&entries[at]), at as u32)).collect();
            for kernel in Kernel::available() {
                let mut found = Vec::new();
                kernel.scan_tables(list, Tables { lines: &tables, precision }, estimator, cutoff, &mut found);
                assert_eq!(found, expected, "{kernel:?}, {code_words} words");
            }
        }
    }
}

#[test]
fn gathers_follow_the_formula() {
    let mut random = Rng::with_seed(9);
    let from_centres = [5.0, 1.0, 3.0];
    for (words, precision) in [(1, Precision::EightBits), (12, Precision::SixBits), (70, Precision::EightBits)] {
        let quads = 2 + words / 4;
        // The last bucket does not exist, as in a damaged entry.
        let mut entry = |row| {
            let head = Head { offset: random.f32(), weight: random.f32(), bucket: random.u16(..4), spacing: 7, row };
            let signs = (4..4 * quads).map(|_| random.u32(..));
            Vec::from_iter(bytemuck::cast::<_, Quad>(head).into_iter().chain(signs))
        };
        let entries = Vec::from_iter((0..50).flat_map(&mut entry));
        let mut lines = random_lines(2 * words, &mut random);
        if precision == Precision::SixBits {
            bytemuck::cast_slice_mut::<Line, u8>(&mut lines).iter_mut().for_each(|entry| *entry >>= 2);
        }
        let positions: [[u32; LANES]; 2] = [(); 2].map(|()| std::array::from_fn(|_| random.u32(..50)));
        let by_formula = |&position: &u32| {
            let (head, signs) = entries[4 * quads * position as usize..].split_at(4);
            let Head { offset, weight, bucket, .. } = *bytemuck::from_bytes(bytemuck::cast_slice(head));
            let found = |four: usize| {
                let code = (signs[four / 8] >> (four % 8 * 4) & 15) as usize;
                i32::from(bytemuck::cast_slice::<Line, [u8; 16]>(&lines)[table_position(four)][code])
            };
            let product = 0.001 * (0..8 * words).map(found).sum::<i32>() as f32 - 0.5;
            (product, (from_centres[usize::from(bucket).min(2)] + offset - 2.0 * weight * (product + 0.25)).max(0.0))
        };
        let expected: (Vec<f32>, Vec<f32>) = positions.as_flattened().iter().map(by_formula).unzip();

        for kernel in Kernel::available() {
            let (entries, tables) = (entries.as_chunks().0, Tables { lines: &lines, precision });
            let gather =
                Gather { entries, quads, tables, from_centres: &from_centres, unit: 0.001, bias: 0.5, margin: 0.25 };
            let (mut products, mut lower_bounds) = ([Line::zeroed(); 2], [Line::zeroed(); 2]);
            kernel.gather(gather, &positions, Gathered { products: &mut products, lower_bounds: &mut lower_bounds });
            let floats = |lines: &[Line]| bytemuck::cast_slice::<_, f32>(lines).to_vec();
            assert_eq!((floats(&products), floats(&lower_bounds)), expected, "{kernel:?}, {words} words");
        }
    }
}

#[test]
fn a_product_with_two_bits_follows_the_formula() {
    let mut random = Rng::with_seed(10);
    for len in [8, 24, 96, 200] {
        let codes = Vec::from_iter((0..4 * len).map(|_| random.i8(-127..)));
        let packed = Vec::from_iter((0..len).map(|_| random.u8(..)));
        let term = |at: usize| i32::from(codes[at]) * i32::from(packed[at % len] >> (at / len * 2) & 3);
        for kernel in Kernel::available() {
            assert_eq!(kernel.dot_with_two_bits(&codes, &packed), (0..4 * len).map(term).sum::<i32>(), "{kernel:?}");
        }
    }
}

#[test]
fn sign_tables_hold_the_signed_sums_to_half_a_unit() {
    let mut random = Rng::with_seed(8);
    let usual = Vec::from_iter((0..64).map(|_| random.i8(-127..)));
    for codes in [usual, vec![127; 64], vec![-127; 64], vec![0; 64], [vec![1], vec![0; 63]].concat()] {
        for precision in [Precision::EightBits, Precision::SixBits] {
            let mut lines = [Line::zeroed(); 4];
            let scale = floats::fill_sign_tables(&codes, precision, &mut lines);
            let tables: &[[u8; 16]] = bytemuck::cast_slice(&lines);
            for (number, four) in codes.chunks(4).enumerate() {
                for (entry, &found) in tables[table_position(number)].iter().enumerate() {
                    let signed = |at: usize| f32::from(four[at]) * if entry >> at & 1 == 1 { 1.0 } else { -1.0 };
                    let expected = (0..4).map(signed).sum::<f32>() * scale + f32::from(precision.middle());
                    assert!((f32::from(found) - expected).abs() <= 0.5 && found / 2 < precision.middle());
                }
            }
        }
    }
}

#[test]
fn bit_scans_follow_the_formula() {
    let mut random = Rng::with_seed(5);
    for (words, measure) in [(1, BitMeasure::Differing), (8, BitMeasure::Tanimoto), (28, BitMeasure::OneSided)] {
        let mut sizes = random.fork();
        let entries = random_entries(words, 1, || sizes.u32(..10), &mut random);
        let query = &entries[3][..words];
        let lines = blocks_of(&entries);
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
        let rule = BitRule { query, measure, sizes: Some([2, 7]) };
        let cutoff = lower_bound(&entries[20]);

        for range in LISTS {
            let list = List::new(&lines, words + 2, range.start, range.len());
            let close =
                range.filter(|&at| lower_bound(&entries[at]) <= cutoff && (2..=7).contains(&entries[at][words]));
            let expected: Vec<_> = close.map(|at| Candidate::new(lower_bound(&entries[at]), at as u32)).collect();
            for kernel in Kernel::available() {
                let mut found = Vec::new();
                kernel.scan_bits(list, rule, cutoff, &mut found);
                assert_eq!(found, expected, "{kernel:?}, {measure:?}");
            }
        }
    }
}

#[test]
fn centre_distances_are_those_of_the_quantised_points() {
    let mut random = Rng::with_seed(2);
    for width in [32, 64, 800] {
        let mut values = |extreme: f32| {
            Vec::from_iter((0..width).map(|_| if extreme == 0.0 { random.f32() - 0.5 } else { extreme }))
        };
        let centres = Vec::from_iter((0..40).map(|number| Quantised::centre(&values(f32::from(number == 7)))));
        let points = [-1.0, 1.0, 0.0].map(|extreme| Quantised::new(&values(extreme)));
        let mut lines = Vec::new();
        for block in centres.chunks(LANES) {
            pack_centres(block.iter(), width, &mut lines);
        }

        let under = |kernel: Kernel| {
            let mut found = [[Line::zeroed(); 2]; 3];
            kernel.centre_distances(&lines, &[2, 0], points.each_ref(), found.each_mut().map(|each| &mut each[..]));
            found
        };
        let found: Vec<_> = Kernel::available().into_iter().map(under).collect();
        assert!(found.iter().all(|each| *each == found[0]), "width {width}");
        for (point, [last, first]) in points.iter().zip(&found[0]) {
            for (lane, centre) in centres[..LANES].iter().enumerate() {
                let unpacked = Vec::from_iter(unpack_centre(&lines[..centre_block_lines(width)], lane));
                assert_eq!(centre.squared_error(&unpacked), 0.0);
                assert!((first.floats()[lane] - point.squared_error(&unpacked)).abs() < 1e-5 * width as f32);
            }
            assert!(last.floats()[7].is_finite() && last.floats()[8] == f32::INFINITY);
        }
    }
}

#[test]
fn squared_gaps_are_exact() {
    let mut random = Rng::with_seed(7);
    let mut bytes = |len| Vec::from_iter((0..len).map(|_| random.u8(..)));
    let pairs = [0, 1, 31, 32, 784].map(|len| (bytes(len), bytes(len)));
    for (a, b) in pairs.into_iter().chain([(vec![0; 65_536], vec![255; 65_536])]) {
        let expected: i64 = a.iter().zip(&b).map(|(&a, &b)| (i64::from(a) - i64::from(b)).pow(2)).sum();
        assert!(Kernel::available().into_iter().all(|kernel| i64::from(kernel.squared_gaps(&a, &b)) == expected));
    }
}

#[test]
fn factors_round_up_by_less_than_a_hundredth() {
    for value in [0.0, 1.0, -1.0, 0.1, -0.1, 1.999_999, -3e30, 1e-30] {
        let rounded = Estimator::round_up(value);
        assert!(rounded >= value && rounded - value <= value.abs() / 128.0);
        assert_eq!(Estimator::factors(0.0, rounded), rounded.to_bits());
    }
}

#[test]
fn a_bound_on_the_least_values_holds_that_many() {
    let mut random = Rng::with_seed(6);
    let lines: Vec<Line> = bytemuck::pod_collect_to_vec(&Vec::from_iter((0..160).map(|_| random.u8(..) as f32)));
    let values: &[f32] = bytemuck::cast_slice(&lines);
    for count in 1..=LANES {
        let within = values.iter().filter(|&&value| value <= floats::bound_on_least(&lines, count)).count();
        assert!(within >= count && (count > 8 || within < 3 * count), "{within} for {count}");
    }
    let least = values.iter().copied().fold(f32::MAX, f32::min);
    assert_eq!(Some(floats::position_of_least(&lines) as usize), values.iter().position(|&value| value == least));
}

#[test]
fn selection_keeps_values_with_their_positions() {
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

#[test]
fn every_finite_half_widens_as_the_half_crate_has_it() {
    let halves = Vec::from_iter((3..=u16::MAX).chain([0]).map(half::f16::from_bits).filter(|half| half.is_finite()));
    let stored = Vec::from_iter(halves.iter().map(|half| half.to_le_bytes()));
    for kernel in Kernel::available() {
        let mut widened = vec![f32::NAN; halves.len()];
        kernel.widen_halves(&stored, &mut widened);
        assert!(
            widened.iter().zip(&halves).all(|(found, half)| found.to_bits() == half.to_f32().to_bits()),
            "{kernel:?}"
        );
    }
}

/// Only AVX-512 needs this table, but any x86 can check it.
#[cfg(target_arch = "x86_64")]
#[test]
fn a_line_by_byte_can_be_put_back() {
    let line = Line(std::array::from_fn(|at| at as u8));
    assert_eq!(Line::BACK_BY_WORD.0.map(|place| line.by_byte().0[usize::from(place)]), line.0);
}

#[test]
fn runs_hold_every_wanted_row_once_and_no_block_without_one() {
    let entries = Vec::from_iter((0..80).map(|row| vec![row]));
    let lines = blocks_of(&entries);
    for range in LISTS {
        let list = List::new(&lines, 1, range.start, range.len());
        let runs = list.runs(|rows| [0, 1, 3].contains(&(rows[0] / 16)));
        let rows = runs.flat_map(|run| list.slice(run.start, run.len()).rows());
        assert!(rows.eq(range.map(|row| row as u32).filter(|row| [0, 1, 3].contains(&(row / 16)))));
    }
}
