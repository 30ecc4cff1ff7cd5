//! Rows of binary numbers.

use half::f16;

use super::parser::Context;
use crate::error::{Error, Result};
use crate::record::{Bits, Item, ItemKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Bool,
    Signed,
    Unsigned,
    Float,
}

/// The type of a matrix's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Scalar {
    class: Class,
    size: usize,
    big_endian: bool,
}

impl Scalar {
    pub const F32: Self = Self { class: Class::Float, size: 4, big_endian: false };

    /// `None` if there is no such number.
    pub fn new(class: Class, size: usize, big_endian: bool) -> Option<Self> {
        let exists = matches!((class, size), (Class::Bool, 1) | (Class::Float, 2 | 4 | 8))
            || matches!((class, size), (Class::Signed | Class::Unsigned, 1 | 2 | 4 | 8));
        exists.then_some(Self { class, size, big_endian: big_endian && size > 1 })
    }

    pub fn size(self) -> usize {
        self.size
    }

    /// As NumPy names it.
    pub fn descr(self) -> String {
        let class = match self.class {
            Class::Bool => 'b',
            Class::Signed => 'i',
            Class::Unsigned => 'u',
            Class::Float => 'f',
        };
        format!("{}{class}{}", if self.big_endian { '>' } else { '<' }, self.size)
    }

    /// The item that a row of these numbers stands for. Where bits are wanted, bytes are taken to be packed.
    pub fn item(self, row: &[u8], context: &Context) -> Result<Item> {
        let kinds = context.kinds();
        if !kinds.contains(&ItemKind::Bits) || (kinds.contains(&ItemKind::Vector) && self.class != Class::Bool) {
            Ok(Item::Vector(self.floats(row)))
        } else if (self.class, self.size) == (Class::Unsigned, 1) {
            Ok(Bits::from_bytes(row).into())
        } else {
            zeros_and_ones(&self.floats(row))
        }
    }

    fn floats(self, row: &[u8]) -> Vec<f32> {
        match (self.class, self.size) {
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

pub(super) fn zeros_and_ones(values: &[f32]) -> Result<Item> {
    let bit = |(column, &value): (usize, &f32)| match value {
        0.0 | 1.0 => Ok(value == 1.0),
        _ => Err(Error::BadRecord(format!(
            "column {column} is {value}; give bits as 0 and 1, in hex, or packed as uint8"
        ))),
    };
    values.iter().enumerate().map(bit).collect::<Result<Bits>>().map(Item::Bits)
}
