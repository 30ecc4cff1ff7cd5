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

/// About `count` centres; fewer if memory is short.
pub(super) fn fit(training: &Training, frame: &Frame, count: usize, random: &mut Rng) -> Result<Centres> {
    let (job, width) = (training.job, frame.width());
    let count = count.min(job.memory() / 8 / (6 * width)).max(2);
    let affordable = job.memory() / 2 / (width + 2 * size_of::<Quantised>());
    let rows = maths::sample(training.seen, (SAMPLE_PER_CENTRE * count).min(affordable).max(count), random);
    let quantise = |&row: &u32| Ok(Quantised::new(&frame.place(&training.point(row)?, Role::Row).0));
    let tasks: Vec<Vec<Quantised>> =
        job.map_in_waves("sampling", &Vec::from_iter(rows.chunks(POINTS_PER_TASK)), |rows| {
            rows.iter().map(quantise).collect()
        })?;
    let points: Vec<&Quantised> = tasks.iter().flatten().collect();

    let mut centres: Vec<Quantised> =
        random.choose_multiple(&points, count).into_iter().map(|&point| point.clone()).collect();
    for round in 0..ROUNDS {
        let packed = Centres::new(&centres);
        let mut nearest = Vec::with_capacity(points.len());
        for wave in tasks.chunks(job.wave()) {
            job.report("clustering", round * points.len() + nearest.len(), ROUNDS * points.len())?;
            nearest.extend(job.map(wave, |points| Ok(nearest_centres(&packed, points)))?.concat());
        }
        let mut members = vec![Vec::new(); centres.len()];
        nearest.iter().zip(&points).for_each(|(&centre, &point)| members[centre as usize].push(point));
        // A centre with no members starts again from a random point, and so most likely in a crowded place.
        for members in members.iter_mut().filter(|members| members.is_empty()) {
            members.push(points[random.usize(..points.len())]);
        }
        centres = job.map(&members, |members| Ok(mean(members, width)))?;
    }
    Ok(Centres::new(&centres))
}

fn nearest_centres(centres: &Centres, points: &[Quantised]) -> Vec<u32> {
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
