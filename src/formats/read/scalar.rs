//! Rows of binary numbers.

use std::borrow::Cow;

use half::{bf16, f16};

use crate::formats::table::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Bool,
    Signed,
    Unsigned,
    Float,
    /// The upper half of an `f32`.
    BrainFloat,
    /// Part of a string that is padded with zeros: a byte of UTF-8, or a whole code point.
    Character,
}

/// The type of a matrix's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scalar {
    class: Class,
    /// In bytes. It is always one that the class has.
    size: usize,
    /// Never set for a single byte, so that equal types compare equal.
    big_endian: bool,
}

impl Scalar {
    pub const F32: Self = Self { class: Class::Float, size: 4, big_endian: false };
    pub const U8: Self = Self { class: Class::Unsigned, size: 1, big_endian: false };
    pub const I8: Self = Self { class: Class::Signed, size: 1, big_endian: false };
    pub const I32: Self = Self { class: Class::Signed, size: 4, big_endian: false };
    pub const I64: Self = Self { class: Class::Signed, size: 8, big_endian: false };

    /// `None` if there is no such number.
    pub fn new(class: Class, size: usize, big_endian: bool) -> Option<Self> {
        let exists = match class {
            Class::Bool => size == 1,
            Class::Signed | Class::Unsigned => matches!(size, 1 | 2 | 4 | 8),
            Class::Float => matches!(size, 2 | 4 | 8),
            Class::BrainFloat => size == 2,
            Class::Character => matches!(size, 1 | 4),
        };
        exists.then_some(Self { class, size, big_endian: big_endian && size > 1 })
    }

    pub fn size(self) -> usize {
        self.size
    }

    pub fn is_bool(self) -> bool {
        self.class == Class::Bool
    }

    /// Whether it is an integer of 64 bits.
    pub fn could_be_hash(self) -> bool {
        matches!(self.class, Class::Signed | Class::Unsigned) && self.size == 8
    }

    pub fn is_character(self) -> bool {
        self.class == Class::Character
    }

    /// NumPy's name for a value of so many of these, such as `<f4`.
    pub fn descr(self, repeats: u64) -> String {
        let order = if self.size == 1 {
            '|'
        } else if self.big_endian {
            '>'
        } else {
            '<'
        };
        match self.class {
            Class::Bool => format!("{order}b1"),
            Class::Signed => format!("{order}i{}", self.size),
            Class::Unsigned => format!("{order}u{}", self.size),
            Class::Float => format!("{order}f{}", self.size),
            // NumPy has no such type, and keeps it as plain bytes.
            Class::BrainFloat => format!("{order}V2"),
            Class::Character if self.size == 1 => format!("{order}S{repeats}"),
            Class::Character => format!("{order}U{repeats}"),
        }
    }

    /// One whole number, unless it is negative.
    pub fn natural(self, bytes: &[u8]) -> Option<u64> {
        self.integer(bytes)?.try_into().ok()
    }

    /// `None` unless the bytes are exactly one integer.
    fn integer(self, bytes: &[u8]) -> Option<i128> {
        if bytes.len() != self.size {
            return None;
        }
        let append = |number: i128, &byte: &u8| (number << 8) | i128::from(byte);
        let unsigned = if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) };
        match self.class {
            Class::Unsigned => Some(unsigned),
            Class::Signed => {
                // Shifting up to the top and back extends the sign.
                let spare_bits = 128 - 8 * self.size;
                Some((unsigned << spare_bits) >> spare_bits)
            }
            Class::Bool | Class::Float | Class::BrainFloat | Class::Character => None,
        }
    }

    /// One number or string.
    pub fn value(self, bytes: &[u8]) -> Value<'static> {
        let value = match self.class {
            Class::Character => Some(Value::Text(self.string(bytes).trim_end_matches('\0').to_owned().into())),
            Class::Bool => Some(Value::Bool(bytes != [0])),
            Class::Float if self.size == 8 => self.each(bytes, f64::from_le_bytes).pop().map(Value::Float64),
            Class::Float | Class::BrainFloat => self.floats(bytes).pop().map(Value::Float32),
            Class::Signed | Class::Unsigned => self.integer(bytes).map(Value::Integer),
        };
        value.unwrap_or(Value::Null)
    }

    fn string(self, bytes: &[u8]) -> Cow<'_, str> {
        debug_assert!(self.is_character());
        if self.size == 1 {
            return String::from_utf8_lossy(bytes);
        }
        let character = |bytes| char::from_u32(u32::from_le_bytes(bytes)).unwrap_or(char::REPLACEMENT_CHARACTER);
        self.each(bytes, character).into_iter().collect()
    }

    /// A row of these numbers.
    pub fn row(self, bytes: &[u8]) -> Value<'static> {
        match self.class {
            Class::Bool => Value::Flags(bytes.to_vec()),
            _ if self == Self::U8 => Value::Octets(bytes.to_vec()),
            _ => Value::Floats32(self.floats(bytes)),
        }
    }

    /// The type is matched once for the row, so that each conversion is a tight loop.
    pub fn floats(self, row: &[u8]) -> Vec<f32> {
        match (self.class, self.size) {
            // Any byte but zero is true: Pillow writes 255.
            (Class::Bool, _) => self.each(row, |[byte]| (byte != 0).into()),
            (Class::BrainFloat, _) => self.each(row, |bytes| bf16::from_le_bytes(bytes).to_f32()),
            (Class::Float, 2) => self.each(row, |bytes| f16::from_le_bytes(bytes).to_f32()),
            (Class::Float, 4) => self.each(row, f32::from_le_bytes),
            (Class::Float, _) => self.each(row, |bytes| f64::from_le_bytes(bytes) as f32),
            (Class::Signed, 1) => self.each(row, |bytes| i8::from_le_bytes(bytes).into()),
            (Class::Signed, 2) => self.each(row, |bytes| i16::from_le_bytes(bytes).into()),
            (Class::Signed, 4) => self.each(row, |bytes| i32::from_le_bytes(bytes) as f32),
            (Class::Signed, _) => self.each(row, |bytes| i64::from_le_bytes(bytes) as f32),
            (_, 1) => self.each(row, |[byte]| byte.into()),
            (_, 2) => self.each(row, |bytes| u16::from_le_bytes(bytes).into()),
            (_, 4) => self.each(row, |bytes| u32::from_le_bytes(bytes) as f32),
            (_, _) => self.each(row, |bytes| u64::from_le_bytes(bytes) as f32),
        }
    }

    /// Converts each number from its little-endian bytes.
    fn each<const N: usize, T>(self, row: &[u8], convert: impl Fn([u8; N]) -> T) -> Vec<T> {
        let numbers = row.as_chunks::<N>().0.iter();
        if self.big_endian {
            numbers.map(|bytes| convert(std::array::from_fn(|at| bytes[N - 1 - at]))).collect()
        } else {
            numbers.map(|&bytes| convert(bytes)).collect()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_are_read_in_either_byte_order() {
        let little = Scalar::new(Class::Signed, 2, false).unwrap();
        let big = Scalar::new(Class::Signed, 2, true).unwrap();
        for number in [i16::MIN, -257, -1, 0, 1, 258, i16::MAX] {
            for (scalar, bytes) in [(little, number.to_le_bytes()), (big, number.to_be_bytes())] {
                assert_eq!(scalar.value(&bytes), Value::Integer(number.into()));
                assert_eq!(scalar.natural(&bytes), u64::try_from(number).ok());
                assert_eq!(scalar.floats(&bytes), [f32::from(number)]);
            }
        }
    }
}
