//! Fitting centres to a sample of a segment.

use fastrand::Rng;

use super::centres::Centres;
use crate::error::Result;
use crate::family::Training;
use crate::family::geometry::{Frame, Quantised, Role};
use crate::kernel::floats;
use crate::maths;

const ROUNDS: usize = 8;
const SAMPLE_PER_CENTRE: usize = 48;
const POINTS_PER_TASK: usize = 128;
/// After the first round a point seldom moves far, so it chooses among this many centres around its own.
const SHORTLIST: usize = 128;

/// About `count` centres; fewer if memory is short.
pub(super) fn fit(training: &Training, frame: &Frame, count: usize, random: &mut Rng) -> Result<Centres> {
    let (job, width) = (training.job, frame.width());
    let count = count.min(job.memory() / 8 / (6 * width)).max(2);
    // The allocator may keep what the sample took, so the sort that follows cannot count on having it back.
    let affordable = job.memory() / 4 / (width + 2 * size_of::<Quantised>());
    let rows = maths::sample(training.seen, (SAMPLE_PER_CENTRE * count).min(affordable).max(count), random);
    let quantise = |&row: &u32| Ok(Quantised::new(&frame.place(&training.point(row)?, Role::Row).0));
    let tasks: Vec<Vec<Quantised>> =
        job.map_in_waves("sampling", &Vec::from_iter(rows.chunks(POINTS_PER_TASK)), |rows| {
            rows.iter().map(quantise).collect()
        })?;
    let mut points: Vec<&Quantised> = tasks.iter().flatten().collect();

    let mut centres: Vec<Quantised> =
        random.choose_multiple(&points, count).into_iter().map(|&point| point.clone()).collect();
    let packed = Centres::new(&centres);
    let mut nearest = job
        .map_in_waves("clustering", &Vec::from_iter(points.chunks(POINTS_PER_TASK)), |points| {
            Ok(nearest_centres(&packed, points))
        })?
        .concat();
    for round in 1..=ROUNDS {
        let mut members = vec![Vec::new(); centres.len()];
        nearest.iter().zip(&points).for_each(|(&centre, &point)| members[centre as usize].push(point));
        // A centre with no members starts again from a random point, and so most likely in a crowded place.
        let sources: Vec<_> = members
            .iter()
            .map(|own| if own.is_empty() { std::slice::from_ref(&points[random.usize(..points.len())]) } else { own })
            .collect();
        centres = job.map(&sources, |members| Ok(mean(members, width)))?;
        if round < ROUNDS {
            let (packed, clusters) = (Centres::new(&centres), Vec::from_iter(centres.iter().zip(&members)));
            nearest = job
                .map_in_waves("clustering", &clusters, |(own, members)| Ok(reassign(own, members, &centres, &packed)))?
                .concat();
            points = members.concat();
        }
    }
    Ok(Centres::new(&centres))
}

/// The nearest centre for each member of a cluster, among those around the cluster's `own`.
fn reassign(own: &Quantised, members: &[&Quantised], centres: &[Quantised], packed: &Centres) -> Vec<u32> {
    let mut near = packed.distances(own).within(f32::INFINITY);
    if near.len() > SHORTLIST {
        near.select_nth_unstable(SHORTLIST);
        near.truncate(SHORTLIST);
    }
    let shortlist = Centres::new(&Vec::from_iter(near.iter().map(|centre| &centres[centre.row() as usize])));
    nearest_centres(&shortlist, members).into_iter().map(|at| near[at as usize].row()).collect()
}

fn nearest_centres(centres: &Centres, points: &[&Quantised]) -> Vec<u32> {
    let mut nearest = Vec::with_capacity(points.len());
    centres.for_each(points, |_, distances| nearest.push(distances.nearest(1)[0].row()));
    nearest
}

fn mean(members: &[&Quantised], width: usize) -> Quantised {
    let (mut mean, share) = (vec![0.0; width], 1.0 / members.len() as f32);
    for member in members {
        let step = share * member.step;
        floats::update(&mut mean, &member.codes, move |mean, code| mean + step * f32::from(code));
    }
    Quantised::new(&mean)
}
