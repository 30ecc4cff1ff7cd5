//! `nearkin query`: finds the records nearest to each query.

use std::path::{Path, PathBuf};

use nearkin::named::Group;
use nearkin::{Bits, Count, Hit, Hits, Id, Index, Item, Search, Work, limits};

use crate::cli::answer::Answer;
use crate::cli::args::{InputArgs, NamedArgs, read_lines};
use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::table::{self, Table};

/// Queries are read, answered in parallel and printed this many at a time. Fewer would leave cores idle, and more would
/// delay the first answers and hold more hits in memory.
const QUERIES_AT_ONCE: usize = 256;
/// The characters of a hit's text that are shown: enough to recognise it, with room left for the other columns.
const TEXT_WIDTH: usize = 60;

/// Find the records nearest to each query
#[derive(clap::Args)]
#[command(after_help = "Examples:
  nearkin query sift.nk queries.npy -k 10 --recall 0.95
  nearkin query docs.nk --id 17 --threshold 0.8
  nearkin query words.nk --text amaozn -k 1
  nearkin query docs.nk --id 17 --where 'year >= 2020'
  nearkin query docs.nk --id 17 --threshold 0.5 --count")]
#[command(
    override_usage = "nearkin query [OPTIONS] <INDEX> <INPUT...|--vector <V>|--bits <HEX>|--text <TEXT>|--id <ID>>"
)]
#[command(group = clap::ArgGroup::new("queries").required(true))]
pub struct Query {
    /// The index
    index: PathBuf,

    /// Files of queries; - is standard input
    #[arg(group = "queries", value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// Use these numbers as the query, as in 0.1,0.7,-2
    #[arg(long, value_name = "V", group = "queries", allow_hyphen_values = true, value_parser = vector)]
    vector: Option<Item>,

    /// Use these bits as the query, in hexadecimal, as 0s and 1s, or as a 64-bit hash in decimal
    #[arg(long, value_name = "HEX", group = "queries", value_parser = digits, allow_negative_numbers = true)]
    bits: Option<String>,

    /// Use this text as the query
    #[arg(long, group = "queries", allow_hyphen_values = true)]
    text: Option<String>,

    /// Use the stored record with this id as the query
    #[arg(long, group = "queries", allow_negative_numbers = true)]
    id: Option<String>,

    #[command(flatten)]
    options: NamedArgs<Search>,

    /// Also report the buckets probed, sketches scanned and items read
    #[arg(long)]
    work: bool,

    /// Only records with the ids in this file, one on each line
    #[arg(long, value_name = "FILE", help_heading = Group::Filters.heading(), conflicts_with = "allow")]
    allow_file: Option<PathBuf>,

    /// The input's rows span one affine flat, which is the query
    #[arg(
        long,
        help_heading = Group::Questions.heading(),
        conflicts_with_all = ["vector", "bits", "text", "id", "related"]
    )]
    flat: bool,

    #[command(flatten)]
    input: InputArgs,
}

impl Query {
    pub fn run(self, console: &mut Console) -> Outcome {
        if self.inputs.is_empty() && self.input.is_given("format") {
            return Err(Failure::Usage("--format is that of the input files; for JSON output, give --json".into()));
        }
        let index = Index::open(&self.index)?;
        let mut search = self.options.apply_to(Search::new(), Some(&index))?.resources(console.quiet_resources());
        if let Some(path) = &self.allow_file {
            search = search.allow(read_ids(path, &index)?);
        }

        let mut printer = Printer::new(&index, self.work);
        if let Some(item) = self.typed_item(&index)? {
            printer.print(Id::Integer(0), index.search(item, &search)?, console)?;
        } else if let Some(id) = &self.id {
            let id = index.parse_id(id)?;
            printer.print(id.clone(), index.search_by_id(id, &search)?, console)?;
        } else {
            self.answer_inputs(&search, &mut printer, console)?;
        }
        printer.flush(console)
    }

    /// The query, if it stands on the command line itself.
    fn typed_item(&self, index: &Index) -> Outcome<Option<Item>> {
        let bits = self.bits.as_ref().map(|digits| index.parse_bits(digits)).transpose()?.map(Item::Bits);
        let text = self.text.clone().map(Item::Text);
        Ok(self.vector.clone().or(bits).or(text))
    }

    fn answer_inputs(&self, search: &Search, printer: &mut Printer, console: &mut Console) -> Outcome {
        if let Some(absent) = self.inputs.iter().find(|path| *path != "-" && !path.exists()) {
            let absent = absent.display();
            return Err(Failure::Failed(format!(
                "there is no file {absent}; a query itself is given with --vector, --bits, --text or --id"
            )));
        }
        let options = self.input.options(console)?.resources(console.quiet_resources());
        let mut reader = options.for_search(printer.index, search).read(&self.inputs);

        // Rows that make one question must come in one batch. The library refuses too many, so one more than it takes
        // is enough to read.
        let at_once = if self.flat || search.outline().is_group {
            limits::RELATED_QUERIES.max(limits::FLAT_POINTS) + 1
        } else {
            QUERIES_AT_ONCE
        };
        loop {
            let mut names = Vec::new();
            let mut items = Vec::new();
            for (row, record) in super::read_some(&mut reader, at_once)? {
                names.push(record.id.unwrap_or(row.into()));
                items.push(record.item);
            }
            if items.is_empty() {
                return Ok(());
            }
            if self.flat {
                items = vec![flat_through(items)?];
            }

            let answers = printer.index.search_batch(items, search)?;
            for (name, hits) in names.into_iter().zip(answers) {
                printer.print(name, hits, console)?;
            }
        }
    }
}

fn read_ids(path: &Path, index: &Index) -> nearkin::Result<Vec<Id>> {
    let mut ids = Vec::new();
    read_lines(path, |line| {
        ids.push(index.parse_id(line)?);
        Ok(())
    })?;
    Ok(ids)
}

/// Only the index can tell 0s and 1s, or a hash in decimal, from hexadecimal.
fn digits(text: &str) -> nearkin::Result<String> {
    Bits::from_hex(text.strip_prefix('-').unwrap_or(text))?;
    Ok(text.to_owned())
}

/// Parses numbers between commas or spaces, perhaps in brackets.
fn vector(text: &str) -> Result<Item, String> {
    let mut values = Vec::new();
    for number in text.split([',', ' ', '\n', '[', ']']).filter(|number| !number.is_empty()) {
        let value = number.parse().map_err(|_| format!("{number:?} is not a number; write them as 0.1,0.7,-2"))?;
        values.push(value);
    }
    Ok(Item::Vector(values))
}

/// The query that `--flat` makes of the input's rows.
fn flat_through(rows: Vec<Item>) -> Outcome<Item> {
    let mut points = Vec::new();
    for row in rows {
        let Item::Vector(point) = row else {
            return Err(Failure::Usage("a flat is spanned by vectors, and this index holds none".into()));
        };
        points.push(point);
    }
    Ok(Item::Flat(points))
}

/// Prints answers as JSON or in a table. One search gives either hits or counts, so one table stays empty.
struct Printer<'a> {
    index: &'a Index,
    reports_work: bool,
    hits: Table<5>,
    counts: Table<4>,
}

impl<'a> Printer<'a> {
    fn new(index: &'a Index, reports_work: bool) -> Self {
        Self {
            index,
            reports_work,
            hits: Table::new(["query", "id", "distance", "text", "payload"]),
            counts: Table::new(["query", "count", "low", "high"]),
        }
    }

    fn print(&mut self, query: Id, hits: Hits, console: &mut Console) -> Outcome {
        if console.json {
            return console.print_json(&Answer::new(Some(query), hits, self.reports_work));
        }

        let name = table::id(&query);
        for Hit { id, distance, payload, .. } in &hits {
            let payload = payload.as_ref().map_or_else(String::new, |payload| table::excerpt(payload.as_str()));
            let text = table::text(self.index, id, TEXT_WIDTH)?;
            self.hits.row([name.clone(), table::id(id), table::distance(*distance), text, payload], console)?;
        }
        if self.reports_work {
            let Work { buckets, sketches, items, .. } = hits.work();
            let work = format!("{buckets} buckets probed, {sketches} sketches scanned, {items} items read");
            console.messages.say(&format!("query {name}: {work}"));
        }
        if let Some(Count { count, low, high, .. }) = hits.count() {
            self.counts.row([name, table::count(count), table::count(low), table::count(high)], console)?;
        } else if hits.is_empty() {
            self.hits.row([name, "(no hits)".into(), String::new(), String::new(), String::new()], console)?;
        }
        Ok(())
    }

    fn flush(&mut self, console: &mut Console) -> Outcome {
        self.hits.flush(console)?;
        self.counts.flush(console)
    }
}
