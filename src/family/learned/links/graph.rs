//! Choosing each row's links.
//!
//! 1. A row's candidates are its few nearest in each of the cells around it. That spread serves queries that are unlike
//!    the rows better than its true nearest would.
//! 2. A candidate is dropped if a link that was kept leads nearer to it, as in Vamana (Subramanya et al. 2019).
//! 3. Each link that was kept is offered to the row at its other end, and all are pruned again.
//!
//! Rows go by their numbers. A link is a [`Candidate`] whose lower bound is its squared length, in seven-bit codes.

use std::ops::Range;

use bytemuck::Zeroable;

use super::DEGREE;
use crate::error::Result;
use crate::family::learned::groups::Groups;
use crate::job::Job;
use crate::kernel::{self, Candidate, LANES, Line, Quantised, centre_block_lines, floats, pack_centre, pack_centres};
use crate::maths::mix;
use crate::storage::{ScratchArray, ScratchWriter};

const CELLS_PER_ROW: usize = 32;
const CANDIDATES_PER_CELL: usize = 4;

/// A row's own cell holds most of its nearest, and the row itself.
const CANDIDATES_IN_OWN_CELL: usize = 12;

/// Of a larger cell a row looks at only so many blocks, so that crowded data does not take quadratic time.
const MOST_BLOCKS: usize = 48;

/// Rows that share one pass over a block, as many as fit in the registers.
const PASS: usize = 4;

/// A link hides a candidate if its end is nearer to that by this factor, in squared distances.
const HIDING: f32 = 1.05;

/// Pruning keeps up to this many, of which the nearest become links, and a few of the farthest.
const MOST_KEPT: usize = 3 * LANES;

/// Without these, a row in a dense cluster would have no room for a link out of it, or to a lone row beside it.
const LONG_LINKS: usize = 4;

/// Of more candidates than this, which only a hub has, those in the middle are passed over.
const MOST_CANDIDATES: usize = 256;

const NO_LINK: u32 = u32::MAX;

/// The rows by cell, in the two forms that a product needs.
pub(super) struct Cells<'a> {
    centres: &'a Groups,
    points: &'a [u32],
    /// Each cell's rows, packed as centres are.
    blocks: ScratchArray<Line>,
    /// For each cell and then the end, the first row and the first block.
    starts: Vec<(u32, u32)>,
    width: usize,
}

/// A row looks for candidates in some blocks of a cell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Visit {
    cell: u32,
    first_block: u32,
    /// Among the rows of its run.
    place: u32,
}

impl<'a> Cells<'a> {
    pub fn new(centres: &'a Groups, points: &'a [u32], cell_starts: &[u32], width: usize, job: &Job) -> Result<Self> {
        let mut cells = Self { centres, points, blocks: ScratchArray::Heap(Vec::new()), starts: Vec::new(), width };
        let mut rows_of_blocks = Vec::new();
        for (cell, &start) in cell_starts.iter().enumerate() {
            cells.starts.push((start, rows_of_blocks.len() as u32));
            let end = cell_starts.get(cell + 1).copied().unwrap_or(start);
            rows_of_blocks.extend((start..end).step_by(LANES).map(|first| first..end.min(first + LANES as u32)));
        }
        let pack = |blocks: &[Range<u32>]| {
            let mut lines = Vec::new();
            for rows in blocks {
                pack_centres(Vec::from_iter(rows.clone().map(|row| cells.point(row))).iter(), width, &mut lines);
            }
            Ok(lines)
        };
        let mut blocks = ScratchWriter::new(job);
        job.for_each_run("linking", rows_of_blocks.into_iter(), LANES * width, pack, |lines| blocks.extend(&lines))?;
        cells.blocks = blocks.finish()?;
        Ok(cells)
    }

    fn len(&self) -> u32 {
        (self.points.len() / Quantised::words(self.width)) as u32
    }

    fn words(&self, row: u32) -> &[u32] {
        &self.points[row as usize * Quantised::words(self.width)..][..Quantised::words(self.width)]
    }

    fn point(&self, row: u32) -> Quantised {
        Quantised::from_aside(self.words(row))
    }

    /// The candidates of each of some rows. Neighbouring rows visit the same cells, and share the reading of them.
    fn candidates(&self, rows: &[u32]) -> Vec<Vec<Candidate>> {
        let points = Vec::from_iter(rows.iter().map(|&row| self.point(row)));
        let mut visits = Vec::with_capacity(rows.len() * CELLS_PER_ROW);
        for (place, (&row, point)) in (0..).zip(rows.iter().zip(&points)) {
            let own = self.starts.partition_point(|&(first, _)| first <= row) as u32 - 1;
            let others = self.centres.rank(point.clone()).map(Candidate::row).filter(|&cell| cell != own);
            let cells = std::iter::once(own).chain(others).take(CELLS_PER_ROW);
            visits.extend(cells.map(|cell| Visit { cell, first_block: self.first_block(cell, row), place }));
        }
        visits.sort_unstable();

        let mut found = vec![Vec::new(); rows.len()];
        let mut distances = [[Line::zeroed(); MOST_BLOCKS]; PASS];
        for visits in visits.chunk_by(|a, b| (a.cell, a.first_block) == (b.cell, b.first_block)) {
            let Visit { cell, first_block, .. } = visits[0];
            let ((cell_row, cell_block), (end_row, end_block)) =
                (self.starts[cell as usize], self.starts[cell as usize + 1]);
            let blocks = Vec::from_iter((first_block..end_block).take(MOST_BLOCKS));
            let first_row = cell_row + (first_block - cell_block) * LANES as u32;
            for pass in visits.chunks(PASS).filter(|_| !blocks.is_empty()) {
                // The last pass is filled up with repeats, whose distances are then ignored.
                let points = std::array::from_fn(|at| &points[pass[at % pass.len()].place as usize]);
                kernel::active().centre_distances::<PASS>(
                    &self.blocks,
                    &blocks,
                    points,
                    distances.each_mut().map(|it| &mut it[..]),
                );
                for (visit, distances) in pass.iter().zip(&distances) {
                    let is_own = (cell_row..end_row).contains(&rows[visit.place as usize]);
                    let count = if is_own { CANDIDATES_IN_OWN_CELL } else { CANDIDATES_PER_CELL };
                    push_nearest(&distances[..blocks.len()], count, first_row, &mut found[visit.place as usize]);
                }
            }
        }
        found
    }

    /// Where a row starts to look in a cell. The rows of a large one look in different parts, which links those.
    fn first_block(&self, cell: u32, row: u32) -> u32 {
        let (first, end) = (self.starts[cell as usize].1, self.starts[cell as usize + 1].1);
        let parts = (end - first).div_ceil(MOST_BLOCKS as u32).max(1);
        first + (mix(u64::from(row) << 32 | u64::from(cell)) % u64::from(parts)) as u32 * MOST_BLOCKS as u32
    }
}

/// Appends about the `count` least of some distances, of which the first is that of `first_row`.
fn push_nearest(distances: &[Line], count: usize, first_row: u32, out: &mut Vec<Candidate>) {
    let start = out.len();
    // A finite limit keeps out the spare lanes.
    kernel::active().select(
        bytemuck::cast_slice(distances),
        floats::bound_on_least(distances, count).min(f32::MAX),
        out,
    );
    if out.len() - start > 2 * count {
        out[start..].select_nth_unstable(2 * count);
        out.truncate(start + 2 * count);
    }
    out[start..].iter_mut().for_each(|found| *found = found.with_row(first_row + found.row()));
}

/// A row's links, in no order but that those which were not hidden come first.
#[derive(Clone, Copy, bytemuck::Pod, Zeroable)]
#[repr(C)]
struct Links {
    /// Any that are unused lead to [`NO_LINK`].
    all: [Candidate; DEGREE],
    unhidden: u32,
    spacing: f32,
}

impl Links {
    fn iter(&self) -> impl Iterator<Item = Candidate> {
        self.all.into_iter().filter(|link| link.row() != NO_LINK)
    }
}

/// Working space for pruning.
struct Pruner<'a> {
    cells: &'a Cells<'a>,
    points: [Quantised; PASS],
    /// The points of the links that have been kept.
    blocks: Vec<Line>,
    kept: Vec<Candidate>,
    hidden: Vec<Candidate>,
}

impl<'a> Pruner<'a> {
    fn new(cells: &'a Cells) -> Self {
        let blocks = vec![Line::zeroed(); MOST_KEPT / LANES * centre_block_lines(cells.width)];
        Self { cells, points: std::array::from_fn(|_| cells.point(0)), blocks, kept: Vec::new(), hidden: Vec::new() }
    }

    fn prune(&mut self, row: u32, candidates: &mut Vec<Candidate>) -> Links {
        candidates.retain(|candidate| candidate.row() != row);
        candidates.sort_unstable();
        if candidates.len() > MOST_CANDIDATES {
            candidates.drain(MOST_CANDIDATES / 2..candidates.len() - MOST_CANDIDATES / 2);
        }
        self.kept.clear();
        self.hidden.clear();
        for (number, pass) in candidates.chunks(PASS).enumerate() {
            for later in candidates.iter().skip((number + 2) * PASS).take(PASS) {
                kernel::prefetch(bytemuck::cast_slice(self.cells.words(later.row())));
            }
            self.consider(pass);
        }

        if self.kept.len() > DEGREE {
            self.kept.drain(DEGREE - LONG_LINKS..self.kept.len() - LONG_LINKS);
        }
        let mut all = [Candidate::new(0.0, NO_LINK); DEGREE];
        all.iter_mut().zip(self.kept.iter().chain(&self.hidden)).for_each(|(place, &link)| *place = link);
        let spacing = candidates.iter().take(2).next_back().map_or(0.0, |second| second.lower_bound());
        Links { all, unhidden: self.kept.len() as u32, spacing }
    }

    fn consider(&mut self, pass: &[Candidate]) {
        const BLOCKS: [u32; MOST_KEPT / LANES] = [0, 1, 2];
        for (point, candidate) in self.points.iter_mut().zip(pass) {
            point.take_back(self.cells.words(candidate.row()));
        }
        let mut distances = [[Line::zeroed(); BLOCKS.len()]; PASS];
        let earlier = self.kept.len();
        let out = distances.each_mut().map(|lines| &mut lines[..]);
        kernel::active().centre_distances(
            &self.blocks,
            &BLOCKS[..earlier.div_ceil(LANES)],
            self.points.each_ref(),
            out,
        );

        for ((&candidate, point), distances) in pass.iter().zip(&self.points).zip(&mut distances) {
            let hides = |distances: &[Line], count: usize| {
                let distances: &[f32] = bytemuck::cast_slice(distances);
                distances[..count]
                    .iter()
                    .fold(false, |any, &distance| any | (HIDING * distance < candidate.lower_bound()))
            };
            let mut is_hidden = hides(distances, earlier);
            if !is_hidden && self.kept.len() > earlier {
                let (first, end) = (earlier / LANES, self.kept.len().div_ceil(LANES));
                kernel::active().centre_distances(
                    &self.blocks,
                    &BLOCKS[first..end],
                    [point],
                    [&mut distances[first..]],
                );
                is_hidden = hides(distances, self.kept.len());
            }
            if is_hidden {
                self.hidden.push(candidate);
                continue;
            }
            // Once there is no more room, the last places go to ever farther ones.
            if self.kept.len() == MOST_KEPT {
                self.kept.remove(DEGREE);
                self.kept.push(candidate);
                continue;
            }
            let lines = centre_block_lines(self.cells.width);
            pack_centre(point, &mut self.blocks[self.kept.len() / LANES * lines..][..lines], self.kept.len() % LANES);
            self.kept.push(candidate);
        }
    }
}

pub(super) struct Graph(ScratchArray<Links>);

impl Graph {
    pub fn build(cells: Cells, job: &Job) -> Result<Self> {
        let forward = Self::of_each_row(&cells, job, |rows| cells.candidates(rows))?;
        let (starts, backward) = forward.reversed(job)?;
        let both_ways = |&row: &u32| {
            let own = &forward.0[row as usize];
            let is_new =
                |link: &&Candidate| !own.all.iter().fold(false, |any, other| any | (other.row() == link.row()));
            let others = backward[starts[row as usize]..starts[row as usize + 1]].iter().filter(is_new);
            own.iter().chain(others.copied()).collect()
        };
        Self::of_each_row(&cells, job, |rows| rows.iter().map(both_ways).collect())
    }

    fn of_each_row(
        cells: &Cells,
        job: &Job,
        candidates: impl Fn(&[u32]) -> Vec<Vec<Candidate>> + Sync,
    ) -> Result<Self> {
        let prune = |rows: &[u32]| {
            let mut pruner = Pruner::new(cells);
            Ok(Vec::from_iter(rows.iter().zip(candidates(rows)).map(|(&row, mut own)| pruner.prune(row, &mut own))))
        };
        let mut all = ScratchWriter::new(job);
        job.for_each_run("linking", 0..cells.len(), size_of::<Links>(), prune, |links| all.extend(&links))?;
        all.finish().map(Self)
    }

    /// The links that lead to each row and were not hidden, each turned round; and where each row's start.
    fn reversed(&self, job: &Job) -> Result<(ScratchArray<usize>, ScratchArray<Candidate>)> {
        let all = || {
            (0..)
                .zip(&*self.0)
                .flat_map(|(row, links)| links.all[..links.unhidden as usize].iter().map(move |link| (row, link)))
        };
        // Each count lies two places on, so that filling the lists moves every start into its own place.
        let mut starts = ScratchArray::<usize>::zeroed(self.0.len() + 2, job)?;
        let counts = &mut *starts;
        all().for_each(|(_, link)| counts[link.row() as usize + 2] += 1);
        (1..counts.len()).for_each(|at| counts[at] += counts[at - 1]);
        job.report("linking", 1, 2)?;
        let mut backward = ScratchArray::zeroed(counts[counts.len() - 1], job)?;
        let lists = &mut *backward;
        for (row, link) in all() {
            let next = &mut counts[link.row() as usize + 1];
            lists[*next] = link.with_row(row);
            *next += 1;
        }
        Ok((starts, backward))
    }

    pub fn len(&self) -> u32 {
        self.0.len() as u32
    }

    pub fn links(&self, row: u32) -> impl Iterator<Item = u32> {
        self.0[row as usize].iter().map(Candidate::row)
    }

    /// The squared distance of a row's second nearest.
    pub fn spacing(&self, row: u32) -> f32 {
        self.0[row as usize].spacing
    }
}
