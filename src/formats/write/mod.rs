//! Writing some of the inputs' records, unchanged, in the inputs' own format.

pub mod compressor;
mod output;
mod output_folder;
pub mod rewrite;

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use roaring::RoaringTreemap;

use self::compressor::{Compression, Compressor};
use self::output::{Output, parent_of};
use self::output_folder::OutputFolder;
use self::rewrite::Rewriting;
use super::context::Context;
use super::input::source::{Source, inner_extension};
use super::input::stream::Meter;
use super::input::{Input, Opened, dataset};
use super::read::{Framing, folder};
use super::{Format, ReadOptions, Reader};
use crate::error::{Error, Result, ensure_option};
use crate::job::Stage;
use crate::storage::Access;

/// Excel reads a file as UTF-8 only if it starts with this.
const UTF8_MARK: &[u8] = "\u{FEFF}".as_bytes();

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
    /// What is new lets in nobody whom one of these keeps out.
    sources: Vec<Access>,
    /// None of them is a stream.
    inputs: Vec<Input>,
    output: PathBuf,
}

impl ReadOptions {
    /// Prepares to write some records of `inputs` to `output`. It refuses at once inputs that differ in format or
    /// layout, and an output that has no folder to go in. A stream is first saved to a scratch file.
    pub fn extract(&self, inputs: impl IntoIterator<Item: AsRef<Path>>, output: impl AsRef<Path>) -> Result<Extract> {
        let paths: Vec<PathBuf> = inputs.into_iter().map(|path| path.as_ref().to_owned()).collect();
        check_is_outside(&paths, output.as_ref())?;
        let mut inputs = dataset::expand(paths.clone(), self.format)?;
        let meter = Meter::new(&self.context.resources, None);
        for input in &mut inputs {
            input.make_rereadable(&meter).map_err(|error| meter.explain(error))?;
        }

        let shards = inputs.iter().map(|input| &input.path);
        let access =
            paths.iter().chain(shards).filter_map(|path| path.metadata().ok().filter(|it| it.is_file() || it.is_dir()));
        let sources = access.map(|metadata| Access::of(&metadata)).collect();
        let extract = Extract { options: self.clone(), sources, inputs, output: output.as_ref().to_owned() };
        extract.check()?;
        Ok(extract)
    }
}

/// The next run would read the output as input. A path that cannot be resolved is refused later, with its reason.
fn check_is_outside(inputs: &[PathBuf], output: &Path) -> Result<()> {
    let Ok(parent) = parent_of(output).canonicalize() else { return Ok(()) };
    let holder = inputs.iter().find(|input| input.canonicalize().is_ok_and(|input| parent.starts_with(input)));
    holder.map_or(Ok(()), |input| {
        Err(Error::BadOption(format!(
            "the output would lie within the input {}; name a place outside",
            input.display()
        )))
    })
}

/// What several inputs must have in common for one file to hold the records of them all.
#[derive(PartialEq)]
struct Layout {
    format: Format,
    framing: Framing,
}

/// What a file of kept records is written as.
#[derive(Clone, Copy)]
enum Target {
    /// As the output itself, for any number of inputs.
    Alone,
    /// As the like of one input, which may start with a byte-order mark.
    Shard { compression: Compression, has_mark: bool },
}

/// A file of an output folder.
struct Kept {
    name: PathBuf,
    input: Input,
    /// `None` if it keeps all that it holds.
    rows: Option<RoaringTreemap>,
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
    /// The output is a folder if it is one already, which must be empty, or if its name ends in a slash. So it is for
    /// inputs that are folders, unless it is named as a file of their shards' format. Each input file then has a kept
    /// file there, with its own name, format and compression.
    pub fn write(&self, rows: impl IntoIterator<Item = u64>) -> Result<()> {
        let rows = RoaringTreemap::from_sorted_iter(rows)
            .map_err(|_| Error::BadOption("the rows to write must rise; sort them".into()))?;
        // Much time may have passed since the first check.
        self.check()?;
        if self.writes_folder() {
            return self.write_folder(&rows);
        }
        let mut output = Output::create(&self.output, &self.sources).map_err(|cause| self.unwritable(cause))?;
        self.write_file(&self.inputs, &rows, Target::Alone, output.file())?;
        output.finish().map_err(|cause| self.unwritable(cause))
    }

    /// The records have been spoken of when they were read.
    fn context(&self) -> Context {
        self.options.context.for_new_reading().quiet()
    }

    fn write_file(&self, inputs: &[Input], rows: &RoaringTreemap, target: Target, file: &mut File) -> Result<()> {
        let unwritable = |cause| self.unwritable(cause);
        let context = self.context();
        let Some(Layout { format, mut framing }) = layout(inputs, rows.len(), &context)? else { return Ok(()) };
        let Some(rewrite) = format.rewrite() else {
            let compression = match target {
                Target::Alone => Compression::by_name(&self.output),
                Target::Shard { compression, .. } => compression,
            };
            if let Target::Shard { has_mark: true, .. } = target {
                framing.header = [UTF8_MARK, &framing.header].concat();
            }
            // No other file's record follows the last of a shard.
            framing.ends_lines &= matches!(target, Target::Alone);
            return self.copy_raw(inputs, rows, &framing, Compressor::new(file, compression).map_err(unwritable)?);
        };

        let mut sources = inputs.iter().map(|input| self.source_of(input));
        let rewriting = Rewriting::new(&mut sources, rows, &context);
        let Target::Shard { compression: compression @ (Compression::Gzip | Compression::Zstd), .. } = target else {
            return rewrite(rewriting, file);
        };
        let mut plain = tempfile::tempfile().map_err(unwritable)?;
        rewrite(rewriting, &mut plain)?;
        let mut out = Compressor::new(file, compression).map_err(unwritable)?;
        plain.rewind().and_then(|()| io::copy(&mut plain, out.writer())).and_then(|_| out.finish()).map_err(unwritable)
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
        let name = self.output.as_os_str().as_encoded_bytes();
        if self.output.is_dir() || name.ends_with(b"/") || name.ends_with(b"/.") {
            return true;
        }
        let names_file = named_format(&self.output).is_some() || self.output.exists();
        let is_in_folder = |input: &Input| input.is_folder() || (input.shard.is_some() && !names_file);
        !self.inputs.is_empty() && self.inputs.iter().all(is_in_folder)
    }

    fn write_folder(&self, rows: &RoaringTreemap) -> Result<()> {
        let files = self.kept_files(rows)?;
        check_distinct(files.iter().map(|file| &file.name))?;

        let folder = OutputFolder::create(&self.output, &self.sources).map_err(|cause| self.unwritable(cause))?;
        let write = |kept: &Kept| folder.write(&kept.name, &kept.input.path, |file| self.write_kept(kept, file));
        self.options
            .context
            .resources
            .start()?
            .map_until(Stage::new("writing", files.len()), &files, write, || false)?;
        folder.finish().map_err(|cause| self.unwritable(cause))
    }

    fn kept_files(&self, rows: &RoaringTreemap) -> Result<Vec<Kept>> {
        let mut files = Vec::new();
        let mut wanted = rows.iter().peekable();
        let mut start = 0;
        for input in &self.inputs {
            if input.is_folder() {
                for path in folder::files(&input.path) {
                    let path = path?;
                    if wanted.next_if_eq(&start).is_some() {
                        let name = path.strip_prefix(&input.path).unwrap_or(&path).to_owned();
                        files.push(Kept { name, input: Input::new(path, None, None), rows: None });
                    }
                    start += 1;
                }
                continue;
            }

            let len = input.rows.get().map_or_else(|| count_rows(input, &self.context()), |&rows| Ok(rows))?;
            let own: RoaringTreemap =
                std::iter::from_fn(|| wanted.next_if(|&row| row < start + len)).map(|row| row - start).collect();
            // Kept records are written as UTF-8, and the files of one folder must not differ in that.
            let is_copied = own.len() == len && !self.source_of(input)?.is_other_than_utf8(&self.context())?;
            files.push(Kept { name: name_in_folder(input)?, input: input.clone(), rows: (!is_copied).then_some(own) });
            start += len;
        }
        if wanted.peek().is_some() { Err(input_has_shrunk()) } else { Ok(files) }
    }

    fn write_kept(&self, Kept { input, rows, .. }: &Kept, file: &mut File) -> Result<()> {
        let Some(rows) = rows else {
            let copied = io::copy(&mut input.bytes(&Meter::default())?.bytes, file);
            return copied.map(drop).map_err(Error::io("copy", &input.path));
        };
        let mut source = self.source_of(input)?;
        let target = Target::Shard { compression: source.compression, has_mark: source.peek()?.starts_with(UTF8_MARK) };
        self.write_file(std::slice::from_ref(input), rows, target, file)
    }

    fn source_of(&self, input: &Input) -> Result<Source> {
        Ok(input.source(&self.context(), &Meter::default())?.0)
    }

    /// Refuses an output that could not be written, or whose name would mislead.
    fn check(&self) -> Result<()> {
        let output = &self.output;
        ensure_option!(output != "-", "the kept records cannot go to standard output; name a file to write");
        // The folder need not be one that can be listed.
        let parent = parent_of(output);
        parent.join(".").metadata().map_err(Error::io("write in", parent))?;

        if self.writes_folder() {
            let files = self.inputs.iter().filter(|input| !input.is_folder());
            check_distinct(&files.map(name_in_folder).collect::<Result<Vec<_>>>()?)?;
            return OutputFolder::check(output);
        }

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
    input.clone().open(context, &Meter::default())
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

/// What an input that is a file is called in an output folder.
fn name_in_folder(input: &Input) -> Result<PathBuf> {
    ensure_option!(
        input.path != Path::new("-"),
        "standard input has no name to be given in a folder; name a file to write"
    );
    Ok(input
        .shard
        .as_ref()
        .map_or_else(|| input.path.file_name().unwrap_or_default().into(), |shard| shard.name.clone()))
}

fn check_distinct<'a>(names: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let mut seen = HashSet::new();
    for name in names {
        ensure_option!(
            seen.insert(name),
            "two of the inputs have {}, so no one folder can hold both; give a folder that holds them as the input",
            name.display()
        );
    }
    Ok(())
}

fn input_has_shrunk() -> Error {
    Error::BadInput { place: "the input".into(), reason: "it has fewer records than when it was first read".into() }
}
