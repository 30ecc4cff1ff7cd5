//! When a search along links has followed enough rows.
//!
//! A near row is led to by many others, so a search that has covered its surroundings meets the best rows again and
//! again. The share of them that it met only once estimates the share that it never met (Good 1953).

use std::ops::Range;

use super::LEAST_WITNESSES;
use crate::family::{DEGREE, Effort, Residuals};
use crate::maths::standard_errors;

/// A deeper search has this many witnesses, which measures a smaller share.
const USUAL_WITNESSES: usize = 20;

/// Beyond this strangeness the witnesses are no guide.
const UNFAMILIAR: f32 = 3.0;

/// The least that calibration has found to be enough for `k` hits.
pub(in crate::search) fn rows_to_follow(effort: Effort, k: usize) -> usize {
    ((2.5 * effort.reach * (k + 6) as f32).ceil() as usize).clamp(1, 1 << 20)
}

/// How many times its work so far a search will need, if its estimate of the miss is `excess` times what was asked.
pub(in crate::search) fn growth(excess: f32) -> f32 {
    excess.powf(0.6)
}

/// Each step costs at least two waits for memory, so none is small.
pub(in crate::search) fn more_to_follow(followed: usize, growth: f32) -> usize {
    ((followed as f32 * growth.clamp(1.3, 2.5)) as usize).max(followed + 2)
}

pub(in crate::search) fn witnesses(k: usize, followed: usize) -> usize {
    followed.clamp(LEAST_WITNESSES, USUAL_WITNESSES).max(k)
}

/// Whether a row with this spacing is in no clump, as seen from a squared `distance`.
pub(in crate::search) fn is_lone(spacing: f32, distance: f32) -> bool {
    UNFAMILIAR * spacing > distance
}

/// Whether many rows of a bucket could lie within the `bound`, though no link need lead there. Distances are squared.
///
/// A row at `ρ` from a centre at `d`, in a random one of `n` directions, lies at `d² + ρ²`, give or take `2dρ / √n`.
pub(in crate::search) fn is_within_reach(centre: f32, residuals: Residuals, bound: f32, miss: f64) -> bool {
    let spread = 2.0 * (centre * residuals.squared_length / residuals.dimension).sqrt();
    centre + residuals.squared_length - (standard_errors(miss) as f32) * spread < bound
}

/// How the best rows were met.
pub(in crate::search) struct Witnesses {
    count: usize,
    met_once: usize,
    met_twice: usize,
    /// How many times farther they are from the query than from the rows next to them, in squared distances.
    strangeness: f32,
    /// Those that are twice too strange on their own. A few lone rows would hide them in the mean.
    in_clumps: usize,
}

impl Witnesses {
    /// Each is its sightings, its distance and its spacing.
    pub fn of(rows: impl Iterator<Item = (u8, f32, f32)>) -> Self {
        let (mut by_sightings, mut distances, mut spacings, mut in_clumps) = ([0; 4], 0.0, 0.0, 0);
        for (sightings, distance, spacing) in rows {
            by_sightings[usize::from(sightings.min(3))] += 1;
            (distances, spacings) = (distances + distance, spacings + spacing);
            in_clumps += usize::from(!is_lone(2.0 * spacing, distance));
        }
        let strangeness = distances / f32::max(spacings, f32::MIN_POSITIVE);
        Self {
            count: by_sightings.iter().sum(),
            met_once: by_sightings[1],
            met_twice: by_sightings[2],
            strangeness,
            in_clumps,
        }
    }

    /// Seen from so far off, they are one clump, whose rows all lead to each other and say nothing of any other clump.
    pub fn is_unfamiliar(&self) -> bool {
        self.strangeness > UNFAMILIAR || 3 * self.in_clumps > self.count
    }

    /// The share of the `k` nearest that has been missed. `bound` gives the squared distance of the row with a rank.
    ///
    /// The form and the constants are those that cost least while the recall held on the scenes used for fitting.
    pub fn estimated_miss(&self, k: usize, followed: usize, bound: impl Fn(usize) -> f32) -> f32 {
        let ratio = |farther: usize, nearer: usize| bound(farther) / bound(nearer).max(f32::MIN_POSITIVE);
        let rarely_met = (self.met_once as f32 + 0.3 * self.met_twice as f32 + 0.5) / self.count as f32;
        // Where twice as many rows lie hardly farther off, there are many directions, and links cover few of them.
        let ranks = followed.max(LEAST_WITNESSES);
        let contrast = (ratio(ranks, ranks.div_ceil(2)) - 0.99).max(0.01);
        // Hits that are much nearer than all that was followed would have been led to. A few say too little.
        let slack = ratio(ranks.max(k), k.max(LEAST_WITNESSES));
        // The promise is a mean, and the hardest queries gain the least from more work.
        let depth = (followed as f32 / (k + USUAL_WITNESSES) as f32).max(1.0);
        0.02 * rarely_met * self.strangeness.clamp(1.0, 2.0).powi(3) / (contrast * slack.powi(4) * depth.sqrt())
    }
}

/// How often each position has been met. Each has a byte: sharing words would make the CPU undo its speculation.
#[derive(Default)]
pub(in crate::search) struct Sightings {
    counts: Vec<u8>,
    /// It stands for no row, and counts as met.
    last: u32,
}

impl Sightings {
    pub fn prepare(&mut self, positions: u32) {
        if self.counts.len() <= positions as usize {
            self.counts = vec![0; positions as usize + 1];
        }
        self.last = positions;
        self.counts[positions as usize] = 1;
    }

    /// Undoes all since [`Sightings::prepare`].
    pub fn forget(&mut self, met: &[u32]) {
        let counts = &mut self.counts[..];
        met.iter().for_each(|&position| counts[position as usize] = 0);
        counts[self.last as usize] = 0;
    }

    #[inline]
    pub fn of(&self, position: u32) -> u8 {
        self.counts[position as usize]
    }

    /// Appends the positions that are new to `met`. A link that leads beyond the last leads nowhere.
    #[inline]
    pub fn note_links(&mut self, links: &[u32; DEGREE], met: &mut Vec<u32>) {
        const ROOM: usize = DEGREE.next_power_of_two();
        let (start, last) = (met.len(), self.last);
        met.extend_from_slice(&[0; ROOM]);
        let (counts, out, mut new) = (&mut self.counts[..=last as usize], &mut met[start..][..ROOM], 0);
        // Whether a row is new is unpredictable, so each is written, and kept without a branch.
        for &link in links {
            let count = &mut counts[link.min(last) as usize];
            out[new % ROOM] = link.min(last);
            new += usize::from(*count == 0);
            *count = count.saturating_add(1);
        }
        met.truncate(start + new);
    }

    /// The same for a run of positions.
    pub fn note_run(&mut self, run: Range<u32>, met: &mut Vec<u32>) {
        let counts = &mut self.counts[run.start as usize..run.end as usize];
        if met.is_empty() {
            met.extend(run);
        } else {
            met.extend(run.zip(&*counts).filter(|&(_, &count)| count == 0).map(|(position, _)| position));
        }
        counts.iter_mut().for_each(|count| *count = count.saturating_add(1));
    }
}
