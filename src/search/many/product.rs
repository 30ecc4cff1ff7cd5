//! Measuring every row for many queries at once: each row is read once, and a matrix product rules most pairs out.

use bytemuck::Zeroable;
use rayon::prelude::*;

use crate::error::Result;
use crate::job::Job;
use crate::kernel::Candidate;
use crate::metric::Point;
use crate::metric::coarse::{Coarse, Estimates, QUERIES_PER_PASS, Rounded, Tile};
use crate::search::collector::Collector;
use crate::search::measure;
use crate::snapshot::RowAddress;
use crate::storage::Rows;

/// The rounded rows that are in memory at once take about this much: they stay in the cache that the cores share.
const STRETCH_BYTES: usize = 2 << 20;
/// More would hold up the next report of progress.
const MOST_TILES: usize = 64;
/// A task takes this many queries over the stretch. Each tile then comes into its core's own cache
/// once for all of them.
const QUERIES_PER_TASK: usize = 32;

/// One query of the batch.
pub(in crate::search) struct Seeker<'a> {
    point: &'a Point,
    /// `None` if it cannot be rounded, and so is measured against every row.
    rounded: Option<Rounded>,
    /// `None` once it has held more than `most_held` rows. It then takes no further part.
    pub collector: Option<Collector<'a>>,
    most_held: usize,
}

/// Some rows of a segment, in rising order.
struct Part<'a> {
    rows: &'a [u32],
    /// `None` if they cannot be rounded.
    tile: Option<Tile>,
}

impl<'a> Seeker<'a> {
    pub fn new(point: &'a Point, coarse: &Coarse, collector: Collector<'a>, most_held: usize) -> Self {
        Self { point, rounded: coarse.query(point), collector: Some(collector), most_held }
    }

    fn is_seeking(&self) -> bool {
        self.collector.as_ref().is_some_and(|collector| !collector.is_final())
    }
}

pub(in crate::search) struct Product<'a, R> {
    pub stored: &'a R,
    pub segment: u32,
    pub coarse: &'a Coarse,
    pub job: &'a Job,
}

impl<R: Rows + Sync> Product<'_, R> {
    /// Offers each seeker those of the rows that are in its scope. `report` is called now and then, and may cancel.
    pub fn scan(
        &self,
        mut rows: impl Iterator<Item = u32>,
        seekers: &mut [Seeker],
        mut report: impl FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        let tile_rows = self.coarse.tile_rows();
        let stretch_rows = tile_rows * (STRETCH_BYTES / (tile_rows * self.coarse.width())).clamp(1, MOST_TILES);
        loop {
            let stretch: Vec<u32> = rows.by_ref().take(stretch_rows).collect();
            if stretch.is_empty() || !seekers.iter().any(Seeker::is_seeking) {
                return Ok(());
            }
            let parts = self.job.map(&Vec::from_iter(stretch.chunks(tile_rows)), |rows| self.round(rows))?;
            let scan = |seekers: &mut [Seeker]| parts.iter().try_for_each(|part| self.scan_part(part, seekers));
            self.job.in_parallel(|| seekers.par_chunks_mut(QUERIES_PER_TASK).try_for_each(scan))??;
            report(stretch.len())?;
        }
    }

    fn round<'r>(&self, rows: &'r [u32]) -> Result<Part<'r>> {
        let mut items = vec![[].as_slice(); rows.len()];
        self.stored.items(rows, &mut items)?;
        Ok(Part { rows, tile: self.coarse.tile(&items) })
    }

    fn scan_part(&self, part: &Part, seekers: &mut [Seeker]) -> Result<()> {
        let mut estimates = [Estimates::zeroed(); QUERIES_PER_PASS];
        let mut survivors = Vec::new();
        for pass in seekers.chunks_mut(QUERIES_PER_PASS).filter(|pass| pass.iter().any(Seeker::is_seeking)) {
            // A pass is filled up with repeats, whose estimates are then ignored.
            if let Some(tile) = &part.tile
                && let Some(any) = pass.iter().find_map(|seeker| seeker.rounded.as_ref())
            {
                let rounded = |at: usize| pass.get(at).and_then(|seeker| seeker.rounded.as_ref()).unwrap_or(any);
                tile.estimate(std::array::from_fn(rounded), &mut estimates);
            }
            for (seeker, estimates) in pass.iter_mut().zip(&estimates) {
                self.measure_survivors(part, seeker, estimates, &mut survivors)?;
                seeker.collector.take_if(|collector| collector.rows_held() > seeker.most_held);
            }
        }
        Ok(())
    }

    /// `survivors` is working space.
    fn measure_survivors(
        &self,
        part: &Part,
        seeker: &mut Seeker,
        estimates: &Estimates,
        survivors: &mut Vec<Candidate>,
    ) -> Result<()> {
        let Seeker { point, rounded, collector: Some(collector), .. } = seeker else { return Ok(()) };
        let Some((tile, rounded)) = part.tile.as_ref().zip(rounded.as_ref()) else {
            return measure::scan(self.stored, self.segment, part.rows.iter().copied(), point, collector);
        };
        let limit = |collector: &Collector| self.coarse.limit(rounded, tile, collector.bound());
        survivors.clear();
        tile.select(estimates, limit(collector), survivors);
        collector.work.items += part.rows.len() as u64;

        // The nearest come first, and tighten the bound for the rest. But where any hit may end the search, which one
        // does must not depend on the estimates, since those depend on the rest of the batch.
        if !collector.scope.ends_at_any_hit {
            survivors.sort_unstable();
        }
        for survivor in survivors {
            let address = RowAddress { segment: self.segment, row: part.rows[survivor.row() as usize] };
            if survivor.lower_bound() <= limit(collector) {
                measure::one(self.stored, address, point, collector)?;
            }
        }
        Ok(())
    }
}
