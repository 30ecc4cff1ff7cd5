//! Files that are often given by mistake, or that need another tool first.

use crate::formats::read::lines::BYTE_ORDER_MARK;

const FASTTEXT_MAGIC: u32 = 793_712_314;

/// What the input that starts with these bytes is, and what to do, if it is one of them.
pub fn explain(start: &[u8], extension: Option<&str>, name: &str) -> Option<String> {
    if start.starts_with(b"\x89HDF\r\n") {
        let load = format!("import h5py, nearkin\nnearkin.build(\"index.nk\", h5py.File({name:?})[\"train\"])");
        return Some(format!(
            "it is an HDF5 file; load it from Python, with the name of your data set for \"train\":\n{load}"
        ));
    }

    let advice = if starts_with_text(start, "version https://git-lfs") {
        "it is a Git LFS pointer, not the data; fetch that with git lfs pull"
    } else if is_html(start) && !matches!(extension, Some("txt" | "lines")) {
        "it is an HTML page, not data; the download probably failed"
    } else if is_xz(start) || is_bzip2(start) {
        "it is compressed with xz or bzip2; unpack it, or pipe it in, since only gzip and zstd are read directly"
    } else if is_tar(start) || extension == Some("zip") {
        // A zip file is known only by its name, because `.npz` has the same magic number.
        "it is an archive of files; unpack it first"
    } else if start.starts_with(b"FEA1") && extension == Some("feather") {
        "it is in the first version of Feather; load it and save it again, which gives the second"
    } else if start.starts_with(&FASTTEXT_MAGIC.to_le_bytes()) {
        "it is a fastText model; give the .vec file of its vectors"
    } else if start.starts_with(b"SQLite format 3\0") {
        "it is an SQLite database; save the table as CSV, or pass the rows to nearkin.build as dicts"
    } else if matches!(extension, Some("xlsx" | "xls" | "ods")) {
        "it is a spreadsheet; save it as CSV"
    } else if matches!(extension, Some("pkl" | "pickle" | "pt" | "pth")) {
        "it is a Python pickle; load it in Python and pass the array to nearkin.build"
    } else {
        return None;
    };
    Some(advice.to_owned())
}

/// In any case, and after any white space.
fn starts_with_text(start: &[u8], prefix: &str) -> bool {
    let text = start.strip_prefix(BYTE_ORDER_MARK).unwrap_or(start).trim_ascii_start();
    text.get(..prefix.len()).is_some_and(|text| text.eq_ignore_ascii_case(prefix.as_bytes()))
}

fn is_html(start: &[u8]) -> bool {
    starts_with_text(start, "<!doctype html") || starts_with_text(start, "<html")
}

fn is_xz(start: &[u8]) -> bool {
    start.starts_with(b"\xFD7zXZ\0")
}

/// A text could start with `BZh`, so the magic number of the first block must follow the digit for the block size.
fn is_bzip2(start: &[u8]) -> bool {
    start.starts_with(b"BZh") && start.get(4..10) == Some(b"1AY&SY")
}

/// A text could have "mustard" at just that place, but not the zeros that pad the fields before it.
fn is_tar(start: &[u8]) -> bool {
    /// Where POSIX puts the magic number in a tar header.
    const MAGIC_OFFSET: usize = 257;
    start.split_at_checked(MAGIC_OFFSET).is_some_and(|(fields, rest)| rest.starts_with(b"ustar") && fields.contains(&0))
}
