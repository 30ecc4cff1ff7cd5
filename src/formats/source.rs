//! The bytes of one input, decompressed and, for text, decoded.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek, Write};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;
use tempfile::NamedTempFile;

use super::compressor::Compression;
use super::context::Context;
use super::meter::Meter;
use super::position::Position;
use super::stream::Stream;
use crate::error::{Error, Result};

/// Large enough that system calls cost little beside parsing, and small enough to stay in a core's cache.
const BUFFER_BYTES: usize = 256 << 10;
/// The start of an input, from which its format is told. It holds any magic number and a few lines of text. More would
/// keep the first record of a slow pipe waiting for longer.
const START_BYTES: u64 = 4096;
/// Corpora are often packed with `zstd --long=31`, which is more than a decoder allows unasked.
const ZSTD_WINDOW_LOG: u32 = 31;

type Bytes = Box<dyn Read + Send>;

pub(super) struct Source {
    name: String,
    extension: Option<String>,
    /// Set while the bytes are those of a regular file, from its start.
    file: Option<PathBuf>,
    /// Whether the bytes may be slow to come, as from a pipe.
    is_stream: bool,
    /// What they have been unwrapped from.
    pub compression: Compression,
    bytes: BufReader<Bytes>,
}

impl Source {
    /// Opens a file, and unwraps gzip and zstd. What is read from it is counted by the `meter`.
    pub fn open(path: &Path, meter: &Meter) -> Result<Self> {
        Self::open_as(path, path, meter)?.decompressed()
    }

    /// The bytes at `path`, or of standard input for `-`, as they are. The user knows them as `named`.
    pub fn open_as(path: &Path, named: &Path, meter: &Meter) -> Result<Self> {
        let name = if named == "-" { "standard input".to_owned() } else { named.display().to_string() };
        let file = (path != "-" && path.is_file()).then(|| path.to_owned());
        let mut inner: Bytes = if path == "-" {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path).map_err(Error::io("open", path))?)
        };
        if file.is_none() {
            inner = Box::new(Stream::new(inner, meter.clone()).map_err(Error::io("start a thread to read", path))?);
        }
        let source = Self::new(name, Box::new(Counted { inner, meter: meter.clone() }))?;
        Ok(Self { extension: inner_extension(named), is_stream: file.is_none(), file, ..source })
    }

    pub fn decompressed(mut self) -> Result<Self> {
        let (compression, unwrapped): (_, Bytes) = match self.peek()? {
            // The magic number of gzip, and its only method (RFC 1952).
            [0x1F, 0x8B, 8, ..] => (Compression::Gzip, Box::new(MultiGzDecoder::new(self.bytes))),
            // A zstd frame, or a skippable frame before one (RFC 8878).
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                (Compression::Zstd, zstd_decoder(self.bytes).map_err(|cause| unreadable(&self.name, &cause))?)
            }
            _ => return Ok(self),
        };
        Ok(Self {
            extension: self.extension,
            is_stream: self.is_stream,
            compression,
            ..Self::new(self.name, unwrapped)?
        })
    }

    pub fn new(name: String, mut bytes: Bytes) -> Result<Self> {
        // A pipe may give its bytes one at a time, so the start is gathered for `peek`.
        let mut start = Vec::new();
        bytes.by_ref().take(START_BYTES).read_to_end(&mut start).map_err(|cause| unreadable(&name, &cause))?;
        let whole: Bytes = Box::new(Cursor::new(start).chain(bytes));
        Ok(Self {
            name,
            extension: None,
            file: None,
            is_stream: false,
            compression: Compression::None,
            bytes: BufReader::with_capacity(BUFFER_BYTES, whole),
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn extension(&self) -> Option<&str> {
        self.extension.as_deref()
    }

    /// The regular file that it is the very bytes of, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    pub fn is_stream(&self) -> bool {
        self.is_stream
    }

    /// The size of the input, if it is known without reading it.
    pub fn len(&self) -> Option<u64> {
        Some(self.file.as_ref()?.metadata().ok()?.len())
    }

    /// The next bytes, without consuming them: at the start, the first few thousand. It is empty only at the end.
    pub fn peek(&mut self) -> Result<&[u8]> {
        self.bytes.fill_buf().map_err(|cause| unreadable(&self.name, &cause))
    }

    pub fn consume(&mut self, len: usize) {
        self.bytes.consume(len);
    }

    /// Appends the next `len` bytes to `buffer`, or all that are left if there are fewer.
    pub fn read_up_to(&mut self, len: usize, buffer: &mut Vec<u8>) -> Result<()> {
        let mut wanted = len;
        while wanted > 0 {
            let available = self.peek()?;
            if available.is_empty() {
                break;
            }
            let taken = available.len().min(wanted);
            buffer.extend_from_slice(&available[..taken]);
            self.consume(taken);
            wanted -= taken;
        }
        Ok(())
    }

    /// Whether [`Source::into_text`] would have to change the encoding.
    pub fn is_other_than_utf8(&mut self, context: &Context) -> Result<bool> {
        Ok(self.encoding(context)?.0 != UTF_8)
    }

    /// The same input as UTF-8, with no byte-order mark. Whether it is valid is checked line by line.
    pub fn into_text(mut self, context: &Context) -> Result<Self> {
        // This comes first, because one of the marks of UTF-32 starts like one of UTF-16.
        if let [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] = self.peek()? {
            return Err(self.error("it is UTF-32; save it as UTF-8"));
        }
        let (encoding, mark_len) = self.encoding(context)?;
        self.consume(mark_len);
        if encoding == UTF_8 {
            return Ok(Self { file: None, ..self });
        }
        let decoded = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_sniffing(false).build(self.bytes);
        Self::new(self.name, Box::new(decoded))
    }

    /// With the length of the byte-order mark, which may be 0.
    fn encoding(&mut self, context: &Context) -> Result<(&'static Encoding, usize)> {
        let start = self.peek()?;
        let given = context.encoding.as_deref().map(encoding_named).transpose()?;
        Ok(Encoding::for_bom(start).unwrap_or_else(|| (given.unwrap_or_else(|| unmarked_encoding(start)), 0)))
    }

    /// The rest of the input as a file that allows any order of reading, placed at the next byte.
    /// A stream is first copied to a scratch file. `consumed` is the number of bytes read so far.
    pub fn into_file(mut self, consumed: u64) -> Result<File> {
        let file = match &self.file {
            Some(path) => open_at(path, consumed),
            None => copy_to_scratch(&mut self.bytes),
        };
        file.map_err(|cause| unreadable(&self.name, &cause))
    }

    /// The rest of the input.
    pub fn into_bytes(self) -> impl Read + Send {
        self.bytes
    }

    /// Copies the rest of the input to a scratch file.
    pub fn save(mut self) -> Result<NamedTempFile> {
        let folder = std::env::temp_dir();
        let unwritable = |cause| Error::io("keep a copy of a stream in", &folder)(cause);
        let mut copy = NamedTempFile::new().map_err(unwritable)?;
        loop {
            let available = self.peek()?;
            let len = available.len();
            if len == 0 {
                return Ok(copy);
            }
            copy.write_all(available).map_err(unwritable)?;
            self.consume(len);
        }
    }

    pub fn error(&self, reason: impl Into<String>) -> Error {
        Error::BadInput { place: self.name.clone(), reason: reason.into() }
    }

    pub fn error_at(&self, position: Position, reason: impl Into<String>) -> Error {
        Error::BadInput { place: format!("{}, {position}", self.name), reason: reason.into() }
    }
}

/// In lower case, and without that of a compression: `csv` for `a.CSV.gz`.
pub(super) fn inner_extension(path: &Path) -> Option<String> {
    let extension_of = |path: &Path| Some(path.extension()?.to_string_lossy().to_ascii_lowercase());
    let outer = extension_of(path)?;
    match outer.as_str() {
        "gz" | "gzip" | "zst" | "zstd" => extension_of(&path.with_extension("")),
        _ => Some(outer),
    }
}

fn zstd_decoder(compressed: BufReader<Bytes>) -> io::Result<Bytes> {
    let mut decoder = zstd::Decoder::with_buffer(compressed)?;
    decoder.window_log_max(ZSTD_WINDOW_LOG)?;
    Ok(Box::new(decoder))
}

fn encoding_named(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label(label.as_bytes())
        .ok_or_else(|| Error::BadOption(format!("there is no encoding {label:?}; try windows-1252, or utf-16")))
}

/// In UTF-16, every other byte of ASCII text is zero.
fn unmarked_encoding(start: &[u8]) -> &'static Encoding {
    match start {
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

fn open_at(path: &Path, offset: u64) -> io::Result<File> {
    let mut file = File::open(path)?;
    file.seek(io::SeekFrom::Start(offset))?;
    Ok(file)
}

/// A nameless file with these bytes, placed at its start.
pub(super) fn copy_to_scratch(bytes: &mut impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(bytes, &mut file)?;
    file.rewind()?;
    Ok(file)
}

pub(super) fn unreadable(name: &str, cause: &dyn std::fmt::Display) -> Error {
    Error::BadInput {
        place: name.to_owned(),
        reason: format!("it cannot be read ({cause}); is it cut short or damaged?"),
    }
}

/// Counts bytes before they are decompressed, so that progress can be set against the sizes of the files.
struct Counted {
    inner: Bytes,
    meter: Meter,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.inner.read(buffer)?;
        self.meter.advance(len as u64);
        Ok(len)
    }
}
