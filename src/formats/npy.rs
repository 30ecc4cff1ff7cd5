//! NumPy's `.npy`: any numeric type, byte order and layout.

use byteorder::{ByteOrder, LittleEndian};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::matrix::{self, Shape};
use super::parser::{Context, Parser};
use super::scalar::{Class, Scalar};
use super::source::Source;
use crate::error::Result;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MOST_HEADER_BYTES: usize = 10_000;

pub(super) fn open(mut source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let (header, header_len) = read_header(&mut source)?;
    let scalar = scalar_of(&header.dtype()).map_err(|reason| source.error(reason))?;
    let by_columns = header.order() == Order::Fortran;
    let (rows, columns) = match *header.shape() {
        [] => return Err(source.error("it holds a single number; save a matrix with an item in each row")),
        [columns] => (u64::from(columns > 0), columns),
        [rows, columns] => (rows, columns),
        [..] if by_columns => {
            return Err(source.error("it has more than two axes, in Fortran order; reshape it to two"));
        }
        [rows, ref others @ ..] => {
            context.tell_once(&format!("{}: each {others:?} block is read as one item", source.name()));
            (rows, others.iter().fold(1, |product: u64, &len| product.saturating_mul(len)))
        }
    };
    matrix::open(source, header_len, Shape { rows, columns, scalar, by_columns }, write_header)
}

fn write_header(Shape { rows, columns, scalar, .. }: Shape) -> Vec<u8> {
    let text = format!("{{'descr': '{}', 'fortran_order': False, 'shape': ({rows}, {columns}), }}", scalar.descr());
    [MAGIC, &[1, 0, 118, 0], format!("{text:117}\n").as_bytes()].concat()
}

/// The header, and its length in the file.
fn read_header(source: &mut Source) -> Result<(NpyHeader, u64)> {
    let len = match source.peek()?.strip_prefix(MAGIC) {
        Some([1, _, len @ ..]) if len.len() >= 2 => 10 + usize::from(LittleEndian::read_u16(len)),
        Some([2 | 3, _, len @ ..]) if len.len() >= 4 => 12 + LittleEndian::read_u32(len) as usize,
        _ => return Err(source.error("it does not start as a .npy file does; is this the right format?")),
    };
    if len > MOST_HEADER_BYTES {
        return Err(source.error(format!("its header claims {len} bytes, over the limit of {MOST_HEADER_BYTES}")));
    }
    let mut bytes = Vec::new();
    source.read_up_to(len, &mut bytes)?;
    if !is_plain(bytes.get(10..).unwrap_or_default()) {
        return Err(source.error("its header is not that of a plain array of a real size; save a matrix of numbers"));
    }
    let header = NpyHeader::from_reader(&bytes[..])
        .map_err(|cause| source.error(format!("its header is malformed: {cause}")))?;
    Ok((header, len as u64))
}

/// The header's parser backtracks on nesting and multiplies the shape unchecked, so both are bounded first.
fn is_plain(header: &[u8]) -> bool {
    let shape = header.split(|&byte| byte == b'(').nth(1).and_then(|rest| rest.split(|&byte| byte == b')').next());
    let length = |digits: &[u8]| String::from_utf8_lossy(digits).trim().parse::<f64>().ok();
    let lengths =
        shape.unwrap_or_default().split(|&byte| byte == b',').filter(|digits| !digits.trim_ascii().is_empty());
    let size: Option<f64> = lengths.map(|digits| Some(length(digits)?.abs().max(1.0))).product();
    header.iter().filter(|byte| b"([{".contains(byte)).count() <= 2 && size.is_some_and(|size| size < 1e18)
}

fn scalar_of(dtype: &DType) -> Result<Scalar, String> {
    let unsuitable = || format!("its type is {}; save a matrix of numbers, as with astype(\"float32\")", dtype.descr());
    let DType::Plain(plain) = dtype else { return Err(unsuitable()) };
    let class = match plain.type_char() {
        TypeChar::Bool => Class::Bool,
        TypeChar::Int => Class::Signed,
        TypeChar::Uint => Class::Unsigned,
        TypeChar::Float => Class::Float,
        _ => return Err(unsuitable()),
    };
    Scalar::new(class, plain.size_field() as usize, plain.endianness() == Endianness::Big).ok_or_else(unsuitable)
}
