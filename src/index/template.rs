//! What it takes, besides its records, to build an index again.

use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Index;
use crate::error::{Error, Result};
use crate::record::FieldNames;
use crate::settings::{Settings, StoredSettings};

/// Only stop words and the names of columns can make a template long. A longer file is something else, and is not read
/// into memory.
const MOST_BYTES: u64 = 16 << 20;

/// An index's settings, and what its first records fixed that an export of them does not show.
///
/// Keep it beside an export. To build the index again, use its settings, and give it to `ReadOptions::like`.
///
/// ```
/// use nearkin::{Metric, Settings, Template, Writer};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = |name| folder.path().join(name);
///
/// let first = Writer::create(path("first.nk"), Settings::new(Metric::Jaccard).keep_case(true))?.index();
/// std::fs::write(path("settings.json"), first.template().to_json()?).unwrap();
///
/// let second = Writer::create(path("second.nk"), Template::read(path("settings.json"))?.settings)?.index();
/// assert_eq!(second.settings(), first.settings());
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Template {
    /// As [`Index::settings`] gives them.
    pub settings: Settings,
    /// As [`Index::fields`] gives them.
    pub fields: Option<FieldNames>,
    /// As [`Index::dimension`] gives it.
    pub dimension: Option<usize>,
}

/// The form of a [`Template`] in JSON, kept apart so that it is no part of the public API.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Template")]
struct StoredTemplate {
    #[serde(flatten, with = "StoredSettings")]
    settings: Settings,
    fields: Option<FieldNames>,
    dimension: Option<usize>,
}

impl Template {
    /// That of the index at `path`, or the one that [`Template::to_json`] wrote to the file there.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if path.is_dir() {
            return Ok(Index::open(path)?.template());
        }
        let mut bytes = Vec::new();
        let file = std::fs::File::open(path).map_err(Error::io("open", path))?;
        file.take(MOST_BYTES).read_to_end(&mut bytes).map_err(Error::io("read", path))?;

        let text = String::from_utf8_lossy(&bytes);
        let mut json = serde_json::Deserializer::from_str(text.trim_start_matches('\u{FEFF}'));
        StoredTemplate::deserialize(&mut json).map_err(|cause| {
            let path = path.display();
            Error::BadOption(format!(
                "{path}: these are not the settings of an index ({cause}); save them with export --settings"
            ))
        })
    }

    /// As one line of JSON.
    pub fn to_json(&self) -> Result<String> {
        let json = StoredTemplate::serialize(self, serde_json::value::Serializer)
            .map_err(|cause| Error::BadOption(format!("the settings cannot be written: {cause}")))?;
        Ok(json.to_string())
    }
}

impl Index {
    /// What it takes, besides the records, to build this index again.
    pub fn template(&self) -> Template {
        Template { settings: self.settings(), fields: self.fields().cloned(), dimension: self.dimension() }
    }
}
