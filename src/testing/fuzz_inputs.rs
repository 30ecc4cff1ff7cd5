//! What the targets in `fuzz/` run for the input formats. It must return, whatever the bytes.

use tempfile::NamedTempFile;

use super::disk::Disk;
use super::model;
use crate::formats::ReadOptions;
use crate::{Index, Metric, Resources, Result, Search, Settings};

/// A few compressed bytes can hold millions of records, which would only slow the fuzzer.
const MOST_RECORDS: usize = 1000;

/// The first byte chooses the options, and what is done with the records. The rest are the file.
pub fn input(format: &str, bytes: &[u8]) {
    let [choice, bytes @ ..] = bytes else { return };
    let metrics = [Metric::Cosine, Metric::Hamming, Metric::Jaccard, Metric::Edit];
    let metric = metrics.get(usize::from(*choice) % 5).copied();
    let variation = (choice >> 3) % 8;

    let options = ReadOptions::new().skip_bad(*choice < 128);
    let options = metric.map_or(options.clone(), |metric| options.metric(metric));
    let told = options.clone().format(format.parse().unwrap());
    let options = match variation {
        // The reader must then tell the format from how the file starts.
        1 => options,
        2 => told.field("meta.tags[]").id_field("text"),
        3 => told.field("text,id"),
        4 => told.encoding("windows-1252").header(false).decimal(','),
        _ => told,
    };

    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    if choice & 64 != 0 {
        _ = write_every_other_record(&options, &file);
        return;
    }
    let records = options.read([&file]).take(MOST_RECORDS).count();
    if variation == 7 && records < MOST_RECORDS {
        _ = build_and_query(options, metric.map(Settings::new).unwrap_or_default(), &file);
    }
}

/// As `dedup` does.
fn write_every_other_record(options: &ReadOptions, file: &NamedTempFile) -> Result<()> {
    let output = NamedTempFile::new().unwrap();
    let extract = options.extract([file], &output)?;
    let mut reader = extract.read();
    if reader.by_ref().take(MOST_RECORDS).all(|record| record.is_ok()) && reader.rows() < MOST_RECORDS as u64 {
        extract.write((0..reader.rows()).step_by(2))?;
    }
    Ok(())
}

/// Whatever a build accepts must make a sound index. The file is then read again, as its queries.
fn build_and_query(options: ReadOptions, settings: Settings, file: &NamedTempFile) -> Result<()> {
    let folder = Disk::default().folder();
    let mut writer = model::options().build_in(&folder, settings)?;
    let mut batch = writer.batch()?;
    options.read([file]).add_to(&mut batch)?;
    batch.commit()?;

    let problems = Index::verify_in(&folder, &Resources::new().threads(1)).unwrap().problems;
    assert!(problems.is_empty(), "{problems:?}");
    let index = writer.index();
    let search = Search::top(1);
    for query in options.for_search(&index, &search).read([file]).take(3) {
        index.search(query?.item, &search)?;
    }
    Ok(())
}
