//! The `.fbin` family: the numbers of rows and of columns as `u32`, then the matrix.

use byteorder::{ByteOrder, LittleEndian};

use super::matrix::{self, Shape};
use super::parser::Parser;
use super::scalar::Scalar;
use super::source::Source;
use crate::error::Result;

const HEADER: usize = 8;

pub(super) fn open(mut source: Source, scalar: Scalar) -> Result<Box<dyn Parser>> {
    let mut header = Vec::new();
    source.read_up_to(HEADER, &mut header)?;
    if header.len() < HEADER {
        return Err(source.error("it ends inside its header; was it cut short?"));
    }
    let [rows, columns] = [0, 4].map(|at| u64::from(LittleEndian::read_u32(&header[at..])));
    let write_header = |shape: Shape| [shape.rows, shape.columns].map(|len| (len as u32).to_le_bytes()).concat();
    Ok(Box::new(matrix::open(source, HEADER as u64, Shape { rows, columns, scalar, by_columns: false }, write_header)?))
}
