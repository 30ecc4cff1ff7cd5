//! `nearkin plan`: shows the tables that a family would get.

use std::path::PathBuf;

use nearkin::formats::Reader;
use nearkin::lsh::{self, Planner};
use nearkin::{Item, Record};

use crate::cli::args::{InputArgs, SettingsArgs, with};
use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::plot::{Line, Plot};
use crate::cli::table::{Table, bytes, count, distance, print_facts};

/// The items kept for the planner. More would tell it the distances better, but all are held in memory.
const SAMPLE_SIZE: usize = 8192;
/// The characters in the bar of a chance of 1, which with the figures fit 80 columns.
const BAR_WIDTH: f64 = 40.0;
/// The table shows one in this many of the curve's points, so that it fits a screen. The plot has them all.
const CURVE_STEP: usize = 5;

/// Show the tables that a data-oblivious family would get, and their S-curve; builds nothing
#[derive(clap::Args)]
#[command(after_help = "Examples:
  nearkin plan --metric jaccard --threshold 0.8 --plot curve.svg
  nearkin plan base.npy --metric euclidean")]
pub struct Plan {
    /// Files to take the distances and the count from
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// The number of items [default: that of the inputs, else 1,000,000]
    #[arg(long, value_name = "N")]
    count: Option<usize>,

    /// The size of an item, if there is no input [default: 128 numbers, or 256 bits]
    #[arg(long, value_name = "D")]
    dimension: Option<usize>,

    /// Draw the S-curve
    #[arg(long, value_name = "FILE.svg", value_parser = Plot::path)]
    plot: Option<PathBuf>,

    #[command(flatten)]
    settings: SettingsArgs,

    #[command(flatten)]
    input: InputArgs,
}

impl Plan {
    pub fn run(self, console: &mut Console) -> Outcome {
        let template = self.settings.template()?;
        let options = self.input.options(console)?.like(&template);
        let sample = Sample::draw(options.read(&self.inputs))?;
        let count = self.count.or((sample.population > 0).then_some(sample.population));
        let mut planner = Planner::new(template.settings).sample(sample.items);
        planner = with(planner, count, Planner::count);
        planner = with(planner, self.dimension, Planner::dimension);
        let plan = planner.plan()?;

        let x_label = if plan.metric.has_similarity() { "similarity" } else { "distance" };
        if console.json {
            console.print_json(&plan)?;
        } else {
            print(&plan, x_label, console)?;
        }
        if let Some(path) = &self.plot {
            let title = format!("{}: {} tables of {} hashes", plan.family, plan.tables, plan.hashes);
            let lines = vec![Line { name: "", points: plan.curve }];
            Plot { title, x_label, y_label: "chance of sharing a bucket", lines }.save(path)?;
        }
        Ok(())
    }
}

/// A uniform sample of the input's items.
struct Sample {
    items: Vec<Item>,
    /// The number of items that it was drawn from.
    population: usize,
}

impl Sample {
    /// Reservoir sampling: the nth item takes a random place with a chance of `SAMPLE_SIZE` / n, which leaves each
    /// item so far with that same chance of being held.
    fn draw(mut reader: Reader) -> Outcome<Self> {
        let mut random = fastrand::Rng::with_seed(0);
        let mut items = Vec::new();
        let mut population = 0;
        while let Some((_, Record { item, .. })) = super::read_some(&mut reader, 1)?.pop() {
            population += 1;
            if items.len() < SAMPLE_SIZE {
                items.push(item);
            } else if let Some(place) = items.get_mut(random.usize(..population)) {
                *place = item;
            }
        }
        Ok(Self { items, population })
    }
}

fn print(plan: &lsh::Plan, x_label: &'static str, console: &mut Console) -> Outcome {
    let chance_at = |chance: f64, apart: f64| {
        let x = if plan.metric.has_similarity() { 1.0 - apart } else { apart };
        format!("{chance:.4} at {x_label} {}", distance(x))
    };
    let probes = match plan.probes {
        Some(probes) => format!("{probes:.0} a table"),
        None => "too many for this recall: queries would scan every sketch".to_owned(),
    };
    let space =
        format!("{} bytes an item, {} for {}", count(plan.bytes_per_item), bytes(plan.bytes), count(plan.count));
    let facts = [
        ("family", Some(format!("{} under {}", plan.family, plan.metric))),
        ("hashes (K)", Some(count(plan.hashes))),
        ("tables (L)", Some(count(plan.tables))),
        ("width", plan.width.map(distance)),
        ("probes", Some(probes)),
        ("p1", Some(chance_at(plan.p1, plan.near))),
        ("p2", Some(chance_at(plan.p2, plan.far))),
        ("ρ", Some(format!("{:.3}", plan.rho))),
        ("space", Some(space)),
    ];
    print_facts(facts, console)?;

    let mut table = Table::new([x_label, "chance of sharing a bucket"]);
    for &(x, chance) in plan.curve.iter().step_by(CURVE_STEP) {
        let x = if plan.metric.has_similarity() { format!("{x:.2}") } else { distance(x) };
        let bar = "█".repeat((BAR_WIDTH * chance).round() as usize);
        table.row([x, format!("{chance:.4} {bar}")], console)?;
    }
    table.flush(console)
}
