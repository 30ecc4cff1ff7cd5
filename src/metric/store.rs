//! How precisely an index keeps its vectors.

use std::fmt;
use std::str::FromStr;

use crate::as_text::serde_as_text;
use crate::error::{Error, Result};

/// The precision of stored vectors. Distances are exact for the item as it is stored, and queries are never rounded.
///
/// ```
/// use nearkin::{Item, Metric, Settings, Store, Writer};
/// # let folder = tempfile::tempdir().unwrap();
///
/// let mut writer = Writer::create(folder.path(), Settings::new(Metric::Cosine).store(Store::Float16))?;
/// writer.add([[0.1, 2049.0]])?;
/// assert_eq!(writer.index().get(0)?.unwrap().item, Item::from([0.099975586, 2048.0]));
/// assert!(writer.add([[0.1, 70_000.0]]).is_err());
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Store {
    /// As they are given.
    #[default]
    Float32,
    /// Rounded to half precision, which keeps about three digits in half the space. A number beyond ±65,504 is refused.
    Float16,
}

impl Store {
    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Float32 => "float32",
            Self::Float16 => "float16",
        })
    }
}

impl FromStr for Store {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "float32" => Ok(Self::Float32),
            "float16" => Ok(Self::Float16),
            _ => Err(Error::BadOption(format!("vectors cannot be stored as {text:?}; choose from float32, float16"))),
        }
    }
}

serde_as_text!(Store);
