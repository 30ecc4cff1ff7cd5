//! The `.fbin` family: the numbers of rows and of columns as `u32`, then the matrix.

use byteorder::{ByteOrder, LittleEndian};

use super::Parser;
use super::matrix::{self, Shape};
use super::scalar::Scalar;
use crate::error::Result;
use crate::formats::input::source::Source;
use crate::limits;

const HEADER_BYTES: usize = 2 * size_of::<u32>();

/// Whether these bytes could be such a header. Those that start gzip or zstd never are: the one has a time where the
/// number of columns would be, and the other would claim too many rows.
pub fn has_plausible_header(start: &[u8]) -> bool {
    let Some(header) = start.get(..HEADER_BYTES) else { return false };
    let rows = LittleEndian::read_u32(&header[..4]) as usize;
    let columns = LittleEndian::read_u32(&header[4..]) as usize;
    rows <= limits::BATCH_RECORDS && (1..=limits::DIMENSION).contains(&columns)
}

pub fn open(mut source: Source, scalar: Scalar) -> Result<Box<dyn Parser>> {
    let mut header = Vec::new();
    source.read_up_to(HEADER_BYTES, &mut header)?;
    if header.len() < HEADER_BYTES {
        return Err(source.error("it ends inside its header; was it cut short?"));
    }

    let rows = LittleEndian::read_u32(&header[..4]).into();
    let columns = LittleEndian::read_u32(&header[4..]).into();
    let shape = Shape { rows, columns, scalar };
    Ok(Box::new(matrix::open(source, HEADER_BYTES as u64, shape, &[], make_header)?))
}

fn make_header(shape: Shape) -> Vec<u8> {
    [(shape.rows as u32).to_le_bytes(), (shape.columns as u32).to_le_bytes()].concat()
}
