//! What is fixed for the life of an index.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::error::{Error, Result, ensure_record};
use crate::family::Family;
use crate::limits;
use crate::metric::{Metric, Space, Store};
use crate::record::{FieldNames, Id, IdKind, Item, Payload};
use crate::settings::{Settings, StoredSettings};
use crate::storage::{Folder, Frequencies, Manifest};

/// The settings, and what the first record fixed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Schema {
    #[serde(with = "StoredSettings")]
    pub settings: Settings,
    pub shape: Option<Shape>,
}

/// What the first record fixes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub space: Space,
    pub family: Family,
    pub ids: IdKind,
    /// Whether any record has been given its id by the index. Such ids mean nothing in another.
    pub has_numbered: bool,
    /// The fields of the table that the first records came from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fields: Option<FieldNames>,
    /// A hash of the folders whose files the ids are the paths of, as long as no other ids have been guessed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub folders: Option<u64>,
}

impl Shape {
    /// What two indexes must agree on to be merged.
    fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = self.space.facts();
        let ids = match self.ids {
            IdKind::Integer => "integer",
            IdKind::String => "string",
        };
        facts.push(("kind of id", ids.into()));
        facts
    }
}

impl Schema {
    pub fn new(settings: Settings) -> Result<Self> {
        Ok(Self { settings: settings.settle()?, shape: None })
    }

    /// Reads the schema of the index in `folder`. It refuses what it would only half understand.
    pub fn decode(manifest: &Manifest, folder: &Folder) -> Result<Self> {
        let schema = serde_json::from_slice::<Self>(&manifest.schema).ok();

        // Parsing passes over keys that it does not know. Writing the result out again shows whether there were any.
        let understood = schema.as_ref().map(Self::encode).transpose()?;
        if understood.as_ref() != Some(&manifest.schema)
            && let Some(feature) = unknown_feature(&manifest.schema, understood.as_deref())
        {
            return Err(Error::NewerFeature { path: folder.path().to_owned(), feature });
        }

        match schema {
            Some(schema) if schema.is_sound() && (schema.shape.is_some() || manifest.segments.is_empty()) => Ok(schema),
            _ => Err(Error::damaged(&folder.manifest_path(), 0, "its settings are malformed")),
        }
    }

    fn is_sound(&self) -> bool {
        let fits = |Shape { space, family, .. }: &Shape| space.check().is_ok() && self.settings.allow(space, *family);
        self.settings.clone().settle().is_ok() && self.shape.as_ref().is_none_or(fits)
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        serde_json::to_vec(self).map_err(|cause| Error::BadOption(format!("the settings cannot be stored: {cause}")))
    }

    pub fn metric(&self) -> Option<Metric> {
        self.settings.metric
    }

    pub fn family(&self) -> Option<Family> {
        self.settings.family
    }

    pub fn space(&self) -> Option<&Space> {
        self.shape.as_ref().map(|shape| &shape.space)
    }

    pub fn check_patch(&self, patch: &Payload) -> Result<()> {
        self.shape.iter().flat_map(|shape| &shape.fields).try_for_each(|fields| fields.check_patch(patch))
    }

    /// Under TF-IDF, what every segment's weights were worked out from.
    pub fn frequencies(&self) -> Option<&Arc<Frequencies>> {
        self.space()?.frequencies.as_ref()
    }

    /// Whether the document frequencies must be counted anew for a corpus of this size: it has doubled since they were.
    /// Each count hashes every row again, and with doubling all of them together cost at most twice the last.
    pub fn is_outgrown_by(&self, documents: usize) -> bool {
        let needs_frequencies = self.space().is_some_and(|space| space.metric.needs_frequencies());
        let counted = self.frequencies().map_or(0, |frequencies| frequencies.documents());
        needs_frequencies && documents as u64 >= counted.saturating_mul(2).max(1)
    }

    /// Checks that the records of the index at `path` could be this one's. The first to have any fixes the shape.
    pub fn admit_index(&mut self, other: &Self, path: &Path) -> Result<()> {
        if self.settings == Settings::default() {
            self.settings = other.settings.clone();
        }
        let Some(theirs) = &other.shape else { return Ok(()) };
        let own = match self.shape.take() {
            Some(own) => own,
            None => {
                let (settings, space, family) = self.settings.settle_like(&theirs.space)?;
                self.settings = settings;
                Shape { space, family, ..theirs.clone() }
            }
        };

        for ((what, own), (_, theirs)) in own.facts().into_iter().zip(theirs.facts()) {
            ensure_record!(
                own == theirs,
                "the {what} of {} is {theirs}, but here it is {own}; build both alike",
                path.display()
            );
        }
        if let Some((own, theirs)) = own.fields.as_ref().zip(theirs.fields.as_ref()) {
            ensure_record!(
                !own.is_shuffle_of(theirs),
                "{} has the same columns in another order; build it again, and name them in this one with \
                 the field option: {}",
                path.display(),
                own.item.join(",")
            );
            let has_names =
                |names: &FieldNames| names.are_coordinates && names.item.first().is_some_and(|first| first != "0");
            let is_same = own.item.iter().zip(&theirs.item).all(|(own, theirs)| own.eq_ignore_ascii_case(theirs));
            ensure_record!(
                is_same || !has_names(own) || !has_names(theirs),
                "the coordinates of {} are {}, but here they are {}; build both from the same columns",
                path.display(),
                theirs.item.join(","),
                own.item.join(",")
            );
        }
        let folders = own.folders.filter(|_| own.folders == theirs.folders);
        self.shape = Some(Shape { has_numbered: own.has_numbered || theirs.has_numbered, folders, ..own });
        Ok(())
    }

    /// Checks a record and appends its item's stored form. The first record that passes fixes the shape.
    pub fn admit(&mut self, id: &Id, item: &Item, stored: &mut Vec<u8>) -> Result<()> {
        let size = id.as_bytes().len();
        let most = limits::ID_BYTES;
        ensure_record!(size <= most, "the id has {size} bytes, over the limit of {most}");
        if let Some(Shape { space, ids, .. }) = &self.shape {
            ids.admit(id)?;
            return space.encode(item, stored);
        }

        let (settings, space, family) = self.settings.settle_for(item)?;
        space.encode(item, stored)?;
        *self = Self {
            settings,
            shape: Some(Shape { space, family, ids: id.kind(), has_numbered: false, fields: None, folders: None }),
        };
        Ok(())
    }
}

/// The metric, family or setting of a stored schema that only a later release has.
fn unknown_feature(stored: &[u8], understood: Option<&[u8]>) -> Option<String> {
    let stored: Value = serde_json::from_slice(stored).ok()?;
    if let Some(understood) = understood {
        let key = unknown_key(&stored, &serde_json::from_slice(understood).ok()?)?;
        return Some(format!("the setting {key}"));
    }

    // The schema did not parse. That is no damage if it names a metric, family or store that does not parse either.
    let name = |what| stored["settings"][what].as_str();
    let metric = name("metric").filter(|name| name.parse::<Metric>().is_err());
    let family = name("family").filter(|name| name.parse::<Family>().is_err());
    let store = name("store").filter(|name| name.parse::<Store>().is_err());
    let unknown = [("metric", metric), ("family", family), ("store", store)];
    unknown.into_iter().find_map(|(what, name)| Some(format!("the {what} {}", name?)))
}

/// The first key, at any depth, that `stored` has and `understood` lacks.
fn unknown_key<'a>(stored: &'a Value, understood: &Value) -> Option<&'a str> {
    stored.as_object()?.iter().find_map(|(key, value)| match understood.get(key) {
        Some(understood) => unknown_key(value, understood),
        None => Some(key.as_str()),
    })
}
