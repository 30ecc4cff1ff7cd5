//! Fitting centres to a sample of a segment.
//!
//! A coarse clustering splits the sample into groups, and each group starts with its share of the centres. Rounds of
//! k-means then move the centres freely; they stay near where they began, so the groups stay compact.

use std::ops::Range;

use fastrand::Rng;

use super::centres::Centres;
use super::groups::Groups;
use crate::error::Result;
use crate::family::Training;
use crate::family::geometry::Transform;
use crate::job::Job;
use crate::kernel::{LANES, Quantised, floats};
use crate::maths;

/// Enough to outweigh handing a task to a thread, and few enough that a small sample still spreads over all threads.
const POINTS_PER_TASK: usize = 128;
/// The groups need only be compact, so they get fewer rounds than the centres.
const COARSE_ROUNDS: usize = 6;
/// Every round costs the same and gains less than the one before. More slow the build, and fewer lengthen queries.
const ROUNDS: usize = 8;
/// The mean of m points is off by 1/√m of their spread, which here adds 2% to a squared residual. The time to fit grows
/// in proportion.
const SAMPLE_PER_CENTRE: usize = 48;
/// The centres in a group, on average: a little over one block. Smaller groups would mean more means to measure, and
/// larger ones more centres.
const CENTRES_PER_GROUP: usize = 20;
/// After the first round a point seldom moves far, so it chooses among this many centres around its own. A round
/// takes time in proportion.
const SHORTLIST: usize = 64;

/// The points that are nearest to one centre.
type Cluster<'a> = Vec<&'a Quantised>;

/// About `count` centres; fewer if memory is short.
pub(super) fn fit(training: &Training, transform: &Transform, count: usize, random: &mut Rng) -> Result<Groups> {
    let job = training.job;
    // The centres may take an eighth of the memory, at six bytes a coordinate: as codes, packed, and as `f32`.
    let count = count.min(job.memory() / 8 / (6 * transform.width())).max(LANES);
    let sample = sample(training, transform, count, random)?;
    let points: Cluster = sample.iter().flatten().collect();

    // Each group gets whole blocks of centres, in proportion to its points.
    let mut clusters = Vec::new();
    let mut starts = vec![0];
    for group in split_coarsely(&points, count.div_ceil(CENTRES_PER_GROUP), job, random)? {
        let share = group.len() as f64 / points.len() as f64;
        let blocks = (share * (count / LANES) as f64).round().max(1.0) as usize;
        clusters.extend(split(&group, &seeds(&group, blocks * LANES, random), job)?);
        starts.push((clusters.len() / LANES) as u32);
    }

    let mut centres = move_centres(&clusters, Vec::new(), &starts, job, random)?;
    for _ in 1..ROUNDS {
        let groups = into_groups(&centres, &starts);
        let tasks = Vec::from_iter(centres.iter().zip(&clusters));
        let nearest =
            job.map_in_waves("clustering", &tasks, |(own, points)| Ok(reassign(own, points, &centres, &groups)))?;
        clusters = gather(clusters.iter().flatten().copied(), nearest.into_iter().flatten(), centres.len());
        centres = move_centres(&clusters, centres, &starts, job, random)?;
    }
    Ok(into_groups(&centres, &starts))
}

/// The points to fit this many centres to, in the batches that the threads made them in.
fn sample(training: &Training, transform: &Transform, centres: usize, random: &mut Rng) -> Result<Vec<Vec<Quantised>>> {
    // It takes only a quarter of the memory, because the allocator may keep that from the sort that follows.
    let affordable = training.job.memory() / 4 / (transform.width() + 2 * size_of::<Quantised>());
    let count = (SAMPLE_PER_CENTRE * centres).min(affordable).max(centres);
    let rows = maths::sample(training.seen, count, random);

    let quantise = |&row: &u32| Ok(Quantised::new(&transform.apply_to_row(&training.point(row)?)));
    let tasks = Vec::from_iter(rows.chunks(POINTS_PER_TASK));
    training.job.map_in_waves("sampling", &tasks, |rows| rows.iter().map(quantise).collect())
}

/// The numbers of each group's centres. `starts` holds the first block of each group, then the number of blocks.
fn group_ranges(starts: &[u32]) -> impl Iterator<Item = Range<usize>> {
    starts.windows(2).map(|ends| ends[0] as usize * LANES..ends[1] as usize * LANES)
}

fn into_groups(centres: &[Quantised], starts: &[u32]) -> Groups {
    let means: Vec<_> = group_ranges(starts).map(|group| mean(&Vec::from_iter(&centres[group]))).collect();
    Groups::new(&means, centres, starts.to_vec())
}

/// Plain k-means on a part of the points, and then all of them by their nearest centre. No cluster is empty.
fn split_coarsely<'a>(points: &[&'a Quantised], count: usize, job: &Job, random: &mut Rng) -> Result<Vec<Cluster<'a>>> {
    let part = random.choose_multiple(points.iter().copied(), 2 * SAMPLE_PER_CENTRE * count);
    let mut centres = seeds(&part, count, random);
    for _ in 0..COARSE_ROUNDS {
        let mut clusters = split(&part, &centres, job)?;
        clusters.retain(|cluster| !cluster.is_empty());
        centres = job.map(&clusters, |cluster| Ok(mean(cluster)))?;
    }

    let mut clusters = split(points, &centres, job)?;
    clusters.retain(|cluster| !cluster.is_empty());
    Ok(clusters)
}

/// `count` centres at random points, which repeat only if there are too few.
fn seeds(points: &[&Quantised], count: usize, random: &mut Rng) -> Vec<Quantised> {
    let chosen = random.choose_multiple(points, count);
    // A centre has coarser codes than a point, and taking the mean of one point gives it those.
    chosen.into_iter().cycle().take(count).map(|&point| mean(&[point])).collect()
}

/// The points by their nearest centre.
fn split<'a>(points: &[&'a Quantised], centres: &[Quantised], job: &Job) -> Result<Vec<Cluster<'a>>> {
    let packed = Centres::new(centres);
    let tasks = Vec::from_iter(points.chunks(POINTS_PER_TASK));
    let nearest = job.map_in_waves("clustering", &tasks, |points| Ok(packed.nearest_to_each(points)))?;
    Ok(gather(points.iter().copied(), nearest.into_iter().flatten(), centres.len()))
}

/// Sorts the points into `count` clusters, given the number of each one's centre.
fn gather<'a>(
    points: impl Iterator<Item = &'a Quantised>,
    centres: impl Iterator<Item = u32>,
    count: usize,
) -> Vec<Cluster<'a>> {
    let mut clusters = vec![Vec::new(); count];
    for (point, centre) in points.zip(centres) {
        clusters[centre as usize].push(point);
    }
    clusters
}

/// Each cluster's mean. A centre with no points starts again from one of its group's, and so most likely in a crowded
/// place; if the whole group has none, it stays where it was `earlier`.
fn move_centres(
    clusters: &[Cluster],
    earlier: Vec<Quantised>,
    starts: &[u32],
    job: &Job,
    random: &mut Rng,
) -> Result<Vec<Quantised>> {
    let mut sources: Vec<Cluster> = clusters.to_vec();
    for group in group_ranges(starts) {
        let points = clusters[group.clone()].concat();
        for centre in group.filter(|&centre| clusters[centre].is_empty()) {
            // In the first round every group has points, and after it every centre has an earlier place.
            let restart = random.choice(&points).copied().unwrap_or_else(|| &earlier[centre]);
            sources[centre].push(restart);
        }
    }
    job.map(&sources, |points| Ok(mean(points)))
}

/// The nearest centre for each point of a cluster, among those around the cluster's `own`.
fn reassign(own: &Quantised, points: &[&Quantised], centres: &[Quantised], groups: &Groups) -> Vec<u32> {
    let shortlist: Vec<u32> = groups.rank(own.clone()).take(SHORTLIST).map(|centre| centre.row()).collect();
    let packed = Centres::new(&Vec::from_iter(shortlist.iter().map(|&centre| &centres[centre as usize])));
    packed.nearest_to_each(points).into_iter().map(|at| shortlist[at as usize]).collect()
}

/// The mean of at least one point, as a centre.
fn mean(points: &[&Quantised]) -> Quantised {
    let share = 1.0 / points.len() as f32;
    let mut mean = vec![0.0; points[0].codes.len()];
    for point in points {
        let step = share * point.step;
        floats::update(&mut mean, &point.codes, move |mean, code| mean + step * f32::from(code));
    }
    Quantised::centre(&mean)
}
