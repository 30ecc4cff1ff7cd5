//! Files that are often given by mistake, or that need another tool first.

/// What the input that starts with these bytes is, and what to do, if it is one of them.
pub(super) fn explain(start: &[u8], extension: Option<&str>, name: &str) -> Option<String> {
    let text = start.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(start).trim_ascii_start();
    let starts_like =
        |prefix: &str| text.get(..prefix.len()).is_some_and(|text| text.eq_ignore_ascii_case(prefix.as_bytes()));
    let advice = if start.starts_with(b"\x89HDF\r\n") {
        let load = format!("import h5py, nearkin\nnearkin.build(\"index.nk\", h5py.File({name:?})[\"train\"])");
        return Some(format!(
            "it is an HDF5 file; load it from Python, with the name of your data set for \"train\":\n{load}"
        ));
    } else if starts_like("version https://git-lfs") {
        "it is a Git LFS pointer, not the data; fetch that with git lfs pull"
    } else if (starts_like("<!doctype html") || starts_like("<html")) && extension != Some("txt") {
        "it is an HTML page, not data; the download probably failed"
    } else if start.starts_with(b"\xFD7zXZ\0") || (start.starts_with(b"BZh") && start.get(4..10) == Some(b"1AY&SY")) {
        "it is compressed with xz or bzip2; unpack it, or pipe it in, since only gzip and zstd are read directly"
    } else if start.get(257..262) == Some(b"ustar") && start[..257].contains(&0) || extension == Some("zip") {
        "it is an archive of files; unpack it first"
    } else if matches!(extension, Some("xlsx" | "xls" | "ods")) {
        "it is a spreadsheet; save it as CSV"
    } else if matches!(extension, Some("pkl" | "pickle" | "pt")) {
        "it is a Python pickle; load it in Python and pass the array to nearkin.build"
    } else {
        return None;
    };
    Some(advice.to_owned())
}
