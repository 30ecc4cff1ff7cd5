//! Writing some of the inputs' records, unchanged, in the inputs' own format.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use roaring::RoaringTreemap;

use super::compressor::Compressor;
use super::context::Context;
use super::input::{Input, Opened};
use super::output::{Output, parent_of};
use super::parser::Framing;
use super::rewrite::Rewriting;
use super::source::inner_extension;
use super::{Format, ReadOptions, Reader, dataset, folder};
use crate::error::{Error, Result, ensure_option};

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
    /// None of them is a stream.
    inputs: Vec<Input>,
    output: PathBuf,
}

impl ReadOptions {
    /// Prepares to write some records of `inputs` to `output`. It refuses at once inputs that differ in format or
    /// layout, and an output that has no folder to go in. A stream is first saved to a scratch file.
    pub fn extract(&self, inputs: impl IntoIterator<Item: AsRef<Path>>, output: impl AsRef<Path>) -> Result<Extract> {
        let paths = inputs.into_iter().map(|path| path.as_ref().to_owned()).collect();
        let mut inputs = dataset::expand(paths, self.format)?;
        for input in &mut inputs {
            input.make_rereadable()?;
        }

        let extract = Extract { options: self.clone(), inputs, output: output.as_ref().to_owned() };
        extract.check()?;
        Ok(extract)
    }
}

/// What several inputs must have in common for one file to hold the records of them all.
#[derive(PartialEq)]
struct Layout {
    format: Format,
    framing: Framing,
}

impl Extract {
    /// The records of the inputs.
    pub fn read(&self) -> Reader {
        self.options.read_inputs(self.inputs.clone())
    }

    /// Writes the records at `rows`, which rise as [`Reader::rows`] counts, from 0. The output appears only when
    /// whole, and may be one of the inputs. If it exists it keeps its mode and its links, and it may be a pipe. A name
    /// that ends in `.gz` or `.zst` gets that compression.
    ///
    /// The files of a folder are copied into a new folder. So are the shards of a data set, each with its kept records,
    /// unless the output is named as a file of their format.
    pub fn write(&self, rows: impl IntoIterator<Item = u64>) -> Result<()> {
        let rows = RoaringTreemap::from_sorted_iter(rows)
            .map_err(|_| Error::BadOption("the rows to write must rise; sort them".into()))?;
        // Much time may have passed since the first check.
        self.check()?;
        if self.writes_folder() {
            return self.write_folder(&rows);
        }
        let mut output = Output::create(&self.output).map_err(|cause| self.unwritable(cause))?;
        self.write_file(&self.inputs, &rows, &self.output, output.file())?;
        output.finish().map_err(|cause| self.unwritable(cause))
    }

    /// The records have been spoken of when they were read.
    fn context(&self) -> Context {
        self.options.context.for_new_reading().quiet()
    }

    /// `name` is the one that `file` will have in the end.
    fn write_file(&self, inputs: &[Input], rows: &RoaringTreemap, name: &Path, file: &mut File) -> Result<()> {
        let context = self.context();
        let Some(layout) = layout(inputs, rows.len(), &context)? else { return Ok(()) };
        let Some(rewrite) = layout.format.rewrite() else {
            let out = Compressor::new(file, name).map_err(|cause| self.unwritable(cause))?;
            return self.copy_raw(inputs, rows, &layout.framing, out);
        };
        let mut sources = inputs.iter().map(|input| Ok(input.source(&context, &Arc::default())?.0));
        rewrite(Rewriting::new(&mut sources, rows, &context), file)
    }

    /// Copies the bytes of each record, which is found but not parsed.
    fn copy_raw(&self, inputs: &[Input], rows: &RoaringTreemap, framing: &Framing, mut out: Compressor) -> Result<()> {
        let unwritable = |cause| self.unwritable(cause);
        let context = self.context();
        out.writer().write_all(&framing.header).map_err(unwritable)?;

        let first = rows.min();
        let mut wanted = rows.iter().peekable();
        let mut row = 0;
        for input in inputs {
            let mut parser = open(input, &context)?.parser;
            while wanted.peek().is_some() && parser.advance()? {
                if wanted.next_if_eq(&row).is_some() {
                    framing.write(parser.raw(), first == Some(row), out.writer()).map_err(unwritable)?;
                }
                row += 1;
            }
        }
        if wanted.peek().is_some() {
            return Err(input_has_shrunk());
        }

        out.writer().write_all(framing.footer).map_err(unwritable)?;
        out.finish().map_err(unwritable)
    }

    fn writes_folder(&self) -> bool {
        let names_file = named_format(&self.output).is_some() || (self.output.exists() && !self.output.is_dir());
        let is_in_folder = |input: &Input| input.is_folder() || (input.shard.is_some() && !names_file);
        !self.inputs.is_empty() && self.inputs.iter().all(is_in_folder)
    }

    /// Fills a scratch folder, which is then renamed to the output.
    fn write_folder(&self, rows: &RoaringTreemap) -> Result<()> {
        let unwritable = |cause| self.unwritable(cause);
        let scratch = tempfile::tempdir_in(parent_of(&self.output)).map_err(unwritable)?;
        // The scratch folder deletes itself, so what is renamed is a folder within it.
        let kept = scratch.path().join("kept");
        fs::create_dir(&kept).map_err(unwritable)?;

        let context = self.context();
        let mut wanted = rows.iter().peekable();
        let mut start = 0;
        for input in &self.inputs {
            let Some(shard) = &input.shard else {
                for file in folder::files(&input.path) {
                    let file = file?;
                    if wanted.next_if_eq(&start).is_some() {
                        let target = new_path(&kept, file.strip_prefix(&input.path).unwrap_or(&file))?;
                        fs::copy(&file, target).map_err(Error::io("copy", &file))?;
                    }
                    start += 1;
                }
                continue;
            };

            let end = start + count_rows(input, &context)?;
            let own: RoaringTreemap =
                std::iter::from_fn(|| wanted.next_if(|&row| row < end)).map(|row| row - start).collect();
            let mut file = File::create(new_path(&kept, &shard.name)?).map_err(unwritable)?;
            self.write_file(std::slice::from_ref(input), &own, &shard.name, &mut file)?;
            start = end;
        }
        if wanted.peek().is_some() {
            return Err(input_has_shrunk());
        }
        fs::rename(kept, &self.output).map_err(unwritable)
    }

    /// Refuses an output that could not be written, or whose name would mislead.
    fn check(&self) -> Result<()> {
        let output = &self.output;
        ensure_option!(output != "-", "the kept records cannot go to standard output; name a file to write");
        // The folder need not be one that can be listed.
        let parent = parent_of(output);
        parent.join(".").metadata().map_err(Error::io("write in", parent))?;

        if self.writes_folder() {
            if output.exists() {
                let reason = "exists; the files that are kept need a new folder";
                return Err(Error::Occupied { path: output.clone(), reason });
            }
            return Ok(());
        }

        ensure_option!(!output.is_dir(), "{} is a folder; name a file to write", output.display());
        ensure_option!(
            self.inputs.iter().all(|input| input.partitions().is_empty()),
            "one file would lose the fields that are in the names of the input's folders; name a new folder to write"
        );
        if let Some(Layout { format, .. }) = layout(&self.inputs, 0, &self.context())?
            && let Some(named) = named_format(output)
        {
            // An input may be misnamed itself, and the output may then be named likewise.
            let is_named_like_an_input = self.inputs.iter().any(|input| named_format(&input.path) == Some(named));
            ensure_option!(
                format == named || is_named_like_an_input,
                "the kept records stay {format}, but {} is named as {named}; rename it",
                output.display()
            );
        }
        Ok(())
    }

    fn unwritable(&self, cause: io::Error) -> Error {
        Error::io("write", &self.output)(cause)
    }
}

fn open(input: &Input, context: &Context) -> Result<Opened> {
    input.clone().open(context, &Arc::default())
}

fn named_format(path: &Path) -> Option<Format> {
    inner_extension(path)?.parse().ok()
}

/// The layout of an output of so many rows; `None` if there are no inputs. Inputs that disagree on it are refused.
fn layout(inputs: &[Input], rows: u64, context: &Context) -> Result<Option<Layout>> {
    let mut shared = None;
    for input in inputs {
        let Opened { format, parser, .. } = open(input, context)?;
        let own = Layout { format, framing: parser.framing(rows) };
        ensure_option!(
            shared.as_ref().is_none_or(|shared| *shared == own),
            "{} differs in format or columns from the first input, so no one file can hold both",
            input.path.display()
        );
        shared = Some(own);
    }
    Ok(shared)
}

fn count_rows(input: &Input, context: &Context) -> Result<u64> {
    let mut parser = open(input, context)?.parser;
    let mut rows = 0;
    while parser.advance()? {
        rows += 1;
    }
    Ok(rows)
}

/// The path for a file `name` in `folder`, with the folders between them made.
fn new_path(folder: &Path, name: &Path) -> Result<PathBuf> {
    let path = folder.join(name);
    ensure_option!(!path.exists(), "two of the folders have {}, so no one folder can hold both", name.display());
    fs::create_dir_all(parent_of(&path)).map_err(Error::io("create", parent_of(&path)))?;
    Ok(path)
}

fn input_has_shrunk() -> Error {
    Error::BadInput { place: "the input".into(), reason: "it has fewer records than when it was first read".into() }
}
