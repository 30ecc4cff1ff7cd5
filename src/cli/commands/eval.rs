//! `nearkin eval`: measures recall and speed.

use std::path::{Path, PathBuf};

use nearkin::{Evaluation, Index, Search, TuningGain};

use super::read_some;
use crate::cli::args::{InputArgs, with};
use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::plot::{Line, Plot};
use crate::cli::printable::printable;
use crate::cli::table::{Table, count};

/// Measure recall and speed against an exact scan
///
/// Queries run one at a time on one thread. Give real queries if you have them: stored records are easier, so
/// without any it also shows a harder figure.
#[derive(clap::Args)]
pub struct Eval {
    /// The index
    index: PathBuf,

    /// Files of queries [default: 1,000 stored records, each left out of its own hits]
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// The number of neighbours to find [default: 10]
    #[arg(short, long)]
    k: Option<usize>,

    /// The recalls to ask for [default: seven, from 0.5 to 0.99]
    #[arg(long, value_name = "SHARES", value_delimiter = ',')]
    recall: Option<Vec<f64>>,

    /// Draw speed against recall
    #[arg(long, value_name = "FILE.svg", value_parser = Plot::path)]
    plot: Option<PathBuf>,

    #[command(flatten)]
    input: InputArgs,
}

impl Eval {
    pub fn run(self, console: &mut Console) -> Outcome {
        let index = Index::open(&self.index)?;
        let mut reader = self.input.options(console)?.for_search(&index, &Search::new()).read(&self.inputs);
        let queries: Vec<_> = read_some(&mut reader, usize::MAX)?.into_iter().map(|(_, record)| record.item).collect();

        let mut eval = nearkin::Eval::new().resources(console.resources());
        eval = with(eval, self.k, nearkin::Eval::k);
        eval = with(eval, self.recall, nearkin::Eval::recall);
        if !self.inputs.is_empty() {
            eval = eval.queries(queries);
        }
        let evaluation = index.eval(&eval)?;

        if console.json {
            console.print_json(&evaluation)?;
        } else {
            print_table(&evaluation, console)?;
            print_notes(&evaluation, &self.index, console)?;
        }
        if let Some(path) = &self.plot {
            plot(&evaluation).save(path)?;
        }
        Ok(())
    }
}

fn print_table(evaluation: &Evaluation, console: &mut Console) -> Outcome {
    let whole = |value: f64| count(value.round() as u64);
    let exact_rate = evaluation.exact_queries_per_second;
    let mut table = Table::new([
        "asked",
        "recall",
        "worst tenth",
        "harder",
        "queries/s",
        "× exact",
        "buckets",
        "sketches",
        "items",
    ]);
    for measurement in &evaluation.measurements {
        let cells = [
            measurement.asked.to_string(),
            format!("{:.4}", measurement.recall),
            format!("{:.4}", measurement.worst_tenth),
            measurement.harder_recall.map(|recall| format!("{recall:.4}")).unwrap_or_default(),
            whole(measurement.queries_per_second),
            format!("{:.1}", measurement.queries_per_second / exact_rate),
            whole(measurement.buckets),
            whole(measurement.sketches),
            whole(measurement.items),
        ];
        table.row(cells, console)?;
    }
    table.row(["exact", "1", "1", "", &whole(exact_rate), "1", "", "", ""].map(String::from), console)?;
    table.flush(console)
}

/// What the table does not say: what was asked, and whether to tune.
fn print_notes(evaluation: &Evaluation, index: &Path, console: &mut Console) -> Outcome {
    if evaluation.asked_stored_records {
        console.print("\nThe queries were stored records, which are easier than most real ones.")?;
        if let Some(hidden) = evaluation.hidden_neighbours {
            console.print(&format!("\"harder\" is their recall with the nearest {hidden} to each hidden."))?;
        }
        console.print("Give a file of real queries to measure what they get.")?;
    }

    let finding = match evaluation.tune_for {
        None => return Ok(()),
        Some(TuningGain::Recall) => "These queries get less than the recall asked. To raise it",
        Some(TuningGain::Speed) => "These queries take several times the work of stored records. To speed them up",
    };
    console.print(&format!("\n{finding}, run:"))?;
    console.print(&printable(&format!("  nearkin tune {} QUERIES...", index.display())))
}

fn plot(evaluation: &Evaluation) -> Plot<'static> {
    let mut curve: Vec<_> = evaluation.measurements.iter().map(|each| (each.recall, each.queries_per_second)).collect();
    curve.sort_by(|a, b| a.0.total_cmp(&b.0));

    // The exact scan is a level line, as wide as the curve and on to a recall of 1.
    let least_recall = curve.first().map_or(0.0, |&(recall, _)| recall);
    let exact_rate = evaluation.exact_queries_per_second;
    let exact = vec![(least_recall, exact_rate), (1.0, exact_rate)];
    Plot {
        title: format!("Top {}, {} queries, one thread", evaluation.k, count(evaluation.queries)),
        x_label: "measured recall",
        y_label: "queries a second",
        lines: vec![Line { name: "Nearkin", points: curve }, Line { name: "exact scan", points: exact }],
    }
}
