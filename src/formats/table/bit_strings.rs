//! Strings of bits as people write them: in hexadecimal, as 0s and 1s, or as the decimal number of a 64-bit hash.

use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::record::Bits;

/// Strings of only 0s and 1s are taken for bits from this length on. A hash in hexadecimal is seldom so short, but
/// would then often look like that.
const LEAST_BINARY_DIGITS: usize = 8;
/// The hexadecimal digits of a 64-bit hash. In decimal, all but one such hash in two thousand have more.
const HEXADECIMAL_DIGITS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BitNotation {
    Hexadecimal,
    Binary,
    Decimal,
}

impl BitNotation {
    /// That of a whole column, going by its first strings. The user is told unless a letter leaves no doubt.
    pub fn of<'a>(strings: impl Iterator<Item = &'a str>, context: &Context) -> Self {
        let strings: Vec<&str> = strings.map(str::trim).filter(|string| !string.is_empty()).collect();
        let is_digits = |string: &&str| string.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit());
        // One bad string is an error in its row, and does not change the column.
        let has_letter = |string: &&str| !is_digits(string) && Bits::from_hex(string).is_ok();
        let digits: Vec<&str> = strings.iter().copied().filter(is_digits).collect();
        let Some(first) = digits.first().filter(|_| !strings.iter().any(has_letter)) else { return Self::Hexadecimal };

        let is_even = digits.iter().all(|string| string.len() == first.len());
        let is_binary = is_even && digits.iter().all(|string| Bits::from_binary(string).is_some());
        let is_decimal = digits.iter().all(|string| Bits::from_decimal(string).is_some());
        let has_sign = digits.iter().any(|string| string.starts_with('-'));
        let fit_as_hexadecimal = |bits| is_even && !has_sign && 4 * first.len() == bits;
        let notation = match context.wanted().dimension {
            Some(bits) if fit_as_hexadecimal(bits) => return Self::Hexadecimal,
            Some(bits) if is_binary && first.len() == bits => Self::Binary,
            Some(64) if is_decimal => Self::Decimal,
            Some(_) => return Self::Hexadecimal,
            None if context.template.dimension.is_some_and(fit_as_hexadecimal) => Self::Hexadecimal,
            None if is_binary && first.len() >= LEAST_BINARY_DIGITS => Self::Binary,
            None if is_decimal && (!is_even || has_sign || first.len() > HEXADECIMAL_DIGITS) => Self::Decimal,
            None => Self::Hexadecimal,
        };

        context.tell_once(match notation {
            Self::Hexadecimal => "taking the bits as hexadecimal, though the first of them have no letter",
            Self::Binary => "taking each 0 and 1 as one bit; if they are hexadecimal, write 0x before each string",
            Self::Decimal => "taking each number as a 64-bit hash; if they are hexadecimal, write 0x before each",
        });
        notation
    }

    pub fn parse(self, text: &str) -> Result<Bits> {
        let text = text.trim();
        let (bits, expected) = match self {
            Self::Hexadecimal => return Bits::from_hex(text),
            Self::Binary => (Bits::from_binary(text), "a string of 0s and 1s"),
            Self::Decimal => (Bits::from_decimal(text), "a 64-bit number in decimal"),
        };
        bits.ok_or_else(|| Error::BadRecord(format!("it is not {expected}, as those before it are")))
    }
}
