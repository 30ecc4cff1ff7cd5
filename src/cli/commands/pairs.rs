//! `nearkin pairs`: lists the pairs of records that are near each other.

use std::path::PathBuf;

use nearkin::{Cluster, Id, Index, Pair, Search};

use crate::cli::args::with;
use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::table::{self, Table};

/// The characters shown of each text. Two of them and the other columns then fit a wide terminal.
const TEXT_WIDTH: usize = 40;

/// List every pair of records within a threshold or radius, each checked exactly
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  nearkin pairs corpus.nk --threshold 0.8\n  nearkin pairs corpus.nk --clusters")]
pub struct Pairs {
    /// The index
    index: PathBuf,

    /// Pairs with this similarity or more [default: what the index was built for]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    threshold: Option<f64>,

    /// Pairs at this distance or less
    #[arg(long, value_name = "R", allow_negative_numbers = true, conflicts_with = "threshold")]
    radius: Option<f64>,

    /// List the groups of records that chains of pairs link, instead of the pairs
    #[arg(long)]
    clusters: bool,

    /// The share of the true pairs to find [default: 0.99]
    #[arg(long, value_name = "SHARE", conflicts_with = "exact")]
    recall: Option<f64>,

    /// Measure every pair
    #[arg(long)]
    exact: bool,

    /// Look in exactly this many buckets of each table; 1 gives the pairs that share a bucket
    #[arg(long, value_name = "P")]
    probes: Option<usize>,
}

impl Pairs {
    pub fn run(self, console: &mut Console) -> Outcome {
        let mut search = Search::new().exact(self.exact).resources(console.resources());
        search = with(search, self.threshold, Search::threshold);
        search = with(search, self.radius, Search::radius);
        search = with(search, self.recall, Search::recall);
        search = with(search, self.probes, Search::probes);

        let index = Index::open(&self.index)?;
        if self.clusters { print_clusters(&index, &search, console) } else { print_pairs(&index, &search, console) }
    }
}

fn print_clusters(index: &Index, search: &Search, console: &mut Console) -> Outcome {
    let mut table = Table::new(["cluster", "size", "text of the first", "ids"]);
    for cluster in index.clusters(search)? {
        let cluster = cluster?;
        if console.json {
            console.print_json(&cluster)?;
            continue;
        }
        let Cluster { cluster, ids, .. } = &cluster;
        let text = table::text(index, &ids[0], TEXT_WIDTH)?;
        let names: Vec<String> = ids.iter().map(as_word).collect();
        table.row([cluster.to_string(), table::count(ids.len()), text, names.join(" ")], console)?;
    }
    table.flush(console)
}

/// An id among others that spaces set apart, in quotes if it would not read as one word.
fn as_word(id: &Id) -> String {
    let plain = table::id(id);
    let is_word = !plain.is_empty() && !plain.contains(|character: char| character.is_whitespace() || character == '"');
    if is_word { plain } else { serde_json::Value::from(plain).to_string() }
}

fn print_pairs(index: &Index, search: &Search, console: &mut Console) -> Outcome {
    let mut table = Table::new(["a", "b", "distance", "text of a", "text of b"]);
    for pair in index.pairs(search)? {
        let pair = pair?;
        if console.json {
            console.print_json(&pair)?;
            continue;
        }
        let Pair { a, b, distance, .. } = &pair;
        let text_of_a = table::text(index, a, TEXT_WIDTH)?;
        let text_of_b = table::text(index, b, TEXT_WIDTH)?;
        table.row([table::id(a), table::id(b), table::distance(*distance), text_of_a, text_of_b], console)?;
    }
    table.flush(console)
}
