//! Each family's measured collision rate against its formula, and the constructions built on them.

use std::f64::consts::PI;

use fastrand::Rng;
use nearkin::lsh::{Amplifier, Hasher, Planner};
use nearkin::{Bits, Family, Item, Metric, Settings};

use crate::support::*;

const HASHES: usize = 256 * 64;

/// Checks the measured rate, the stated chance and the estimated distance against `formula`.
fn check(settings: Settings, sample: &[Item], [a, b]: [&Item; 2], far: f64, formula: f64) {
    let hasher = Hasher::new(settings.clone().hashes(256).tables(64).seed(9), sample).unwrap();
    let (a, b) = (hasher.hash(a).unwrap(), hasher.hash(b).unwrap());
    let rate = a.values().iter().zip(b.values()).filter(|(a, b)| a == b).count() as f64 / HASHES as f64;
    let error = (formula * (1.0 - formula) / HASHES as f64).sqrt();
    assert!((rate - formula).abs() <= 4.0 * error, "{settings:?} at {far}: measured {rate}, formula {formula}");
    assert!((hasher.collision_probability(far) - formula).abs() <= 3.0 * error, "{settings:?} at {far}");
    assert!((hasher.distance(&a, &b).unwrap() - far).abs() <= 0.15 * far, "{settings:?} at {far}");
}

fn at_angle(angle: f64, dimension: usize) -> [Item; 2] {
    [0.0, angle].map(|angle| [vec![angle.cos() as f32, angle.sin() as f32], vec![0.0; dimension - 2]].concat().into())
}

#[test]
fn hyperplanes_and_signs_collide_by_angle() {
    for (family, angle) in
        [Family::Hyperplane, Family::Sign].into_iter().flat_map(|family| [0.4, 1.0, 2.0].map(|angle| (family, angle)))
    {
        let pair = at_angle(angle, 200);
        check(
            Settings::new(Metric::Cosine).family(family),
            &pair,
            pair.each_ref(),
            1.0 - angle.cos(),
            1.0 - angle / PI,
        );
    }
}

#[test]
fn cross_polytopes_collide_as_gaussian_ones_do() {
    let mut random = Rng::with_seed(1);
    let mut gaussian = || (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (2.0 * PI * random.f64()).cos();
    for angle in [0.3f64, 0.7, 1.1] {
        let mut collides = || {
            let pairs = [(); 32].map(|()| gaussian()).map(|x| [x, x * angle.cos() + gaussian() * angle.sin()]);
            let vertex = |of: usize| {
                pairs
                    .iter()
                    .enumerate()
                    .max_by(|a, b| a.1[of].abs().total_cmp(&b.1[of].abs()))
                    .map(|(at, pair)| (at, pair[of] > 0.0))
            };
            vertex(0) == vertex(1)
        };
        let simulated = (0..100_000).filter(|_| collides()).count() as f64 / 1e5;
        let pair = at_angle(angle, 20);
        check(
            Settings::new(Metric::Cosine).family(Family::CrossPolytope),
            &pair,
            pair.each_ref(),
            1.0 - angle.cos(),
            simulated,
        );
    }
}

#[test]
fn p_stable_slots_follow_the_integral() {
    // With the characteristic function φ, the chance is (2/π) ∫ φ(t) (1 - cos rt) / (r t²) dt for r = width / distance.
    let integral = |p: f64, r: f64| {
        let characteristic = |t: f64| if p == 2.0 { (-t * t / 2.0).exp() } else { (-t.powf(p)).exp() };
        let term = |t: f64| characteristic(t) * (1.0 - (r * t).cos()) / (r * t * t);
        (0..200_000).map(|step| term((f64::from(step) + 0.5) * 1e-3) * 1e-3).sum::<f64>() * 2.0 / PI
    };
    assert!(integral(2.0, 2.0) >= 0.5 && integral(2.0, 0.5) <= 1.0 / 3.0);
    let pair = [Item::from([1.0, 5.0, -2.0, 0.0]), Item::from([2.0, 3.0, -2.5, 0.25])];
    for (metric, p) in
        [(Metric::Euclidean, 2.0), (Metric::Manhattan, 1.0), (Metric::Lp(1.5), 1.5), (Metric::Lp(0.5), 0.5)]
    {
        let far = distance(metric, &pair[0], &pair[1]);
        for ratio in [0.5, 2.0, 6.0] {
            check(
                Settings::new(metric).family(Family::PStable).width(ratio * far),
                &pair,
                pair.each_ref(),
                far,
                integral(p, ratio),
            );
        }
    }
}

#[test]
fn grid_cuts_collide_by_the_share_of_the_range() {
    let sample = items([[0.0, -10.0, 3.0], [4.0, 6.0, 3.0], [1.0, 0.0, 3.0], [3.0, 3.0, 3.0]]);
    check(
        Settings::new(Metric::Manhattan).family(Family::Grid),
        &sample,
        [&sample[2], &sample[3]],
        5.0,
        1.0 - 5.0 / 20.0,
    );
}

#[test]
fn sampled_bits_collide_by_the_share_that_agree() {
    let pair = [0, 200].map(|ones| Item::from(Bits::from_iter((0..881).map(|at| at >= 881 - ones))));
    check(Settings::new(Metric::Hamming), &pair, pair.each_ref(), 200.0, 1.0 - 200.0 / 881.0);
}

#[test]
fn minhashes_collide_by_jaccard_similarity() {
    let small = [Item::set([3, 10, 15, 19]), Item::set([4, 10, 15])];
    let large = [Item::set(0..90_000), Item::set(10_000..100_000)];
    for (pair, jaccard) in [(small, 0.4), (large, 0.8)] {
        let settings = |family| Settings::new(Metric::Jaccard).family(family);
        check(settings(Family::MinHash), &pair, pair.each_ref(), 1.0 - jaccard, jaccard);
        check(settings(Family::OneBitMinHash), &pair, pair.each_ref(), 1.0 - jaccard, (1.0 + jaccard) / 2.0);
    }
}

#[test]
fn amplifiers_give_the_textbook_chances_and_real_hashes_follow_them() {
    let new = Amplifier::new;
    let tables = [
        (new().and(5).or(20), [0.006, 0.047, 0.186, 0.470, 0.802, 0.975, 0.9996], 5e-4),
        (new().and(4).or(4), [0.0064, 0.0320, 0.0985, 0.2275, 0.4260, 0.6666, 0.8785], 5e-5),
        (new().or(4).and(4), [0.1215, 0.3334, 0.5740, 0.7725, 0.9015, 0.9680, 0.9936], 5e-5),
    ];
    for (amplifier, chances, rounding) in tables {
        let hasher = Hasher::new(Settings::new(Metric::Jaccard).hashes(amplifier.hashes()), [Item::set([0])]).unwrap();
        for (tenths, chance) in (2..).zip(chances) {
            assert!((amplifier.probability(f64::from(tenths) / 10.0) - chance).abs() <= rounding);
            let matches = |trial: &i32| {
                let hash = |len| hasher.hash(Item::set((0..len).map(|at| 1000 * trial + at))).unwrap();
                amplifier.matches(&hash(1000), &hash(100 * tenths)).unwrap()
            };
            let rate = (0..400).filter(matches).count() as f64 / 400.0;
            assert!(
                (rate - chance).abs() <= 4.0 * (chance * (1.0 - chance) / 400.0).sqrt() + 0.002,
                "{amplifier:?}: {rate} for {chance}"
            );
        }
    }
    let cascade = new().or(4).and(4).and(4).or(4);
    assert!(
        (cascade.probability(0.2) - 0.000_871_5).abs() < 5e-8 && (cascade.probability(0.8) - 0.999_999_6).abs() < 5e-8
    );
}

#[test]
fn a_plan_has_its_recall_at_the_threshold_within_its_space() {
    for (threshold, recall) in [(0.5, 0.99), (0.8, 0.99), (0.8, 0.9999), (0.95, 0.9), (1.0, 0.99)] {
        let plan = Planner::new(Settings::new(Metric::Jaccard).threshold(threshold).recall(recall)).plan().unwrap();
        assert!(1.0 - (1.0 - threshold.powi(plan.hashes as i32)).powi(plan.tables as i32) >= recall);
        assert!(plan.bytes_per_item <= 1000);
    }
    let with =
        |settings: fn(Settings) -> Settings| Planner::new(settings(Settings::new(Metric::Jaccard))).plan().unwrap();
    assert!(with(|settings| settings.space(200)).hashes < with(|settings| settings).hashes);
    assert_eq!(
        with(|settings| settings.hashes(13)).tables,
        87,
        "the least for which 0.8 is missed under 0.75% of the time"
    );
    assert_eq!(with(|settings| settings.hashes(13).tables(9)).probes, None);

    let plan = Planner::new(Settings::new(Metric::Hamming).radius(20.0)).plan().unwrap();
    assert!(plan.rho <= plan.near / plan.far);
}
