//! The bytes of one input.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use super::parser::{Context, Position};
use crate::error::{Error, Result};

const BUFFER: usize = 256 << 10;
/// Enough to tell a format by.
const PEEK: u64 = 4096;

type Bytes = Box<dyn Read + Send>;

pub(super) struct Source {
    name: String,
    extension: Option<String>,
    /// Set while the bytes are those of a regular file, from its start.
    file: Option<PathBuf>,
    bytes: BufReader<Bytes>,
}

impl Source {
    /// Opens a file, or standard input for `-`. What is read from it is added to `bytes_read`.
    /// gzip and zstd are unwrapped.
    pub fn open(path: &Path, bytes_read: &Arc<AtomicU64>) -> Result<Self> {
        let (name, bytes): (_, Bytes) = if path == Path::new("-") {
            ("standard input".to_owned(), Box::new(io::stdin()))
        } else {
            (path.display().to_string(), Box::new(File::open(path).map_err(Error::io("open", path))?))
        };
        let mut source = Self::new(name, Box::new(Counted(bytes, bytes_read.clone())))?;
        let extension = |path: &Path| Some(path.extension()?.to_string_lossy().to_ascii_lowercase());
        let is_wrapper = matches!(extension(path).as_deref(), Some("gz" | "gzip" | "zst" | "zstd"));
        let extension = if is_wrapper { extension(&path.with_extension("")) } else { extension(path) };
        let unwrapped: Bytes = match source.peek()? {
            [0x1F, 0x8B, 8, ..] => Box::new(MultiGzDecoder::new(source.bytes)),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                // Corpora are often packed with `--long=31`, which is more than a decoder allows unasked.
                let decoder = zstd::Decoder::with_buffer(source.bytes)
                    .and_then(|mut decoder| decoder.window_log_max(31).map(|()| decoder));
                Box::new(decoder.map_err(|cause| unreadable(&source.name, &cause))?)
            }
            _ => return Ok(Self { extension, file: path.is_file().then(|| path.to_owned()), ..source }),
        };
        Ok(Self { extension, ..Self::new(source.name, unwrapped)? })
    }

    pub fn new(name: String, mut bytes: Bytes) -> Result<Self> {
        // A pipe may give its bytes one at a time, so the start is gathered for `peek`.
        let mut start = Vec::new();
        bytes.by_ref().take(PEEK).read_to_end(&mut start).map_err(|cause| unreadable(&name, &cause))?;
        let bytes = BufReader::with_capacity(BUFFER, Box::new(Cursor::new(start).chain(bytes)) as Bytes);
        Ok(Self { name, extension: None, file: None, bytes })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn extension(&self) -> Option<&str> {
        self.extension.as_deref()
    }

    /// The size of the input, if it is known without reading it.
    pub fn len(&self) -> Option<u64> {
        Some(self.file.as_ref()?.metadata().ok()?.len())
    }

    /// The next bytes, without consuming them: at the start, the first few thousand.
    pub fn peek(&mut self) -> Result<&[u8]> {
        self.bytes.fill_buf().map_err(|cause| unreadable(&self.name, &cause))
    }

    pub fn consume(&mut self, len: usize) {
        self.bytes.consume(len);
    }

    /// Appends the next `len` bytes to `buffer`, or all that are left if there are fewer.
    pub fn read_up_to(&mut self, len: usize, buffer: &mut Vec<u8>) -> Result<()> {
        let len = buffer.len() + len;
        while buffer.len() < len && !self.peek()?.is_empty() {
            let taken = self.bytes.buffer().len().min(len - buffer.len());
            buffer.extend_from_slice(&self.bytes.buffer()[..taken]);
            self.consume(taken);
        }
        Ok(())
    }

    /// The same input as UTF-8, with no byte-order mark. Whether it is valid is checked line by line.
    pub fn into_text(mut self, context: &Context) -> Result<Self> {
        let unknown = |label| Error::BadOption(format!("there is no encoding {label:?}; try windows-1252, or utf-16"));
        let given =
            context.encoding.as_ref().map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label)));
        let start = self.peek()?;
        let (encoding, mark) = match (Encoding::for_bom(start), given.transpose()?, start) {
            (_, _, [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..]) => {
                return Err(self.error("it is UTF-32; save it as UTF-8"));
            }
            (Some(marked), _, _) => marked,
            (None, Some(given), _) => (given, 0),
            (None, None, [1..=127, 0, 1..=127, 0, ..]) => (UTF_16LE, 0),
            (None, None, [0, 1..=127, 0, 1..=127, ..]) => (UTF_16BE, 0),
            _ => (UTF_8, 0),
        };
        self.consume(mark);
        if encoding == UTF_8 {
            return Ok(Self { file: None, ..self });
        }
        let decoded = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_sniffing(false).build(self.bytes);
        Self::new(self.name, Box::new(decoded))
    }

    /// The rest of the input as a file that allows any order of reading, placed at the next byte.
    /// A stream is first copied to a scratch file. `consumed` is the number of bytes read so far.
    pub fn into_file(mut self, consumed: u64) -> Result<File> {
        let mut open = || match &self.file {
            Some(path) => File::open(path).and_then(|mut file| file.seek(io::SeekFrom::Start(consumed)).map(|_| file)),
            None => {
                let mut file = tempfile::tempfile()?;
                io::copy(&mut self.bytes, &mut file)?;
                file.rewind().map(|()| file)
            }
        };
        open().map_err(|cause| unreadable(&self.name, &cause))
    }

    pub fn error(&self, reason: impl Into<String>) -> Error {
        Error::BadInput { place: self.name.clone(), reason: reason.into() }
    }

    pub fn error_at(&self, position: Position, reason: impl Into<String>) -> Error {
        Error::BadInput { place: format!("{}, {position}", self.name), reason: reason.into() }
    }
}

pub(super) fn unreadable(name: &str, cause: &dyn std::fmt::Display) -> Error {
    Error::BadInput {
        place: name.to_owned(),
        reason: format!("it cannot be read ({cause}); is it cut short or damaged?"),
    }
}

struct Counted(Bytes, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&len| _ = self.1.fetch_add(len as u64, Relaxed))
    }
}
