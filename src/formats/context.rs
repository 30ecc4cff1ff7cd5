//! What the user has said about the inputs, and the way to tell the user what was made of them.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::metric::Metric;
use crate::record::{FieldNames, ItemKind};

pub(super) type Listener = Arc<dyn Fn(&str) + Send + Sync>;

/// Every parser of one reading is given this.
#[derive(Clone, Default)]
pub(super) struct Context {
    pub field: Option<String>,
    pub id_field: Option<String>,
    pub encoding: Option<String>,
    pub decimal_mark: Option<char>,
    pub has_header: Option<bool>,
    pub metric: Option<Metric>,
    /// Known if the records are for an index that has some already.
    pub kind: Option<ItemKind>,
    /// Known likewise.
    pub has_string_ids: Option<bool>,
    /// Known likewise, for items that have one.
    pub dimension: Option<usize>,
    /// Those of the index, or else of the first table that was read. The inputs of one reading share them.
    pub fields: Arc<OnceLock<FieldNames>>,
    /// Those of an index that the input may be an export of.
    pub exported_fields: Option<Arc<FieldNames>>,
    pub exported_dimension: Option<usize>,
    pub is_for_queries: bool,
    pub ignores_payloads: bool,
    /// The fields that the folders around the current input add to its payloads.
    pub partition_keys: Vec<String>,
    pub listener: Option<Listener>,
    /// What `tell_once` has said. Clones share it, so an input that is read twice does not repeat itself.
    pub told: Arc<Mutex<HashSet<String>>>,
}

impl Context {
    /// The kinds of item that would do, the likeliest first. There is always at least one.
    pub fn kinds(&self) -> &[ItemKind] {
        match (&self.kind, self.metric) {
            (Some(kind), _) => std::slice::from_ref(kind),
            (None, Some(metric)) => metric.item_kinds(),
            (None, None) => &[ItemKind::Vector, ItemKind::Set, ItemKind::Text, ItemKind::Bits],
        }
    }

    pub fn likeliest_kind(&self) -> ItemKind {
        self.kinds()[0]
    }

    /// Whether an item of this kind would do.
    pub fn accepts(&self, kind: ItemKind) -> bool {
        self.kinds().contains(&kind)
    }

    /// Whether no other kind of item would do.
    pub fn accepts_only(&self, kind: ItemKind) -> bool {
        self.kinds() == [kind]
    }

    /// The same for another reading, which learns nothing from this one.
    pub fn for_new_reading(&self) -> Self {
        Self { fields: Arc::new(OnceLock::clone(&self.fields)), ..self.clone() }
    }

    /// The same, but with no one to tell.
    pub fn quiet(&self) -> Self {
        Self { listener: None, told: Arc::default(), ..self.clone() }
    }

    pub fn known_fields(&self) -> Option<FieldNames> {
        self.fields.get().cloned()
    }

    /// Only the first call has any effect.
    pub fn learn_fields(&self, names: FieldNames) {
        self.fields.get_or_init(|| names);
    }

    pub fn tell(&self, message: &str) {
        if let Some(listener) = &self.listener {
            listener(message);
        }
    }

    pub fn tell_once(&self, message: &str) {
        self.tell_once_about(message, message);
    }

    /// Says nothing if anything has been said about this subject.
    pub fn tell_once_about(&self, subject: &str, message: &str) {
        let mut told = self.told.lock().unwrap_or_else(PoisonError::into_inner);
        // A message may come up for every record, so it is copied only when it is new.
        if !told.contains(subject) {
            told.insert(subject.to_owned());
            self.tell(message);
        }
    }
}
