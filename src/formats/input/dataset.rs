//! Telling a folder of shards, which is one table in many files, from a folder of texts.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use super::source::{Source, inner_extension};
use super::stream::Meter;
use super::{Input, Partition, Shard, sniff};
use crate::error::{Error, Result};
use crate::formats::Format;
use crate::formats::read::folder;
use crate::formats::table::cell::CellTypes;
use crate::formats::table::notation::Notation;
use crate::index::Index;

/// What Hive, Spark and Arrow write in the name of a folder for a value that is null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";
/// The files beside a data set that are for people, without their extensions.
const NOTES: [&str; 4] = ["readme", "license", "licence", "copying"];

/// Files of checksums, by their extensions or their whole names.
const CHECKSUMS: [&str; 10] =
    ["md5", "sha1", "sha256", "sha512", "crc", "md5sums", "sha1sums", "sha256sums", "sha512sums", "checksums"];

/// What tools call the JSON that describes the shards beside it, without its extension.
const DESCRIPTIONS: [&str; 10] = [
    "config",
    "dataset_dict",
    "dataset_info",
    "dataset_infos",
    "info",
    "manifest",
    "metadata",
    "schema",
    "state",
    "stats",
];

/// The inputs that these paths stand for. `format` is the one that the user gave, if any.
pub fn expand(paths: Vec<PathBuf>, format: Option<Format>) -> Result<Vec<Input>> {
    let mut inputs = Vec::new();
    for path in paths {
        if !path.is_dir() {
            inputs.push(Input::new(path, format, None));
            continue;
        }
        if Index::open(&path).is_ok() {
            return Err(refusal(&path, "it is an index, not an input; use pairs, merge or export on it"));
        }
        match shards(&path, format)? {
            Some(shards) => inputs.extend(shards),
            None => inputs.push(Input::new(path, format, None)),
        }
    }
    Ok(inputs)
}

/// `None` if it is a folder of texts.
fn shards(root: &Path, given: Option<Format>) -> Result<Option<Vec<Input>>> {
    if matches!(given, Some(Format::Files | Format::Txt)) {
        return Ok(None);
    }
    let mut names = Vec::new();
    for file in folder::files(root) {
        let file = file?;
        names.extend(file.strip_prefix(root).ok().filter(|name| !is_beside_the_data(name)).map(Path::to_owned));
    }
    if !names.iter().all(|name| is_description(name)) {
        names.retain(|name| !is_description(name));
    }
    if names.is_empty() || (given.is_none() && !is_data_set(root, &names)?) {
        return Ok(None);
    }
    if root.join("_delta_log").is_dir() {
        let reason = "it is a Delta table, whose folder also holds rows that were deleted; \
                      read it with a Delta reader, and pass that table in Python or save it as Parquet";
        return Err(refusal(root, reason));
    }

    // A key has one type, as a column does.
    let mut types: HashMap<String, CellTypes> = HashMap::new();
    for (key, value) in names.iter().flat_map(|name| partitions(name)) {
        types.entry(key).or_default().note(&value, Notation::Plain);
    }
    let as_input = |name: PathBuf| {
        let typed = partitions(&name).into_iter().map(|(key, value)| Partition { cells: types[&key], key, value });
        Input::new(root.join(&name), given, Some(Shard { partitions: typed.collect(), name }))
    };
    Ok(Some(names.into_iter().map(as_input).collect()))
}

/// It is if all its files are of one format that holds records, and it is not if most are of none, as in a source tree.
fn is_data_set(root: &Path, names: &[PathBuf]) -> Result<bool> {
    let formats = Vec::from_iter(names.iter().map(|name| record_format(&root.join(name))));
    let Some(first) = formats.iter().position(Option::is_some) else { return Ok(false) };
    let Some(odd) = formats.iter().position(|&format| format != formats[first]) else { return Ok(true) };
    // Code is often configured in JSON, which therefore counts for a little less.
    let weight = |format: &Format| if *format == Format::Json { 1.9 } else { 2.0 };
    if formats.iter().flatten().map(weight).sum::<f64>() < names.len() as f64 {
        return Ok(false);
    }
    let (shard, odd) = (names[first].display(), names[odd].display());
    let reason = format!(
        "it holds {odd} beside records such as {shard}; name the files to read, or to take each file as one text, set \
         the format option to files"
    );
    Err(refusal(root, &reason))
}

fn is_description(name: &Path) -> bool {
    let file = name.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    file.strip_suffix(".json").is_some_and(|stem| DESCRIPTIONS.contains(&stem))
}

/// Such as `_SUCCESS`, anything under `_temporary`, and `README.md`. A partition's key may start with an underscore.
fn is_beside_the_data(name: &Path) -> bool {
    let mut parts = name.iter().map(|part| part.to_string_lossy());
    let file = name.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let first_word = file.split(['.', '-']).next().unwrap_or_default();
    let holds_records =
        inner_extension(name).and_then(|extension| extension.parse().ok()).is_some_and(Format::holds_records);
    let is_note = NOTES.contains(&first_word) || file.split('.').any(|word| CHECKSUMS.contains(&word));
    parts.any(|part| part.starts_with('_') && !part.contains('=')) || (is_note && !holds_records)
}

/// By its name; or by its magic number, since Hive gives its files no extension.
fn record_format(file: &Path) -> Option<Format> {
    let format = match inner_extension(file) {
        Some(extension) => extension.parse().ok()?,
        // A file that cannot be read is refused when it is read as a text.
        None => sniff::by_magic_number(Source::open(file, &Meter::default()).ok()?.peek().ok()?)?,
    };
    format.holds_records().then_some(format)
}

/// The keys and values in the names of the folders around a file. A null is empty.
fn partitions(name: &Path) -> Vec<(String, String)> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let folders = name.parent().into_iter().flat_map(Path::iter);
    let pairs = folders.filter_map(|folder| folder.to_str()?.split_once('='));
    pairs.map(|(key, value)| (decoded(key), decoded(if value == NULL_PARTITION { "" } else { value }))).collect()
}

fn refusal(root: &Path, reason: &str) -> Error {
    Error::BadInput { place: root.display().to_string(), reason: reason.into() }
}
