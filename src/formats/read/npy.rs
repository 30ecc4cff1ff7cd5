//! NumPy's `.npy`: any numeric type, byte order and layout.

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::Parser;
use super::matrix::{self, Shape};
use super::scalar::{Class, Scalar};
use crate::error::Result;
use crate::formats::context::Context;
use crate::formats::input::source::Source;

pub const MAGIC: &[u8] = b"\x93NUMPY";
/// The magic number, two bytes of version and the header's length come before the header's text.
/// The length is a `u16` in version 1, and a `u32` in versions 2 and 3.
const V1_PREAMBLE_BYTES: usize = MAGIC.len() + 2 + size_of::<u16>();
const V2_PREAMBLE_BYTES: usize = MAGIC.len() + 2 + size_of::<u32>();
/// NumPy's own limit.
pub const MOST_HEADER_BYTES: usize = 10_000;
/// NumPy asks for a multiple of 64. Twice that holds the header of any matrix, however many its rows.
const HEADER_ALIGNMENT: usize = 128;
/// No file holds so many numbers, and a product of axes below this is well within a `u64`.
const MOST_NUMBERS: f64 = 1e18;
const REMEDY: &str = "save a matrix of numbers, as with astype(\"float32\")";

pub fn open(mut source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let header = Header::read(&mut source)?;
    let Header { scalar, ref axes, len, repeats, .. } = header;
    if scalar.is_character() {
        return Err(source.error(format!("its type is {}; {REMEDY}", scalar.descr(repeats))));
    }

    let (rows, columns) = match axes[..] {
        [] => return Err(source.error("it holds a single number; save a matrix with an item in each row")),
        [0] => (0, 0),
        [columns] => (1, columns),
        [rows, columns] => (rows, columns),
        [rows, ref others @ ..] => {
            context.tell_once(&format!("{}: each {others:?} block is read as one item", source.name()));
            (rows, others.iter().copied().fold(1, u64::saturating_mul))
        }
    };
    let shape = Shape { rows, columns, scalar };
    Ok(Box::new(matrix::open(source, len, shape, header.fortran_axes(), make_header)?))
}

fn make_header(shape: Shape) -> Vec<u8> {
    Header::new(shape.scalar, vec![shape.rows, shape.columns]).to_bytes()
}

pub struct Header {
    pub scalar: Scalar,
    /// The scalars in one value: more than one only in a string.
    pub repeats: u64,
    pub axes: Vec<u64>,
    by_columns: bool,
    /// Its length in the file that it was read from.
    pub len: u64,
}

impl Header {
    pub fn new(scalar: Scalar, axes: Vec<u64>) -> Self {
        Self { scalar, repeats: 1, axes, by_columns: false, len: 0 }
    }

    pub fn read(source: &mut Source) -> Result<Self> {
        let Some(len) = claimed_len(source.peek()?) else {
            return Err(source.error("it does not start as a .npy file does; is this the right format?"));
        };
        if len > MOST_HEADER_BYTES {
            return Err(source.error(format!("its header claims {len} bytes, over the limit of {MOST_HEADER_BYTES}")));
        }
        let mut bytes = Vec::new();
        source.read_up_to(len, &mut bytes)?;

        // In later versions this includes the high bytes of the length, which within the limit are zeros.
        let text = bytes.get(V1_PREAMBLE_BYTES..).unwrap_or_default();
        if !is_plain(text) {
            return Err(source.error(format!("its header is not that of a plain array of a real size; {REMEDY}")));
        }
        let header = NpyHeader::from_reader(&bytes[..])
            .map_err(|cause| source.error(format!("its header is malformed: {cause}")))?;
        let Some((scalar, repeats)) = scalar_of(&header.dtype()) else {
            return Err(source.error(format!("its type is {}; {REMEDY}", header.dtype().descr())));
        };

        let axes = header.shape().to_vec();
        let by_columns = header.order() == Order::Fortran;
        // The characters of a string are in effect one more axis.
        if by_columns && scalar.is_character() && axes.len() > 1 {
            return Err(source.error("it is a matrix of strings in Fortran order; save each column apart"));
        }
        Ok(Self { scalar, repeats, axes, by_columns, len: len as u64 })
    }

    /// The axes of a row, if it is stored in Fortran order.
    pub fn fortran_axes(&self) -> &[u64] {
        self.axes.get(1..).filter(|_| self.by_columns).unwrap_or_default()
    }

    /// In version 1, for an array that is stored by rows.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut shape = self.axes.iter().map(u64::to_string).collect::<Vec<_>>().join(", ");
        if self.axes.len() == 1 {
            // Python writes a tuple of one as `(5,)`.
            shape.push(',');
        }
        let descr = self.scalar.descr(self.repeats);
        let dict = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}");

        // The text is padded with spaces, and ends with a newline.
        let text_len = (V1_PREAMBLE_BYTES + dict.len() + 1).next_multiple_of(HEADER_ALIGNMENT) - V1_PREAMBLE_BYTES;
        let text = format!("{dict:width$}\n", width = text_len - 1);
        let version = [1, 0];
        [MAGIC, &version, &(text_len as u16).to_le_bytes(), text.as_bytes()].concat()
    }
}

/// The length of the header, with its preamble, of a `.npy` file that starts so.
fn claimed_len(start: &[u8]) -> Option<usize> {
    match start.strip_prefix(MAGIC)? {
        [1, _minor, len @ ..] => Some(V1_PREAMBLE_BYTES + usize::from(u16::from_le_bytes(*len.first_chunk()?))),
        [2 | 3, _minor, len @ ..] => Some(V2_PREAMBLE_BYTES + u32::from_le_bytes(*len.first_chunk()?) as usize),
        _ => None,
    }
}

/// The first axis in the header of a file that starts so, whatever the type of its values.
pub fn claimed_rows(start: &[u8]) -> Option<u64> {
    let header = start.get(..claimed_len(start)?)?;
    let shape = &header[memchr::memmem::rfind(header, b"shape")?..];
    let first_axis = shape.split(|&byte| byte == b'(').nth(1)?.split(|&byte| byte == b',').next()?;
    str::from_utf8(first_axis).ok()?.trim().parse().ok()
}

/// The header's parser backtracks on nesting and multiplies the shape unchecked, so both are bounded first.
fn is_plain(text: &[u8]) -> bool {
    let count = |bracket: u8| text.iter().filter(|&&byte| byte == bracket).count();
    // One dict, with one tuple for the shape, and no list for a structured type.
    let is_unnested = count(b'{') == 1 && count(b'(') == 1 && count(b'[') == 0;
    is_unnested && size_bound(text).is_some_and(|size| size < MOST_NUMBERS)
}

/// A bound on any product of the axes in a header's first tuple; `None` if they are not all numbers.
fn size_bound(text: &[u8]) -> Option<f64> {
    let after_bracket = text.split(|&byte| byte == b'(').nth(1)?;
    let tuple = after_bracket.split(|&byte| byte == b')').next()?;
    let mut bound = 1.0;
    for digits in tuple.split(|&byte| byte == b',').filter(|digits| !digits.trim_ascii().is_empty()) {
        let len: f64 = String::from_utf8_lossy(digits).trim().parse().ok()?;
        // An empty axis must not hide the overflow of those before it.
        bound *= len.abs().max(1.0);
    }
    Some(bound)
}

/// The scalar that a type's values are made of, and how many make one value.
fn scalar_of(dtype: &DType) -> Option<(Scalar, u64)> {
    let DType::Plain(plain) = dtype else { return None };
    let big_endian = plain.endianness() == Endianness::Big;
    // NumPy's size is the bytes of a number, but the characters of a string.
    let size = plain.size_field();
    let number = |class| Some((Scalar::new(class, size as usize, big_endian)?, 1));
    let string = |character_bytes| Some((Scalar::new(Class::Character, character_bytes, big_endian)?, size));
    match plain.type_char() {
        TypeChar::Bool => number(Class::Bool),
        TypeChar::Int => number(Class::Signed),
        TypeChar::Uint => number(Class::Unsigned),
        TypeChar::Float => number(Class::Float),
        TypeChar::ByteStr => string(1),
        TypeChar::UnicodeStr => string(4),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_header_is_aligned_and_is_read_by_another_parser() {
        for axes in [vec![], vec![5], vec![0, 3], vec![4_000_000_000, 65_536], vec![2; 40]] {
            let bytes = Header::new(Scalar::F32, axes.clone()).to_bytes();
            assert!(bytes.len().is_multiple_of(64));
            assert_eq!(claimed_len(&bytes), Some(bytes.len()));
            assert_eq!(NpyHeader::from_reader(&bytes[..]).unwrap().shape(), axes);
        }
    }
}
