//! Strings of bits, and their forms in hexadecimal and JSON.

use std::fmt::Write;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::{Error, Result};

/// A string of bits, of any length. They are packed with the first in the highest place of its byte, as by NumPy's
/// `packbits` and in hexadecimal.
///
/// ```
/// use nearkin::Bits;
///
/// let bits = Bits::from_hex("a0f")?;
/// assert_eq!((bits.len(), bits.as_bytes()), (12, &[0xA0, 0xF0][..]));
/// assert_eq!(Bits::from_iter([true, false, true, false]), Bits::from_hex("A")?);
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Bits {
    /// The bits past `len` are zero.
    bytes: Vec<u8>,
    len: usize,
}

impl Bits {
    pub(crate) const EMPTY: Self = Self { bytes: Vec::new(), len: 0 };

    /// Eight bits for each byte.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Self {
        let bytes = bytes.into();
        Self { len: 8 * bytes.len(), bytes }
    }

    /// Four bits for each digit. It may start with `0x`.
    pub fn from_hex(hex: &str) -> Result<Self> {
        let digits = hex.strip_prefix("0x").or(hex.strip_prefix("0X")).unwrap_or(hex);
        let mut bytes = vec![0; digits.len().div_ceil(2)];
        for (at, digit) in digits.char_indices() {
            let Some(value) = digit.to_digit(16) else {
                return Err(Error::BadRecord(format!("character {at} is {digit:?}, not a hexadecimal digit")));
            };
            // Every digit so far took one byte of the text, so `at` counts digits.
            let shift = if at.is_multiple_of(2) { 4 } else { 0 };
            bytes[at / 2] |= (value as u8) << shift;
        }
        Ok(Self { bytes, len: 4 * digits.len() })
    }

    /// One bit for each digit if they are just `len` 0s and 1s. Otherwise they are hexadecimal, unless they could only
    /// be `len` bits as a hash in decimal.
    pub(crate) fn parse(digits: &str, len: Option<usize>) -> Result<Self> {
        let is_beyond_hexadecimal = digits.starts_with('-') || Some(4 * digits.len()) > len;
        let decimal = || Self::from_decimal(digits).filter(|_| is_beyond_hexadecimal);
        let has_len = |bits: &Self| Some(bits.len()) == len;
        match Self::from_binary(digits).filter(has_len).or_else(|| decimal().filter(has_len)) {
            Some(bits) => Ok(bits),
            None => Self::from_hex(digits),
        }
    }

    /// One bit for each digit, if all are 0 or 1.
    pub(crate) fn from_binary(digits: &str) -> Option<Self> {
        let is_binary = digits.bytes().all(|digit| matches!(digit, b'0' | b'1'));
        is_binary.then(|| digits.bytes().map(|digit| digit == b'1').collect())
    }

    /// The 64 bits of a number that is written plainly, the highest first. Databases keep such hashes signed.
    pub(crate) fn from_decimal(number: &str) -> Option<Self> {
        let unsigned = super::plain_integer(number).or_else(|| {
            let negative = number.parse::<i64>().ok().filter(|&number| number < 0)?;
            Some(negative.cast_unsigned())
        })?;
        Some(Self::from_bytes(unsigned.to_be_bytes()))
    }

    /// Only the first `len` bits.
    #[must_use]
    pub fn truncated(mut self, len: usize) -> Self {
        self.len = self.len.min(len);
        self.bytes.truncate(self.len.div_ceil(8));
        if let Some(last) = self.bytes.last_mut() {
            let padding = self.len.next_multiple_of(8) - self.len;
            *last &= u8::MAX << padding;
        }
        self
    }

    /// The number of bits.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no bits at all.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The packed bits, padded with zeros.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Each bit in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = bool> {
        (0..self.len).map(|at| self.get(at))
    }

    #[inline]
    pub(crate) fn get(&self, at: usize) -> bool {
        self.bytes[at / 8] & (0x80 >> (at % 8)) != 0
    }
}

impl FromIterator<bool> for Bits {
    fn from_iter<I: IntoIterator<Item = bool>>(bits: I) -> Self {
        let mut bytes = Vec::new();
        let mut len = 0;
        for bit in bits {
            bytes.resize(len / 8 + 1, 0);
            bytes[len / 8] |= u8::from(bit) << (7 - len % 8);
            len += 1;
        }
        Self { bytes, len }
    }
}

/// As hexadecimal if that keeps the length, else as a list of 0 and 1.
impl Serialize for Bits {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !self.len.is_multiple_of(4) {
            return serializer.collect_seq(self.iter().map(u8::from));
        }

        let mut hex = String::new();
        for byte in &self.bytes {
            write!(hex, "{byte:02x}").map_err(serde::ser::Error::custom)?;
        }
        serializer.serialize_str(&hex[..self.len / 4])
    }
}

/// From either form that it is serialised in.
impl<'de> Deserialize<'de> for Bits {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Form {
            Hexadecimal(String),
            List(Vec<u8>),
        }

        match Form::deserialize(deserializer) {
            Ok(Form::Hexadecimal(hex)) => Self::from_hex(&hex).map_err(serde::de::Error::custom),
            Ok(Form::List(bits)) if bits.iter().all(|&bit| bit <= 1) => Ok(bits.iter().map(|&bit| bit == 1).collect()),
            _ => Err(serde::de::Error::custom("give bits in hexadecimal, or as a list of 0 and 1")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A list of truths of each length, which is the model of a string of bits.
    fn models() -> impl Iterator<Item = Vec<bool>> {
        let mut random = fastrand::Rng::with_seed(1);
        (0..40).map(move |len| (0..len).map(|_| random.bool()).collect())
    }

    #[test]
    fn the_first_bit_is_the_highest_of_its_byte() {
        for model in models() {
            let bits = Bits::from_iter(model.iter().copied());
            let digits: String = model.iter().map(|&bit| if bit { '1' } else { '0' }).collect();
            let packed: String = bits.as_bytes().iter().map(|byte| format!("{byte:08b}")).collect();
            assert_eq!(packed, format!("{digits:0<width$}", width = model.len().next_multiple_of(8)));
            assert!(bits.iter().eq(model));
        }
    }

    #[test]
    fn truncating_leaves_no_trace_of_the_rest() {
        for model in models() {
            for len in 0..model.len() + 2 {
                let truncated = Bits::from_iter(model.iter().copied()).truncated(len);
                assert_eq!(truncated, model.iter().copied().take(len).collect());
            }
        }
    }

    #[test]
    fn json_keeps_every_length() {
        for model in models() {
            let bits = Bits::from_iter(model);
            let json = serde_json::to_value(&bits).unwrap();
            assert_eq!(json.is_string(), bits.len().is_multiple_of(4));
            assert_eq!(serde_json::from_value::<Bits>(json).unwrap(), bits);
        }
        for json in ["[0, 2]", "[true]", "7", r#""xyz""#] {
            assert!(serde_json::from_str::<Bits>(json).is_err(), "{json}");
        }
    }

    #[test]
    fn hexadecimal_has_any_case_and_names_a_bad_digit() {
        assert_eq!(Bits::from_hex("0XaB").unwrap(), Bits::from_bytes([0xAB]));
        assert!(Bits::from_hex("0x").unwrap().is_empty());
        assert!(Bits::from_hex("abé").unwrap_err().to_string().contains("character 2 is 'é'"));
    }
}
