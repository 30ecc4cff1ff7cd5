//! Every choice of a strategy, made in the one currency of `costs.rs`. `many.rs` has those for batches and joins.
//!
//! How to search one segment: by probing its buckets, by sweeping its sketches, or by going through the rows in scope.
//!
//! A [`Planner`] chooses before the search starts. How far a query will have to probe shows only on the way, so a
//! [`Budget`] then watches it, and moves it on to a sweep or a scan if that has become the cheaper way to finish.

mod costs;
mod many;

pub(super) use self::costs::Costs;
pub(super) use self::many::{BatchPlan, JoinCosts};
use super::hits::Work;
use super::query::{Accuracy, Neighbours};
use super::scope::SegmentSearch;
use super::segment::follow::Following;
use crate::error::{Result, ensure_option};
use crate::family::{Centred, Effort, Residuals, SearchParams};
use crate::limits;
use crate::maths::standard_errors;
use crate::metric::Containment;
use crate::snapshot::{Calibration, Curves};

/// A filter that leaves less than this share of the rows makes a walk go ten times as far or more. Its rows are then
/// measured instead, unless even a sweep would be cheaper than that.
const LEAST_SHARE_FOR_PROBING: f64 = 0.1;

/// Links lead through rows that are dead or filtered out too, so with less than this share left, buckets are quicker.
const LEAST_SHARE_FOR_LINKS: f64 = 0.5;

/// More hits fill whole buckets, which are quicker to scan than to gather.
const MOST_HITS_BY_LINKS: usize = 2 * Effort::MOST_HITS;

/// Passing rows that cost less than this to measure, some hundreds of microseconds, are measured whatever their share.
const CHEAP_SCAN: f64 = 4e6;

/// A search by centres measures some percent of the rows, passing or not, so a filter that leaves less than this
/// share is quicker to scan.
const LEAST_SHARE_FOR_CENTRES: f64 = 0.05;

/// Beside a query's own evidence, the reach that was calibrated on stored rows is a backstop, for data on which the
/// evidence misleads. It may miss this much more than was asked, and at most twice as much. With no slack, ordinary
/// queries would pay for the margins of both tests.
const BACKSTOP_SLACK: f64 = 0.02;

/// Where rows lie in clumps that backstop is void, and the witnesses are copies of a few rows, which agree with each
/// other. Searches then missed up to 1.9 times what their evidence said, so it is held to this many times less.
const CAUTION_AMONG_CLUMPS: f64 = 2.0;

/// A sketch may lose a row that lies exactly at the bound with this many times the chance that was asked. Most hits lie
/// well inside it and are met more than once, so the loss is a small part of that. In a sweep they are met only once,
/// but then no bucket loses any. At 3, it shows among near-copies.
const SKETCH_SLACK: f64 = 2.0;

/// A walk is not given up for a sweep before it has cost this share of one, because its first estimates are poor.
const PATIENCE_BEFORE_SWEEP: f64 = 1.0 / 8.0;

/// The same before a scan of the rows. A search that ends as a scan has wasted at least this.
const PATIENCE_BEFORE_SCAN: f64 = 1.0 / 25.0;

/// To miss s times less takes about s to this power times as many lists. On real data it lies from 0.6 to 0.8.
const COST_OF_RECALL: f64 = 0.75;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum SegmentPlan {
    /// Measure every row in scope.
    MeasureRows,
    /// Scan the sketches of the rows that pass the filter, with this margin, and measure the survivors.
    SiftRows { errors: f32 },
    /// Measure the rows around the nearest centres, for a distance that the sketches cannot estimate.
    MeasureAroundCentres,
    /// Measure the rows whose Bloom filters allow that they hold enough of the query.
    ScanBlooms,
    /// Probe a bucket, and follow links from there.
    Follow(Following),
    /// Probe buckets and scan their sketches.
    Probe(Probing),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Probing {
    /// A family that needs calibration and is given no effort sweeps every sketch.
    pub params: SearchParams,
    /// If it is given, the search gathers evidence of its own, and does not stop before that has it miss less than this.
    pub miss_by_evidence: Option<f64>,
}

/// Where a query comes from, which decides what calibration can vouch for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum QueryOrigin {
    /// A query, which may be unlike anything stored.
    User,
    /// One of the records, in a join.
    Record,
    /// A record of this segment, which wants its nearest. Calibration has asked that very question there, unless rows
    /// have since died or are filtered out.
    RowOf(u32),
}

/// All that the choice of a plan depends on.
#[derive(Clone, Copy)]
pub(super) struct Planner<'a> {
    wanted: Neighbours,
    accuracy: Accuracy,
    origin: QueryOrigin,
    /// Whether the query's distance is the one that the sketches estimate.
    can_be_hashed: bool,
    /// Whether it is the share of the query that a row holds.
    seeks_containers: bool,
    has_centres: bool,
    has_row_sketches: bool,
    residuals: Residuals,
    costs: Costs,
    tables: usize,
    calibration: &'a Calibration,
    /// `None` if the segment has no links.
    link_calibration: Option<&'a Calibration>,
    live_rows: f64,
    /// The rows that pass the filter, if there is one.
    passing_rows: Option<f64>,
    /// The segment's share of the index's records.
    share: f64,
}

impl<'a> Planner<'a> {
    /// `records` counts those of the whole index.
    pub fn new(
        search: SegmentSearch<'a>,
        origin: QueryOrigin,
        passing_rows: Option<u64>,
        records: usize,
    ) -> Result<Self> {
        let tables = search.segment.tables()?;
        // An exact search does not read the hash functions at all.
        let hashing = (search.accuracy != Accuracy::Exact).then(|| tables.hashing(search.space)).transpose()?;
        let centred = hashing.and_then(|hashing| hashing.centred());
        let live_rows = search.segment.live() as f64;
        let is_as_calibrated = passing_rows.is_none() && search.segment.dead.is_empty();
        let origin = match origin {
            QueryOrigin::RowOf(home) if home == search.number && is_as_calibrated => QueryOrigin::Record,
            QueryOrigin::RowOf(_) => QueryOrigin::User,
            origin => origin,
        };
        Ok(Self {
            wanted: search.wanted,
            accuracy: search.accuracy,
            origin,
            can_be_hashed: search.point.can_be_hashed(),
            seeks_containers: search.point.containment() == Some(Containment::OfQuery),
            has_centres: centred.is_some(),
            has_row_sketches: search.segment.sketches().is_some(),
            residuals: centred.map_or(Residuals::UNKNOWN, Centred::residuals),
            costs: Costs::of(search.segment, search.space)?,
            tables: tables.postings.tables(),
            calibration: &tables.calibration,
            link_calibration: search.segment.links().map(|links| &links.calibration),
            live_rows,
            passing_rows: passing_rows.map(|rows| rows as f64),
            share: live_rows / records as f64,
        })
    }

    pub fn plan(&self) -> Result<SegmentPlan> {
        self.following().map_or_else(|| self.without_links(), |following| Ok(SegmentPlan::Follow(following)))
    }

    /// `None` unless this is a search for a few nearest among most of the rows, at a recall that the links have reached.
    fn following(&self) -> Option<Following> {
        let Self { wanted: Neighbours { k, radius: None, approx: None }, accuracy: Accuracy::Recall { miss }, .. } =
            *self
        else {
            return None;
        };
        let calibration =
            self.link_calibration.filter(|_| self.can_be_hashed && (1..=MOST_HITS_BY_LINKS).contains(&k))?;
        if self.passing_rows.unwrap_or(self.live_rows) < LEAST_SHARE_FOR_LINKS * self.costs.rows {
            return None;
        }
        let is_user = self.origin == QueryOrigin::User;
        // A row that asks leaves a hole among the links, which no real query meets, so this backstop is looser.
        let slack = if is_user { BACKSTOP_SLACK.min(miss) + miss } else { 0.0 };
        let mut effort = calibration.on_rows.measured_effort(k as f32, (miss + slack) as f32)?;
        if let Some(curves) = calibration.on_queries.as_ref().filter(|_| is_user) {
            effort = effort.max(curves.measured_effort(k as f32, miss as f32)?);
        }
        Some(Following { effort, miss_by_evidence: is_user.then_some(miss), shunned: None })
    }

    pub fn without_links(&self) -> Result<SegmentPlan> {
        if self.accuracy == Accuracy::Exact {
            return Ok(SegmentPlan::MeasureRows);
        }
        if self.seeks_containers {
            let is_narrow = self.cost_of_scan() < self.costs.of_scanning_blooms();
            return Ok(if is_narrow { SegmentPlan::MeasureRows } else { SegmentPlan::ScanBlooms });
        }
        if !self.can_be_hashed {
            let is_narrow = self.passing_rows.is_some_and(|rows| rows < LEAST_SHARE_FOR_CENTRES * self.live_rows);
            return Ok(if is_narrow || !self.has_centres {
                SegmentPlan::MeasureRows
            } else {
                SegmentPlan::MeasureAroundCentres
            });
        }
        if let Some(per_table) = self.accuracy.probes() {
            let probes = per_table.saturating_mul(self.tables);
            let most = limits::PROBES;
            ensure_option!(probes <= most, "that is {probes} probes in all tables, over the limit of {most}");
            return Ok(self.probe(None, None));
        }
        if self.are_buckets_dearer() {
            return Ok(self.without_buckets());
        }

        // Evidence would find the true neighbours, which is more than `approx` asks for.
        if self.has_centres && self.origin == QueryOrigin::User && self.wanted.approx.is_none() {
            let effort = self.effort_beside_evidence();
            return Ok(self.probe(effort, effort.is_some().then(|| self.miss_by_evidence())));
        }
        // A filter's hits may lie further out than any that were calibrated on, so a formula must hold the recall.
        let effort = if self.passing_rows.is_some() { None } else { self.calibrated_effort(0.0) };
        Ok(self.probe(effort, None))
    }

    /// How a join may go through the segment list by list. `None` unless its buckets are chosen by a calibrated reach.
    pub fn params_of_join(&self) -> Result<Option<SearchParams>> {
        Ok(match self.plan()? {
            SegmentPlan::Probe(Probing { params, .. }) if self.has_centres && params.effort.is_some() => Some(params),
            _ => None,
        })
    }

    /// `None` if the search must keep to its plan.
    pub fn budget(&self) -> Option<Budget> {
        // A join ends at its first hit, or has few, and so seldom goes as far as it was planned to.
        let is_free = matches!(self.accuracy, Accuracy::Recall { .. }) && self.origin == QueryOrigin::User;
        is_free.then(|| Budget {
            costs: self.costs,
            scan: self.cost_of_scan().min(self.cost_of_sifting()),
            measures_at_once: self.wanted.k == usize::MAX,
        })
    }

    fn cost_of_scan(&self) -> f64 {
        self.costs.of_measuring(self.passing_rows.unwrap_or(self.costs.rows))
    }

    /// Infinite if the rows cannot be sifted.
    fn cost_of_sifting(&self) -> f64 {
        let rows = self.passing_rows.filter(|_| self.has_row_sketches);
        rows.map_or(f64::INFINITY, |rows| self.costs.of_sifting(rows, self.hits()))
    }

    /// About how many this segment will give. How many rows a radius holds is not known.
    fn hits(&self) -> f64 {
        if self.wanted.radius.is_some() { 0.0 } else { self.wanted.k as f64 * self.share }
    }

    /// The cheaper way to go through all the rows in scope.
    pub fn without_buckets(&self) -> SegmentPlan {
        if self.cost_of_sifting() < self.cost_of_scan() {
            // No bucket loses any, so the sketches may lose all that was allowed, but no more: if the rows that pass
            // are far from the query, every hit lies at about the bound.
            SegmentPlan::SiftRows { errors: standard_errors(self.accuracy.miss()) as f32 }
        } else {
            SegmentPlan::MeasureRows
        }
    }

    fn are_buckets_dearer(&self) -> bool {
        let scan = self.cost_of_scan();
        if scan < self.costs.of_shortest_walk(self.tables, self.hits()) {
            return true;
        }
        let Some(passing_rows) = self.passing_rows else { return false };
        if self.has_row_sketches {
            // To find as many hits among fewer rows, a walk must go further.
            let walk = self.costs.of_usual_walk() * (self.live_rows / passing_rows).powf(COST_OF_RECALL);
            return scan.min(self.cost_of_sifting()) < walk.min(self.costs.of_sweep());
        }
        let is_narrow = passing_rows < LEAST_SHARE_FOR_PROBING * self.live_rows || scan < CHEAP_SCAN;
        is_narrow && scan < self.costs.of_sweep()
    }

    fn probe(&self, effort: Option<Effort>, miss_by_evidence: Option<f64>) -> SegmentPlan {
        let Self { accuracy, wanted, .. } = self;
        let params = SearchParams { miss: accuracy.miss(), radius: wanted.radius, probes: accuracy.probes(), effort };
        SegmentPlan::Probe(Probing { params, miss_by_evidence })
    }

    fn miss_by_evidence(&self) -> f64 {
        // Sample queries have no clumps of their own, so what was measured on them holds.
        let clumping = if self.calibration.on_queries.is_some() { 0.0 } else { self.calibration.on_rows.clumping() };
        self.accuracy.miss() / CAUTION_AMONG_CLUMPS.powf(clumping.into())
    }

    fn effort_beside_evidence(&self) -> Option<Effort> {
        // The neighbours of a query that is far from everything all lie at about the bound, where a sketch loses the
        // most. Only this margin keeps them, whatever calibration found for others.
        let errors = standard_errors(self.accuracy.miss() * SKETCH_SLACK) as f32;
        // Evidence knows less of a segment whose residuals were not measured.
        let slack = if self.residuals.are_known() { BACKSTOP_SLACK.min(self.accuracy.miss()) } else { 0.0 };
        let backstop = self.calibrated_effort(slack)?;
        Some(Effort { errors: backstop.errors.max(errors), ..backstop })
    }

    /// Enough for stored rows to miss no more than `slack` beyond what was asked, and for the sample queries, if there
    /// are any, no more than was asked. `None` if calibration cannot vouch for that.
    fn calibrated_effort(&self, slack: f64) -> Option<Effort> {
        let miss = self.accuracy.miss();
        let for_rows = self.effort_from(&self.calibration.on_rows, miss + slack)?;
        match &self.calibration.on_queries {
            Some(curves) if self.origin == QueryOrigin::User => Some(for_rows.max(self.effort_from(curves, miss)?)),
            _ => Some(for_rows),
        }
    }

    fn effort_from(&self, curves: &Curves, miss: f64) -> Option<Effort> {
        let miss = miss as f32;
        if self.wanted.radius.is_some() || self.wanted.approx.is_some() {
            // Any number of rows may lie within a bound that is not the kth distance.
            return curves.effort_for_any_k(miss);
        }
        let k = self.wanted.k as f32;
        let effort = curves.effort(k, miss)?;
        if self.share >= 1.0 {
            return Some(effort);
        }
        // Under a bound that it shares with other segments, this one holds only its share of the hits.
        Some(effort.max(curves.effort(k * self.share as f32, miss)?))
    }
}

/// What the other ways to finish a walk would cost.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    costs: Costs,
    /// Measuring or sifting every row in scope.
    scan: f64,
    measures_at_once: bool,
}

/// How a walk stands between two rounds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    /// In this segment.
    pub work: Work,
    /// Candidates that wait to be measured.
    pub waiting: usize,
    pub ahead: Ahead,
}

/// The lists that a walk has yet to scan.
#[derive(Clone, Copy, Debug)]
pub(super) enum Ahead {
    Nothing,
    /// Some, but there is no telling how many.
    Unknown,
    /// As many as it takes to miss this many times less.
    Shortfall(f32),
    /// The rest of a sweep.
    Sweep,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Course {
    Keep,
    Sweep,
    MeasureRows,
}

impl Budget {
    pub fn reconsider(&self, progress: Progress) -> Course {
        let Progress { work, waiting, ahead } = progress;
        let spent = self.costs.of_walk(work);
        let on_lists = self.costs.of_lists(work).max(1.0);
        let all_sketches = self.costs.of_all_sketches();
        let is_early = spent < PATIENCE_BEFORE_SCAN * self.scan && !matches!(ahead, Ahead::Nothing);

        // How many times its lists so far the walk will have scanned in the end.
        let growth = match ahead {
            Ahead::Nothing | Ahead::Unknown => 1.0,
            Ahead::Shortfall(_) if is_early && on_lists < PATIENCE_BEFORE_SWEEP * all_sketches => return Course::Keep,
            Ahead::Shortfall(shortfall) => f64::from(shortfall).powf(COST_OF_RECALL),
            Ahead::Sweep => (self.costs.rows / work.sketches.max(1) as f64).max(1.0),
        };
        let lists_ahead = on_lists * (growth - 1.0);

        // Candidates are taken to keep coming as they have. Lists of rows that are farther give fewer, but where that
        // is so, there have been few. Under a radius none waits, because each is measured at once.
        let growth_at_most = growth.min(1.0 + all_sketches / on_lists);
        let measured = if self.measures_at_once { work.items as f64 } else { 0.0 };
        let candidates_ahead =
            self.costs.of_candidates(waiting as f64 * growth_at_most + measured * (growth_at_most - 1.0));
        if !is_early && lists_ahead.min(all_sketches) + candidates_ahead > self.scan {
            return Course::MeasureRows;
        }
        let is_sweep_due = on_lists >= PATIENCE_BEFORE_SWEEP * all_sketches && on_lists * growth > all_sketches;
        if is_sweep_due && matches!(ahead, Ahead::Shortfall(_)) { Course::Sweep } else { Course::Keep }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::snapshot::{CalibrationPoint, Level};

    /// A million rows of 128 floats. A sweep's sketches cost 24 million, and a scan 560 million.
    const COSTS: Costs = Costs { rows: 1e6, entry: 24.0, item: 512.0 };

    /// Vouches for a recall of 0.98.
    fn curves(reach: f32) -> Curves {
        let level =
            |k| Level { k, points: vec![CalibrationPoint { miss: 0.02, effort: Effort { reach, errors: 1.0 } }] };
        Curves { levels: vec![level(1), level(100)] }
    }

    fn calibration() -> Calibration {
        Calibration { on_rows: curves(1.0), on_queries: None }
    }

    fn planner(calibration: &Calibration) -> Planner<'_> {
        Planner {
            wanted: Neighbours::top(10),
            accuracy: Accuracy::Recall { miss: 0.05 },
            origin: QueryOrigin::User,
            can_be_hashed: true,
            seeks_containers: false,
            has_centres: true,
            link_calibration: None,
            has_row_sketches: false,
            residuals: Residuals { squared_length: 1.0, dimension: 50.0 },
            costs: COSTS,
            tables: 1,
            calibration,
            live_rows: 1e6,
            passing_rows: None,
            share: 1.0,
        }
    }

    fn probing(planner: Planner) -> Probing {
        let SegmentPlan::Probe(probing) = planner.plan().unwrap() else { panic!("it does not probe") };
        probing
    }

    #[test]
    fn a_query_needs_evidence_and_a_margin_by_formula_but_a_record_does_not() {
        let calibration = calibration();
        let for_user = probing(planner(&calibration));
        assert!(for_user.miss_by_evidence.is_some() && (for_user.params.effort.unwrap().errors - 1.282).abs() < 0.001);
        let for_record = probing(Planner { origin: QueryOrigin::Record, ..planner(&calibration) });
        assert!(for_record.miss_by_evidence.is_none() && for_record.params.effort.unwrap().errors == 1.0);
    }

    #[test]
    fn evidence_must_be_twice_as_good_where_more_neighbours_are_no_harder_to_find() {
        for (miss_of_most, on_queries, allowed) in
            [(0.04, None, 0.05), (0.02, None, 0.025), (0.02, Some(curves(1.0)), 0.05)]
        {
            let mut calibration = Calibration { on_queries, ..calibration() };
            calibration.on_rows.levels[1].points[0].miss = miss_of_most;
            assert_eq!(probing(planner(&calibration)).miss_by_evidence, Some(allowed));
        }
    }

    #[test]
    fn a_recall_that_calibration_cannot_vouch_for_is_swept_for() {
        let calibration = calibration();
        let sweep = probing(Planner { accuracy: Accuracy::Recall { miss: 0.001 }, ..planner(&calibration) });
        assert_eq!((sweep.params.effort, sweep.miss_by_evidence), (None, None));
    }

    #[test]
    fn sample_queries_raise_the_effort_of_queries_and_never_lower_it() {
        for (sampled, expected) in [(3.0, 3.0), (0.5, 1.0)] {
            let calibration = Calibration { on_queries: Some(curves(sampled)), ..calibration() };
            assert_eq!(probing(planner(&calibration)).params.effort.unwrap().reach, expected);
            let join = Planner { origin: QueryOrigin::Record, ..planner(&calibration) };
            assert_eq!(probing(join).params.effort.unwrap().reach, 1.0);
        }
    }

    #[test]
    fn rows_are_measured_if_that_is_asked_or_they_are_few_or_most_are_wanted() {
        let calibration = calibration();
        let usual = planner(&calibration);
        for planner in [
            Planner { accuracy: Accuracy::Exact, ..usual },
            Planner { costs: Costs { rows: 100.0, ..COSTS }, live_rows: 100.0, ..usual },
            Planner { wanted: Neighbours::top(200_000), ..usual },
            // A sweep costs 48 million, and each row 768: they are even at 62,500 rows.
            Planner { passing_rows: Some(62_000.0), ..usual },
        ] {
            assert_eq!(planner.plan().unwrap(), SegmentPlan::MeasureRows);
        }
        assert!(probing(Planner { passing_rows: Some(63_000.0), ..usual }).miss_by_evidence.is_some());
    }

    #[test]
    fn a_filters_rows_are_measured_then_sifted_and_then_probed_for_as_they_grow() {
        let calibration = calibration();
        let passing = |rows| Planner { has_row_sketches: true, passing_rows: Some(rows), ..planner(&calibration) };
        assert_eq!(passing(50.0).plan().unwrap(), SegmentPlan::MeasureRows);
        // A Gaussian passes 1.645 standard errors one time in twenty.
        assert!(
            matches!(passing(5000.0).plan().unwrap(), SegmentPlan::SiftRows { errors } if (errors - 1.645).abs() < 0.001)
        );
        assert!(probing(passing(300_000.0)).miss_by_evidence.is_some());
    }

    #[test]
    fn a_query_that_cannot_be_hashed_goes_by_centres_unless_its_filter_is_narrow() {
        let calibration = calibration();
        let masked = Planner { can_be_hashed: false, ..planner(&calibration) };
        assert_eq!(masked.plan().unwrap(), SegmentPlan::MeasureAroundCentres);
        assert_eq!(Planner { passing_rows: Some(1000.0), ..masked }.plan().unwrap(), SegmentPlan::MeasureRows);
    }

    #[test]
    fn dictated_probes_are_obeyed_up_to_their_limit() {
        let calibration = calibration();
        let dictated = |per_table| Planner {
            accuracy: Accuracy::Probes { per_table, most_candidates: None, miss: 0.05 },
            passing_rows: Some(10.0),
            ..planner(&calibration)
        };
        assert!(probing(dictated(3)).params.effort.is_none() && dictated(3).budget().is_none());
        assert!(dictated(limits::PROBES + 1).plan().is_err());
    }

    #[test]
    fn a_walk_becomes_a_sweep_or_a_scan_when_that_is_the_cheaper_way_to_finish() {
        let budget = planner(&calibration()).budget().unwrap();
        let course = |sketches, items, waiting, ahead| {
            budget.reconsider(Progress { work: Work { buckets: 1, sketches, items }, waiting, ahead })
        };
        assert_eq!(course(10_000, 50, 100, Ahead::Shortfall(1000.0)), Course::Keep, "it is too early to tell");
        assert_eq!(course(200_000, 50, 100, Ahead::Shortfall(2.0)), Course::Keep);
        assert_eq!(course(200_000, 50, 100, Ahead::Shortfall(20.0)), Course::Sweep);
        assert_eq!(course(200_000, 9000, 100, Ahead::Sweep), Course::Keep);
        assert_eq!(course(200_000, 9000, 100_000, Ahead::Sweep), Course::MeasureRows, "the sketches rule out too few");
        assert_eq!(course(200_000, 50, 190_000, Ahead::Nothing), Course::MeasureRows);
    }
}
