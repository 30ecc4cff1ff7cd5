//! Writing some of the inputs' records, unchanged, in the inputs' own format.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use roaring::RoaringTreemap;
use tempfile::NamedTempFile;

use super::compressor::Compressor;
use super::format::Rewrite;
use super::inputs::{Inputs, Opened};
use super::parser::Framing;
use super::source::Source;
use super::{Format, ReadOptions, Reader, folder};
use crate::error::{Error, Result, ensure_option};

/// The mode of any new file, before the umask. A scratch file would otherwise be private to its owner.
const OUTPUT_MODE: u32 = 0o666;

/// Some inputs that are read twice: once for their records, and once to write some of those out as they were.
///
/// ```
/// use nearkin::formats::ReadOptions;
/// # let folder = tempfile::tempdir().unwrap();
/// # let input = folder.path().join("words.txt");
/// # let output = folder.path().join("kept.txt");
///
/// std::fs::write(&input, "one\ntwo\nthree\n").unwrap();
/// let extract = ReadOptions::new().extract([&input], &output)?;
/// assert_eq!(extract.read().count(), 3);
/// extract.write([0, 2])?;
/// assert_eq!(std::fs::read_to_string(&output).unwrap(), "one\nthree\n");
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Debug)]
pub struct Extract {
    options: ReadOptions,
    inputs: Vec<PathBuf>,
    output: PathBuf,
    /// Stand-ins for the inputs that can be read only once.
    _copies: Vec<NamedTempFile>,
}

impl ReadOptions {
    /// Prepares to write some records of `inputs` to `output`. It refuses at once inputs that differ in format or
    /// layout, and an output that has no folder to go in. A stream is first saved to a scratch file.
    pub fn extract(&self, inputs: impl IntoIterator<Item: AsRef<Path>>, output: impl AsRef<Path>) -> Result<Extract> {
        let mut inputs: Vec<PathBuf> = inputs.into_iter().map(|path| path.as_ref().to_owned()).collect();
        let mut copies = Vec::new();
        for input in &mut inputs {
            if is_stream(input) {
                let copy = save_stream(input).map_err(Error::io("keep a copy of", input))?;
                *input = copy.path().to_owned();
                copies.push(copy);
            }
        }

        let extract = Extract { options: self.clone(), inputs, output: output.as_ref().to_owned(), _copies: copies };
        extract.check()?;
        Ok(extract)
    }
}

/// What several inputs must have in common for one file to hold the records of them all.
#[derive(Default, PartialEq)]
struct Layout {
    /// `None` for a folder.
    format: Option<Format>,
    framing: Framing,
}

impl Extract {
    /// The records of the inputs.
    pub fn read(&self) -> Reader {
        self.options.read(&self.inputs)
    }

    /// Writes the records at `rows`, which rise as [`Reader::rows`] counts, from 0. The output appears only when
    /// whole, and may be one of the inputs. The files of a folder are copied into a new folder. A name that ends in
    /// `.gz` or `.zst` gets that compression.
    pub fn write(&self, rows: impl IntoIterator<Item = u64>) -> Result<()> {
        let rows = RoaringTreemap::from_sorted_iter(rows)
            .map_err(|_| Error::BadOption("the rows to write must rise; sort them".into()))?;
        // Much time may have passed since the first check.
        self.check()?;
        if self.copies_folders() {
            return copy_files(&self.inputs, &rows, &self.output);
        }

        let layout = self.layout(rows.len())?;
        let mut scratch = tempfile::Builder::new()
            .permissions(Permissions::from_mode(OUTPUT_MODE))
            .tempfile_in(parent_of(&self.output))
            .map_err(|cause| self.unwritable(cause))?;
        match layout.format.and_then(Format::rewrite) {
            Some(rewrite) => self.rewrite(rewrite, &rows, scratch.as_file_mut())?,
            None => self.copy_raw(&rows, &layout.framing, scratch.as_file_mut())?,
        }

        // Without a sync, a power cut could leave an empty file in place of an input.
        if self.output.exists() {
            scratch.as_file().sync_data().map_err(|cause| self.unwritable(cause))?;
        }
        scratch.persist(&self.output).map_err(|failure| self.unwritable(failure.error))?;
        Ok(())
    }

    fn rewrite(&self, rewrite: Rewrite, rows: &RoaringTreemap, file: &mut File) -> Result<()> {
        let bytes_read = Arc::default();
        let sources = self.inputs.iter().map(|input| Source::open(input, &bytes_read)).collect::<Result<_>>()?;
        let mut next_row = 0;
        let mut keeps_next = || {
            let is_kept = rows.contains(next_row);
            next_row += 1;
            is_kept
        };
        rewrite(sources, &mut keeps_next, file)
    }

    /// Copies the bytes of each record, which is found but not parsed.
    fn copy_raw(&self, rows: &RoaringTreemap, framing: &Framing, file: &mut File) -> Result<()> {
        let unwritable = |cause| self.unwritable(cause);
        let mut inputs = Inputs::new(self.inputs.clone(), self.options.format, self.options.context.clone());
        let mut out = Compressor::new(file, &self.output).map_err(unwritable)?;
        out.writer().write_all(&framing.header).map_err(unwritable)?;

        let mut next_row = 0;
        for row in rows {
            for _ in next_row..row {
                inputs.advance()?;
            }
            let input = inputs.advance()?.ok_or_else(input_has_shrunk)?;
            let is_first = next_row == 0;
            framing.write(input.parser.raw(), is_first, out.writer()).map_err(unwritable)?;
            next_row = row + 1;
        }

        out.writer().write_all(framing.footer).map_err(unwritable)?;
        out.finish().map_err(unwritable)
    }

    fn copies_folders(&self) -> bool {
        self.inputs.iter().all(|input| input.is_dir())
    }

    /// Refuses an output that could not be written, or whose name would mislead.
    fn check(&self) -> Result<()> {
        let output = &self.output;
        ensure_option!(output != "-", "the kept records cannot go to standard output; name a file to write");
        let parent = parent_of(output);
        parent.read_dir().map_err(Error::io("write in", parent))?;

        if self.copies_folders() {
            if output.exists() {
                let reason = "exists; the files that are kept need a new folder";
                return Err(Error::Occupied { path: output.clone(), reason });
            }
            return Ok(());
        }

        ensure_option!(!output.is_dir(), "{} is a folder; name a file to write", output.display());
        let named = output.extension().and_then(|extension| extension.to_str()?.parse::<Format>().ok());
        if let Some(format) = self.layout(0)?.format
            && let Some(named) = named
        {
            // An input may be misnamed itself, and the output may then be named likewise.
            let is_named_like_an_input = self.inputs.iter().any(|input| input.extension() == output.extension());
            ensure_option!(
                format == named || is_named_like_an_input,
                "the kept records stay {format}, but {} is named as {named}; rename it",
                output.display()
            );
        }
        Ok(())
    }

    /// The layout of an output of so many rows. Inputs that disagree on it are refused.
    fn layout(&self, rows: u64) -> Result<Layout> {
        let Some((first, others)) = self.inputs.split_first() else { return Ok(Layout::default()) };
        let layout = self.layout_of(first, rows)?;
        for input in others {
            ensure_option!(
                self.layout_of(input, rows)? == layout,
                "{} differs in format or columns from the first input, so no one file can hold both",
                input.display()
            );
        }
        Ok(layout)
    }

    fn layout_of(&self, input: &Path, rows: u64) -> Result<Layout> {
        let opened = Opened::new(input, self.options.format, &self.options.context, &Arc::default())?;
        Ok(Layout { format: opened.format, framing: opened.parser.framing(rows) })
    }

    fn unwritable(&self, cause: io::Error) -> Error {
        Error::io("write", &self.output)(cause)
    }
}

/// Whether it can be read only once, as a pipe can.
fn is_stream(path: &Path) -> bool {
    path == "-" || (path.exists() && !path.is_file() && !path.is_dir())
}

fn save_stream(path: &Path) -> io::Result<NamedTempFile> {
    let mut copy = tempfile::Builder::new().prefix("stream").tempfile()?;
    if path == "-" {
        io::copy(&mut io::stdin(), &mut copy)?;
    } else {
        io::copy(&mut File::open(path)?, &mut copy)?;
    }
    Ok(copy)
}

/// The parent of a bare name is the empty path, which cannot be opened.
fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn input_has_shrunk() -> Error {
    Error::BadInput { place: "the input".into(), reason: "it has fewer records than when it was first read".into() }
}

/// Copies the files at `rows` into a scratch folder, which is then renamed to `output`.
fn copy_files(roots: &[PathBuf], rows: &RoaringTreemap, output: &Path) -> Result<()> {
    let scratch = tempfile::tempdir_in(parent_of(output)).map_err(Error::io("write", output))?;
    // The scratch folder deletes itself, so what is renamed is a folder within it.
    let kept = scratch.path().join("kept");
    fs::create_dir(&kept).map_err(Error::io("write", output))?;

    let mut wanted = rows.iter().peekable();
    let mut row = 0;
    for root in roots {
        for file in folder::files(root) {
            let file = file?;
            if wanted.next_if_eq(&row).is_some() {
                let name = file.strip_prefix(root).unwrap_or(&file);
                copy_file(&file, &kept.join(name))?;
            }
            row += 1;
        }
    }
    if wanted.peek().is_some() {
        return Err(input_has_shrunk());
    }
    fs::rename(kept, output).map_err(Error::io("write", output))
}

fn copy_file(file: &Path, target: &Path) -> Result<()> {
    ensure_option!(!target.exists(), "two of the folders have {}, so no one folder can hold both", file.display());
    fs::create_dir_all(parent_of(target)).map_err(Error::io("copy", file))?;
    fs::copy(file, target).map_err(Error::io("copy", file))?;
    Ok(())
}
