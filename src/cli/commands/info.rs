//! `nearkin info`: describes an index.

use std::path::PathBuf;

use nearkin::{FieldTypes, Index};

use crate::cli::console::Console;
use crate::cli::failure::Outcome;
use crate::cli::table::{Table, bytes, count, excerpt, print_facts};

/// Describe an index: its settings, its schema, its size, and each table's buckets
#[derive(clap::Args)]
pub struct Info {
    /// The index
    index: PathBuf,
}

impl Info {
    pub fn run(self, console: &mut Console) -> Outcome {
        let info = Index::open(&self.index)?.info()?;
        if console.json {
            return console.print_json(&info);
        }
        let fields = info.fields.as_ref();
        let facts = [
            ("records", Some(count(info.count))),
            ("in the log", (info.logged > 0).then(|| count(info.logged))),
            ("item", info.item.map(|item| item.to_string())),
            ("dimension", info.dimension.map(count)),
            ("stored as", info.store.map(|store| store.to_string())),
            ("id's field", fields.and_then(|fields| fields.id.as_deref().map(excerpt))),
            ("item's fields", fields.map(|fields| excerpt(&fields.item.join(", ")))),
            ("decimal mark", fields.and_then(|fields| Some(format!("{:?}", fields.decimal?)))),
            ("flats of dimension", info.flat.map(count)),
            ("shingle", info.shingle.map(|shingle| shingle.to_string())),
            ("metric", info.metric.map(|metric| metric.to_string())),
            ("family", info.family.map(|family| family.to_string())),
            ("tuned queries", (info.tuned_queries > 0).then(|| count(info.tuned_queries))),
            ("size", Some(bytes(info.bytes))),
            ("format version", Some(count(info.format_version))),
            ("kernel", Some(info.kernel.to_owned())),
        ];
        print_facts(facts, console)?;
        print_payload(&info.payload, console)?;

        let mut table =
            Table::new(["segment", "records", "dead", "hashes", "table", "buckets", "mean size", "largest"]);
        for (number, segment) in info.segments.iter().enumerate() {
            // A segment's own figures stand beside its first table only.
            let mut figures = [count(number), count(segment.count), count(segment.dead), count(segment.hashes)];
            for (table_number, sizes) in segment.tables.iter().enumerate() {
                let [name, records, dead, hashes] = std::mem::take(&mut figures);
                let buckets = count(sizes.buckets);
                let mean = format!("{:.1}", sizes.mean);
                let largest = count(sizes.largest);
                table.row([name, records, dead, hashes, count(table_number), buckets, mean, largest], console)?;
            }
        }
        table.flush(console)
    }
}

fn print_payload(fields: &FieldTypes, console: &mut Console) -> Outcome {
    if fields.iter().next().is_none() {
        return Ok(());
    }
    let mut table = Table::new(["payload's field", "type"]);
    for (name, types) in fields.iter() {
        table.row([excerpt(name), Vec::from_iter(types.iter().map(ToString::to_string)).join(" or ")], console)?;
    }
    table.flush(console)?;
    console.print("")
}
