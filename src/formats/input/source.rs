//! The bytes of one input, decompressed and, for text, decoded.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use super::stream::Meter;
use super::stream::Stream;
use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::formats::read::Position;
use crate::formats::write::compressor::Compression;

/// Large enough that system calls cost little beside parsing, and small enough to stay in a core's cache.
const BUFFER_BYTES: usize = 256 << 10;
/// The start of an input, from which its format is told. It holds any magic number and a few lines of text. More would
/// keep the first record of a slow pipe waiting for longer.
const START_BYTES: u64 = 4096;
/// Looking ahead stops after about so many bytes. They are held in memory and parsed several times over, so more would
/// slow the opening of a file with long lines; fewer would judge such a file by a handful of them.
pub const LOOK_AHEAD_BYTES: usize = 4 << 20;

/// Corpora are often packed with `zstd --long=31`, which is more than a decoder allows unasked.
const ZSTD_WINDOW_LOG: u32 = 31;

type Bytes = Box<dyn Read + Send>;

pub struct Source {
    name: String,
    extension: Option<String>,
    /// Set while the bytes are those of a regular file, from its start.
    file: Option<Arc<File>>,
    /// Whether the bytes may be slow to come, as from a pipe.
    is_stream: bool,
    /// What they have been unwrapped from.
    pub compression: Compression,
    pub bytes: BufReader<Bytes>,
}

impl Source {
    /// Opens a file, and unwraps gzip and zstd. What is read from it is counted by the `meter`.
    pub fn open(path: &Path, meter: &Meter) -> Result<Self> {
        Self::open_as(path, None, meter)?.decompressed()
    }

    /// The bytes at `path`, or of standard input for `-`, as they are. A `copy` is read in their place.
    pub fn open_as(path: &Path, copy: Option<Arc<File>>, meter: &Meter) -> Result<Self> {
        let name = if path == "-" { "standard input".to_owned() } else { path.display().to_string() };
        let open = || File::open(path).map_err(Error::io("open", path));
        let file = if copy.is_none() && path != "-" && path.is_file() { Some(Arc::new(open()?)) } else { copy };
        let inner: Bytes = match &file {
            Some(file) => Box::new(Section { file: file.clone(), next: 0, end: u64::MAX }),
            None => {
                let pipe: Bytes = if path == "-" { Box::new(io::stdin()) } else { Box::new(open()?) };
                Box::new(Stream::new(pipe, meter.clone()).map_err(Error::io("start a thread to read", path))?)
            }
        };
        let source = Self::new(name, Box::new(Counted { inner, meter: meter.clone() }))?;
        Ok(Self { extension: inner_extension(path), is_stream: file.is_none(), file, ..source })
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
    pub fn file(&self) -> Option<Arc<File>> {
        self.file.clone()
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

    /// At least so many of the next lines, if they are not too long, without consuming them. None is cut short, unless
    /// it is the first.
    pub fn look_ahead(&mut self, lines: usize) -> Result<Vec<u8>> {
        let mut start = Vec::new();
        let mut found = 0;
        while found <= lines && start.len() < LOOK_AHEAD_BYTES && !self.peek()?.is_empty() {
            let available = self.bytes.buffer();
            found += memchr::memchr2_iter(b'\n', b'\r', available).count().div_ceil(2);
            start.extend_from_slice(available);
            self.consume(available.len());
        }
        let has_more = found > lines || start.len() >= LOOK_AHEAD_BYTES;
        let rest = std::mem::replace(&mut self.bytes, BufReader::with_capacity(0, Box::new(io::empty())));
        self.bytes = BufReader::with_capacity(BUFFER_BYTES, Box::new(Cursor::new(start.clone()).chain(rest)));
        let last_end = memchr::memrchr2(b'\n', b'\r', &start).filter(|_| has_more);
        start.truncate(last_end.map_or(start.len(), |end| end + 1));
        Ok(start)
    }

    /// Whether [`Source::into_text`] would have to change the encoding.
    pub fn is_other_than_utf8(&mut self, context: &Context) -> Result<bool> {
        let marked = Encoding::for_bom(self.peek()?).map(|(encoding, _)| encoding);
        Ok(marked.or(given_encoding(context)?).is_some_and(|encoding| encoding != UTF_8))
    }

    /// The same input as UTF-8, with no byte-order mark. Whether it is valid is checked row by row.
    pub fn into_text(self, context: &Context) -> Result<Self> {
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding(given_encoding(context)?).bom_override(true).strip_bom(true).utf8_passthru(true);
        let mut text = Self::new(self.name, Box::new(decoder.build(self.bytes)))?;
        if text.peek()?.iter().take(4).any(|&byte| byte == 0) {
            return Err(text.error("it has zeros among its letters; if it is UTF-16, say so with the encoding option"));
        }
        Ok(text)
    }

    /// The rest of the input as a file that allows any order of reading, placed at the next byte.
    /// A stream is first copied to a scratch file. `consumed` is the number of bytes read so far.
    pub fn into_file(mut self, consumed: u64) -> Result<File> {
        let file = match &self.file {
            Some(file) => placed_at(file, consumed),
            None => copy_to_scratch(&mut self.bytes),
        };
        file.map_err(|cause| unreadable(&self.name, &cause))
    }

    /// Copies the rest of the input to a file that has no name.
    pub fn save(mut self) -> Result<Arc<File>> {
        let folder = std::env::temp_dir();
        let unwritable = |cause| Error::io("keep a copy of a stream in", &folder)(cause);
        let mut copy = tempfile::tempfile().map_err(unwritable)?;
        loop {
            let available = self.peek()?;
            let len = available.len();
            if len == 0 {
                return Ok(Arc::new(copy));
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
pub fn inner_extension(path: &Path) -> Option<String> {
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

/// `None` for UTF-8, whose faults are then refused and not replaced.
fn given_encoding(context: &Context) -> Result<Option<&'static Encoding>> {
    let Some(label) = &context.encoding else { return Ok(None) };
    let unknown = || Error::BadOption(format!("there is no encoding {label:?}; try windows-1252, or utf-16"));
    Ok(Some(Encoding::for_label(label.as_bytes()).ok_or_else(unknown)?).filter(|&encoding| encoding != UTF_8))
}

fn placed_at(file: &File, offset: u64) -> io::Result<File> {
    let mut file = file.try_clone()?;
    file.seek(io::SeekFrom::Start(offset))?;
    Ok(file)
}

/// A nameless file with these bytes, placed at its start.
pub fn copy_to_scratch(bytes: &mut impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(bytes, &mut file)?;
    file.rewind()?;
    Ok(file)
}

pub fn unreadable(name: &str, cause: &dyn std::fmt::Display) -> Error {
    Error::BadInput { place: name.to_owned(), reason: why_unreadable(cause) }
}

pub fn why_unreadable(cause: impl std::fmt::Display) -> String {
    format!("it cannot be read ({cause}); is it cut short or damaged?")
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

/// A range of a file, which others may be read side by side with.
pub struct Section {
    pub file: Arc<File>,
    pub next: u64,
    pub end: u64,
}

impl Read for Section {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = buffer.len().min((self.end - self.next) as usize);
        let len = self.file.read_at(&mut buffer[..wanted], self.next)?;
        self.next += len as u64;
        Ok(len)
    }
}
