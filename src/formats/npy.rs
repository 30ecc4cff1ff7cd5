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
const REMEDY: &str = "save a matrix of numbers, as with astype(\"float32\")";

pub(super) fn open(mut source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let Header { scalar, axes, by_columns, len, repeats } = Header::read(&mut source)?;
    let (rows, columns) = match *axes {
        _ if scalar.is_character() => {
            return Err(source.error(format!("its type is {}; {REMEDY}", scalar.descr(repeats))));
        }
        [] => return Err(source.error("it holds a single number; save a matrix with an item in each row")),
        [columns] => (u64::from(columns > 0), columns),
        [rows, columns] => (rows, columns),
        [rows, ref others @ ..] => {
            context.tell_once(&format!("{}: each {others:?} block is read as one item", source.name()));
            (rows, others.iter().fold(1, |product: u64, &len| product.saturating_mul(len)))
        }
    };
    let write_header = |shape: Shape| Header::new(shape.scalar, vec![shape.rows, shape.columns]).to_bytes();
    Ok(Box::new(matrix::open(source, len, Shape { rows, columns, scalar, by_columns }, write_header)?))
}

pub(super) struct Header {
    pub scalar: Scalar,
    /// The scalars in one value: more than one only in a string.
    pub repeats: u64,
    pub axes: Vec<u64>,
    pub by_columns: bool,
    /// Its length in the file that it was read from.
    pub len: u64,
}

impl Header {
    pub fn new(scalar: Scalar, axes: Vec<u64>) -> Self {
        Self { scalar, repeats: 1, axes, by_columns: false, len: 0 }
    }

    pub fn read(source: &mut Source) -> Result<Self> {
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
            return Err(source.error(format!("its header is not that of a plain array of a real size; {REMEDY}")));
        }
        let header = NpyHeader::from_reader(&bytes[..])
            .map_err(|cause| source.error(format!("its header is malformed: {cause}")))?;
        let unsuitable = || source.error(format!("its type is {}; {REMEDY}", header.dtype().descr()));
        let (scalar, repeats) = scalar_of(&header.dtype()).ok_or_else(unsuitable)?;
        let (axes, by_columns) = (header.shape().to_vec(), header.order() == Order::Fortran);
        if by_columns && axes.len() + usize::from(scalar.is_character()) > 2 {
            return Err(source.error("it has more than two axes, in Fortran order; reshape it to two"));
        }
        Ok(Self { scalar, repeats, axes, by_columns, len: len as u64 })
    }

    /// For an array that is stored by rows.
    pub fn to_bytes(&self) -> Vec<u8> {
        let axes = self.axes.iter().map(u64::to_string).collect::<Vec<_>>().join(", ")
            + if self.axes.len() == 1 { "," } else { "" };
        let text =
            format!("{{'descr': '{}', 'fortran_order': False, 'shape': ({axes}), }}", self.scalar.descr(self.repeats));
        let width = (text.len() + 11).next_multiple_of(128) - 11;
        [MAGIC, &[1, 0], &(width as u16 + 1).to_le_bytes(), format!("{text:width$}\n").as_bytes()].concat()
    }
}

/// The header's parser backtracks on nesting and multiplies the shape unchecked, so both are bounded first.
fn is_plain(header: &[u8]) -> bool {
    let shape = header.split(|&byte| byte == b'(').nth(1).and_then(|rest| rest.split(|&byte| byte == b')').next());
    let length = |digits: &[u8]| String::from_utf8_lossy(digits).trim().parse::<f64>().ok();
    let lengths =
        shape.unwrap_or_default().split(|&byte| byte == b',').filter(|digits| !digits.trim_ascii().is_empty());
    let size: Option<f64> = lengths.map(|digits| Some(length(digits)?.abs().max(1.0))).product();
    let count = |bracket: u8| header.iter().filter(|&&byte| byte == bracket).count();
    [count(b'{'), count(b'('), count(b'[')] == [1, 1, 0] && size.is_some_and(|size| size < 1e18)
}

fn scalar_of(dtype: &DType) -> Option<(Scalar, u64)> {
    let DType::Plain(plain) = dtype else { return None };
    let (class, size, repeats) = match (plain.type_char(), plain.size_field()) {
        (TypeChar::Bool, size) => (Class::Bool, size, 1),
        (TypeChar::Int, size) => (Class::Signed, size, 1),
        (TypeChar::Uint, size) => (Class::Unsigned, size, 1),
        (TypeChar::Float, size) => (Class::Float, size, 1),
        (TypeChar::ByteStr, len) => (Class::Character, 1, len),
        (TypeChar::UnicodeStr, len) => (Class::Character, 4, len),
        _ => return None,
    };
    Some((Scalar::new(class, size as usize, plain.endianness() == Endianness::Big)?, repeats))
}
