use std::path::PathBuf;

use nearkin::formats::Reader;
use nearkin::{Hit, Hits, Id, Index, Item, Search, Work};
use serde::Serialize;

use crate::args::{InputArgs, with};
use crate::console::Console;
use crate::failure::{Failure, Outcome};
use crate::table::{self, Table};

/// Queries are read, answered in parallel and printed this many at a time.
const QUERIES_AT_ONCE: usize = 256;

/// Find the records nearest to each query
#[derive(clap::Args)]
#[command(after_help = "Examples:
  nearkin query sift.nk queries.npy -k 10 --recall 0.95
  nearkin query docs.nk --id 17 --threshold 0.8
  nearkin query words.nk --text amaozn -k 1")]
#[command(group = clap::ArgGroup::new("queries").required(true))]
pub struct Query {
    /// The index
    index: PathBuf,

    /// Files of queries; - is standard input
    #[arg(group = "queries", value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// Use this text as the query
    #[arg(long, group = "queries", allow_hyphen_values = true)]
    text: Option<String>,

    /// Use the stored record with this id as the query
    #[arg(long, group = "queries", allow_negative_numbers = true)]
    id: Option<String>,

    /// The most hits for each query [default: 10, or all within a radius or threshold]
    #[arg(short)]
    k: Option<usize>,

    /// The share of the true hits to find, on average [default: 0.95]
    #[arg(long, value_name = "SHARE", conflicts_with = "exact")]
    recall: Option<f64>,

    /// Measure every record
    #[arg(long)]
    exact: bool,

    /// Only hits at this distance or less
    #[arg(long, value_name = "R", allow_negative_numbers = true, conflicts_with = "threshold")]
    radius: Option<f64>,

    /// Only hits with this similarity or more
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    threshold: Option<f64>,

    /// Look in exactly this many buckets of each table; 1 is the plain union
    #[arg(long, value_name = "P")]
    probes: Option<usize>,

    /// Take the query's buckets from smallest to largest until they hold more than K rows
    #[arg(long, value_name = "K")]
    candidates: Option<usize>,

    /// Settle for hits within C times the true distances; with a radius, for any one hit within C times that
    #[arg(long, value_name = "C")]
    approx: Option<f64>,

    /// Also report the buckets probed, sketches scanned and items read
    #[arg(long)]
    work: bool,

    #[command(flatten)]
    input: InputArgs,
}

impl Query {
    pub fn run(self, console: &mut Console) -> Outcome {
        let (index, search) = (Index::open(&self.index)?, self.search().resources(console.quiet_resources()));
        let mut answers = Answers {
            index: &index,
            table: Table::new(["query", "id", "distance", "text", "payload"]),
            with_work: self.work,
        };
        if let Some(text) = &self.text {
            answers.print(&Id::Integer(0), &index.search(text, &search)?, console)?;
        }
        if let Some(id) = &self.id {
            let id = index.parse_id(id)?;
            answers.print(&id, &index.search_by_id(&id, &search)?, console)?;
        }
        if let Some(absent) = self.inputs.iter().find(|path| *path != "-" && !path.exists()) {
            return Err(Failure::Failed(format!(
                "there is no file {}; a query itself is given with --text or --id",
                absent.display()
            )));
        }
        let mut reader = self.input.options(console).for_index(&index).read(&self.inputs);
        loop {
            let (names, items) = read_queries(&mut reader, &index, QUERIES_AT_ONCE)?;
            if items.is_empty() {
                return answers.table.flush(console);
            }
            for (name, hits) in names.iter().zip(index.search_batch(items, &search)?) {
                answers.print(name, &hits, console)?;
            }
        }
    }

    fn search(&self) -> Search {
        let search = with(Search::new().exact(self.exact), self.k, Search::k);
        let search = with(search, self.recall, Search::recall);
        let search = with(search, self.radius, Search::radius);
        let search = with(search, self.threshold, Search::threshold);
        let search = with(search, self.candidates, Search::candidates);
        let search = with(search, self.approx, Search::approx);
        with(search, self.probes, Search::probes)
    }
}

/// Up to `most` queries, each named by its id or else its row.
pub fn read_queries(reader: &mut Reader, index: &Index, most: usize) -> Outcome<(Vec<Id>, Vec<Item>)> {
    let (mut names, mut items) = (Vec::new(), Vec::new());
    while items.len() < most
        && let Some(record) = reader.next().transpose().map_err(Failure::of_input)?
    {
        match index.check_item(&record.item) {
            Err(error) => reader.blame(error).map_err(Failure::of_input)?,
            Ok(()) => {
                names.push(record.id.unwrap_or(Id::Integer(reader.row())));
                items.push(record.item);
            }
        }
    }
    Ok((names, items))
}

struct Answers<'a> {
    index: &'a Index,
    table: Table<5>,
    with_work: bool,
}

#[derive(Serialize)]
struct Answer<'a> {
    query: &'a Id,
    hits: &'a [Hit],
    #[serde(skip_serializing_if = "Option::is_none")]
    work: Option<Work>,
}

impl Answers<'_> {
    fn print(&mut self, query: &Id, hits: &Hits, console: &mut Console) -> Outcome {
        let work = self.with_work.then(|| hits.work());
        if console.json {
            return console.print_json(&Answer { query, hits, work });
        }
        for Hit { id, distance, payload, .. } in hits {
            let payload = payload.as_ref().map_or_else(String::new, |payload| table::excerpt(payload.as_str()));
            self.table.row(
                [
                    table::id(query),
                    table::id(id),
                    table::distance(*distance),
                    table::text(self.index, id, 60)?,
                    payload,
                ],
                console,
            )?;
        }
        if hits.is_empty() {
            self.table
                .row([table::id(query), "(no hits)".into(), String::new(), String::new(), String::new()], console)?;
        }
        if let Some(Work { buckets, sketches, items, .. }) = work {
            console.messages.say(&format!(
                "query {query}: {buckets} buckets probed, {sketches} sketches scanned, {items} items read"
            ));
        }
        Ok(())
    }
}
