//! Sets of integers and strings.

use serde::Serialize;

/// A member of a [`Set`]. `1` and `"1"` are different elements.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Element {
    /// Wide enough for both `i64` and `u64`.
    Integer(i128),
    /// Taken as it is, with no normalising.
    String(String),
}

impl Element {
    /// The number, if this is an integer.
    pub fn as_integer(&self) -> Option<i128> {
        if let Self::Integer(number) = self { Some(*number) } else { None }
    }

    /// The text, if this is a string.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }
}

/// A set of integers and strings. A repeated element counts once.
///
/// ```
/// use nearkin::Set;
///
/// assert_eq!(Set::from_iter([3, 10, 3]), Set::from_iter([10, 3]));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Set(Vec<Element>);

impl Set {
    /// The distinct elements: integers first, and each kind in order.
    pub fn elements(&self) -> &[Element] {
        &self.0
    }
}

impl<E: Into<Element>> FromIterator<E> for Set {
    fn from_iter<I: IntoIterator<Item = E>>(elements: I) -> Self {
        let mut elements: Vec<Element> = elements.into_iter().map(Into::into).collect();
        // Equal sets then have equal stored forms.
        elements.sort_unstable();
        elements.dedup();
        Self(elements)
    }
}

macro_rules! elements_from_integers {
    ($($integer:ty),+) => {$(
        impl From<$integer> for Element {
            fn from(number: $integer) -> Self {
                Self::Integer(number as i128)
            }
        }
    )+};
}

elements_from_integers!(i32, i64, i128, u32, u64, usize);

impl From<String> for Element {
    fn from(text: String) -> Self {
        Self::String(text)
    }
}

impl From<&str> for Element {
    fn from(text: &str) -> Self {
        Self::String(text.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_set_is_its_distinct_integers_and_then_its_distinct_strings() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 0..50 {
            let integers: Vec<i64> = (0..len).map(|_| random.i64(-9..12)).collect();
            let strings: Vec<String> = (0..len).map(|_| random.i64(-9..12).to_string()).collect();
            let mut given: Vec<Element> = integers.iter().map(|&number| number.into()).collect();
            given.extend(strings.iter().map(|text| text.as_str().into()));
            random.shuffle(&mut given);

            let mut expected: Vec<Element> = BTreeSet::from_iter(integers).into_iter().map(Element::from).collect();
            expected.extend(BTreeSet::from_iter(strings).into_iter().map(Element::from));
            assert_eq!(Set::from_iter(given).elements(), expected);
        }
    }

    #[test]
    fn integers_of_every_width_keep_their_values() {
        let set = Set::from_iter([Element::from(u64::MAX), (-1i64).into(), (-1i32).into(), 1usize.into(), "1".into()]);
        assert_eq!(serde_json::to_string(&set).unwrap(), r#"[-1,1,18446744073709551615,"1"]"#);
    }
}
