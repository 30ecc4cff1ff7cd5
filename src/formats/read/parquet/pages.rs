//! A look at each page's header before the Parquet crate acts on it.
//!
//! That crate takes as much memory as a header claims, and the process ends if there is not that much.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use crate::formats::context::Context;

/// It holds the first five numbers of a header, at six bytes each.
const START_BYTES: usize = 32;
/// About what a decoded dictionary keeps for each value, beside the page itself.
const BYTES_PER_VALUE: usize = 16;

/// A page may outgrow the budget of memory only if the file could hold it, packed so many times over.
const MOST_COMPRESSION: usize = 32;

// In Thrift's compact protocol, a field starts with a byte: how much its id has risen, and then its type.
const TYPE_I32: u8 = 5;
const TYPE_STRUCT: u8 = 12;
// From `PageHeader` in the format's parquet.thrift.
const UNCOMPRESSED_PAGE_SIZE: u8 = 2;
const DICTIONARY_PAGE_HEADER: u8 = 7;

pub struct CheckedPages {
    file: File,
    /// The most that a page may take.
    most_bytes: usize,
}

impl CheckedPages {
    pub fn new(file: File, context: &Context) -> Self {
        let most_bytes = context.resources.budget().max(MOST_COMPRESSION.saturating_mul(Length::len(&file) as usize));
        Self { file, most_bytes }
    }
}

impl Length for CheckedPages {
    fn len(&self) -> u64 {
        Length::len(&self.file)
    }
}

impl ChunkReader for CheckedPages {
    type T = Box<dyn Read>;

    /// The crate also asks for places at which no header starts, but reads nothing there. So a refusal waits for a read.
    fn get_read(&self, start: u64) -> Result<Self::T> {
        let mut header = [0; START_BYTES];
        let len = self.file.read_at(&mut header, start)?;
        match Claim::read(&header[..len]).and_then(|claim| claim.refusal(self.most_bytes)) {
            Some(refusal) => Ok(Box::new(refusal)),
            None => Ok(Box::new(self.file.get_read(start)?)),
        }
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if start.saturating_add(length as u64) > self.len() {
            return Err(ParquetError::EOF("a page runs past the end of the file".into()));
        }
        if !can_allocate(length) {
            return Err(Refusal::TooLarge { bytes: length }.error().into());
        }
        self.file.get_bytes(start, length)
    }
}

fn can_allocate(bytes: usize) -> bool {
    // An allocation that nothing looks at could be optimised away.
    std::hint::black_box(&mut Vec::<u8>::new()).try_reserve_exact(bytes).is_ok()
}

/// What a header says of its page, once that is decompressed.
#[derive(Clone, Copy)]
struct Claim {
    bytes: usize,
    dictionary_values: usize,
}

impl Claim {
    /// `None` if these bytes do not start as a header does.
    fn read(mut header: &[u8]) -> Option<Self> {
        let mut bytes = None;
        let mut field = 0u8;
        loop {
            let start = *header.split_off_first()?;
            field = field.checked_add(start >> 4)?;
            match (field, start & 0xF) {
                (UNCOMPRESSED_PAGE_SIZE, TYPE_I32) => bytes = Some(read_count(&mut header)?),
                (_, TYPE_I32) => _ = read_count(&mut header)?,
                // Its first field is the number of values.
                (DICTIONARY_PAGE_HEADER, TYPE_STRUCT) => {
                    return Some(Self { bytes: bytes?, dictionary_values: read_count(&mut header.get(1..)?)? });
                }
                _ => return Some(Self { bytes: bytes?, dictionary_values: 0 }),
            }
        }
    }

    fn refusal(self, most_bytes: usize) -> Option<Refusal> {
        // Each value takes a byte at least, except that both booleans fit in one, and a value of no width in none.
        if self.dictionary_values > self.bytes + 1 {
            return Some(Refusal::Overfull(self));
        }
        let bytes = self.bytes + BYTES_PER_VALUE * self.dictionary_values;
        (bytes > most_bytes || !can_allocate(bytes)).then_some(Refusal::TooLarge { bytes })
    }
}

/// The size of a zigzag varint of 32 bits. The crate refuses a count that is negative.
fn read_count(bytes: &mut &[u8]) -> Option<usize> {
    let mut zigzag = 0;
    for shift in (0..32).step_by(7) {
        let byte = *bytes.split_off_first()?;
        zigzag |= usize::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(zigzag >> 1);
        }
    }
    None
}

enum Refusal {
    Overfull(Claim),
    TooLarge { bytes: usize },
}

impl Refusal {
    fn error(&self) -> io::Error {
        io::Error::other(match self {
            Self::Overfull(Claim { bytes, dictionary_values }) => {
                format!("it is damaged: one of its pages claims {dictionary_values} values in {bytes} bytes")
            }
            Self::TooLarge { bytes } => {
                format!(
                    "one of its pages needs {} MiB of memory, which cannot be had within the memory option",
                    bytes >> 20
                )
            }
        })
    }
}

impl Read for Refusal {
    fn read(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
        Err(self.error())
    }
}
