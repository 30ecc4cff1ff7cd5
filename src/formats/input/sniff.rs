//! Telling which format an input is in.

use super::source::Source;
use crate::error::Result;
use crate::formats::context::Context;
use crate::formats::format::{self, Format};
use crate::formats::read::{arrow, csv, fps, npy, npz, parquet, safetensors, word2vec};
use crate::formats::table::names;
use crate::record::ItemKind;

const MAGIC_NUMBERS: [(&[u8], Format); 6] = [
    (npy::MAGIC, Format::Npy),
    (npz::MAGIC, Format::Npz),
    (parquet::MAGIC, Format::Parquet),
    (fps::MAGIC, Format::Fps),
    (arrow::ipc::FILE_MAGIC, Format::Arrow),
    (arrow::ipc::STREAM_MAGIC, Format::Arrow),
];

/// As it is `given`, or by a magic number, or else by the file's extension, or else by how it starts.
pub fn format_of(source: &mut Source, given: Option<Format>, context: &Context) -> Result<Format> {
    let by_name = source.extension().and_then(|extension| extension.parse().ok());
    let start = source.peek()?;
    let format = match given.or(by_magic_number(start)).or(by_name) {
        // Both forms of word2vec go by its name.
        None | Some(Format::Txt) if context.accepts(ItemKind::Vector) && word2vec::starts_so(start) => {
            Some(Format::Word2vecBinary)
        }
        Some(_) if given.is_some() => given,
        // Spreadsheets save a table with tabs as text.
        Some(Format::Txt) if starts_with_header(start, context) => Some(Format::Tsv),
        Some(Format::Txt)
            if start.split(|&byte| byte == b'\n').next().map(<[u8]>::trim_ascii).is_some_and(csv::is_header_of_r) =>
        {
            Some(Format::Csv)
        }
        None if safetensors::starts_so(start) => Some(Format::Safetensors),
        // An array of records is often saved under the name of JSON Lines.
        None | Some(Format::JsonLines) if opens_array_of_records(start) => Some(Format::Json),
        None => by_content(start, context),
        known => known,
    };
    format.ok_or_else(|| {
        source.error(format!("its name does not tell its format; give the format option, one of {}", format::names()))
    })
}

pub fn by_magic_number(start: &[u8]) -> Option<Format> {
    MAGIC_NUMBERS.iter().find(|(magic, _)| start.starts_with(magic)).map(|&(_, format)| format)
}

/// The printable ASCII, which leaves out white space, a byte-order mark and the zeros of UTF-16.
fn printable(start: &[u8]) -> impl Iterator<Item = u8> {
    start.iter().copied().filter(u8::is_ascii_graphic)
}

/// Whether the first line has tabs between its cells, one of which names the item's field or the id's.
fn starts_with_header(start: &[u8], context: &Context) -> bool {
    let line = start.iter().take_while(|byte| !b"\r\n".contains(byte));
    // This leaves out a byte-order mark, and the zeros of UTF-16.
    let line: String = line.filter(|&&byte| byte.is_ascii() && byte != 0).map(|&byte| char::from(byte)).collect();
    let given = context.field.iter().flat_map(|fields| fields.split(',')).chain(context.id_field.as_deref());
    let is_known =
        |cell: &str| names::names_item(cell, context) || given.clone().any(|name| names::is_named(cell, name));
    line.contains('\t') && line.split('\t').map(|cell| cell.trim_matches('"')).any(is_known)
}

fn opens_array_of_records(start: &[u8]) -> bool {
    let mut bytes = printable(start);
    bytes.next() == Some(b'[') && matches!(bytes.next(), Some(b'{' | b'['))
}

fn by_content(start: &[u8], context: &Context) -> Option<Format> {
    match printable(start).next() {
        // An empty input is JSON Lines with no records.
        None | Some(b'{') => Some(Format::JsonLines),
        // A text may well start with a bracket, so this comes before lists.
        Some(_) if context.wanted().is_only(ItemKind::Text) => Some(Format::Txt),
        Some(b'[') => Some(Format::JsonLines),
        Some(_) => by_rows_of_numbers(start),
    }
}

/// Equally long rows of two numbers or more. Anything less might be bits, or have decimal commas.
fn by_rows_of_numbers(start: &[u8]) -> Option<Format> {
    // The start may end anywhere, so stop at its last whole line, or else at its last digit.
    let end = match start.iter().rposition(|&byte| byte == b'\n') {
        Some(line_end) => line_end,
        None => start.iter().rposition(u8::is_ascii_digit)? + 1,
    };
    let text = str::from_utf8(&start[..end]).ok()?;
    let has_commas = text.contains(',');

    let rows = text.lines().filter(|row| !row.trim().is_empty());
    let mut widths = rows.map(|row| count_numbers(row, has_commas));
    let first = widths.next()??;
    if first < 2 || widths.any(|width| width != Some(first)) {
        return None;
    }
    Some(if has_commas { Format::Csv } else { Format::Txt })
}

/// `None` if the row holds anything else.
fn count_numbers(row: &str, has_commas: bool) -> Option<usize> {
    let fields: Vec<&str> = if has_commas { row.split(',').collect() } else { row.split_whitespace().collect() };
    fields.iter().all(|field| field.trim().parse::<f32>().is_ok()).then_some(fields.len())
}
