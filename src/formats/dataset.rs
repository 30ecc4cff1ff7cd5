//! Telling a folder of shards, which is one table in many files, from a folder of texts.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use super::column_type::ColumnType;
use super::input::{Input, Shard};
use super::meter::Meter;
use super::source::{Source, inner_extension};
use super::{Format, folder, sniff};
use crate::error::{Error, Result};
use crate::index::Index;

/// What Hive, Spark and Arrow write in the name of a folder for a value that is null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";
/// The files beside a data set that are for people, without their extensions.
const NOTES: [&str; 4] = ["readme", "license", "licence", "copying"];

/// The inputs that these paths stand for. `format` is the one that the user gave, if any.
pub(super) fn expand(paths: Vec<PathBuf>, format: Option<Format>) -> Result<Vec<Input>> {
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

/// `None` unless all its files are of one format that holds records.
fn shards(root: &Path, given: Option<Format>) -> Result<Option<Vec<Input>>> {
    if matches!(given, Some(Format::Files | Format::Txt)) {
        return Ok(None);
    }
    let mut names = Vec::new();
    let mut shared = None;
    for file in folder::files(root) {
        let file = file?;
        let name = file.strip_prefix(root).unwrap_or(&file);
        if is_beside_the_data(name) {
            continue;
        }
        if given.is_none() {
            let Some(format) = record_format(&file) else { return Ok(None) };
            if *shared.get_or_insert(format) != format {
                return Ok(None);
            }
        }
        names.push(name.to_owned());
    }
    if names.is_empty() {
        return Ok(None);
    }
    if root.join("_delta_log").is_dir() {
        let reason = "it is a Delta table, whose folder also holds rows that were deleted; \
                      read it with a Delta reader, and pass that table in Python or save it as Parquet";
        return Err(refusal(root, reason));
    }

    let types = partition_types(&names);
    let as_input = |name: PathBuf| {
        let as_json = |(key, value): (String, String)| {
            let json = types[&key].value_as_json(&value);
            (key, json)
        };
        let partitions = partitions(&name).into_iter().map(as_json).collect();
        Input::new(root.join(&name), given, Some(Shard { name, partitions }))
    };
    Ok(Some(names.into_iter().map(as_input).collect()))
}

/// Such as `_SUCCESS`, anything under `_temporary`, and `README.md`. A partition's key may start with an underscore.
fn is_beside_the_data(name: &Path) -> bool {
    let mut parts = name.iter().map(|part| part.to_string_lossy());
    let file = name.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let first_word = file.split(['.', '-']).next().unwrap_or_default();
    let holds_records =
        inner_extension(name).and_then(|extension| extension.parse().ok()).is_some_and(Format::holds_records);
    parts.any(|part| part.starts_with('_') && !part.contains('=')) || (NOTES.contains(&first_word) && !holds_records)
}

/// By its name; or by its magic number, since Hive gives its files no extension.
fn record_format(file: &Path) -> Option<Format> {
    let format = match inner_extension(file) {
        Some(extension) => extension.parse().ok()?,
        // A file that cannot be read is refused when it is read as a text.
        None => sniff::by_magic_number(Source::open(file, &Meter::default()).ok()?.peek().ok()?)?,
    };
    match format {
        // Spark writes JSON Lines under the name of JSON.
        Format::Json => Some(Format::JsonLines),
        _ => format.holds_records().then_some(format),
    }
}

/// The keys and values in the names of the folders around a file. A null is empty.
fn partitions(name: &Path) -> Vec<(String, String)> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let folders = name.parent().into_iter().flat_map(Path::iter);
    let pairs = folders.filter_map(|folder| folder.to_str()?.split_once('='));
    pairs.map(|(key, value)| (decoded(key), decoded(if value == NULL_PARTITION { "" } else { value }))).collect()
}

/// A key has one type, as a column does.
fn partition_types(names: &[PathBuf]) -> HashMap<String, ColumnType> {
    let mut types: HashMap<String, ColumnType> = HashMap::new();
    for (key, value) in names.iter().flat_map(|name| partitions(name)) {
        let column = types.entry(key).or_default();
        *column = column.and(ColumnType::of(&value));
    }
    types
}

fn refusal(root: &Path, reason: &str) -> Error {
    Error::BadInput { place: root.display().to_string(), reason: reason.into() }
}
