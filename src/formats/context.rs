//! What is known about the inputs of one reading, and the way to tell the user what was made of them.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::table::Wanted;
use super::table::names::find;
use crate::error::Result;
use crate::index::{Index, Purpose, Template};
use crate::job::Resources;
use crate::metric::Metric;
use crate::record::{FieldNames, FieldType, FieldTypes, ItemKind};

pub type Listener = Arc<dyn Fn(&str) + Send + Sync>;

#[derive(Clone, Default)]
pub struct Context {
    pub field: Option<String>,
    pub id_field: Option<String>,
    pub numbers_rows: bool,
    pub encoding: Option<String>,
    pub decimal_mark: Option<char>,
    pub has_header: Option<bool>,
    pub metric: Option<Metric>,
    /// The index that the rows are for, by whose schema they are read.
    pub index: Option<Index>,
    /// That of an index which the input may be an export of.
    pub template: Arc<Template>,
    pub purpose: Purpose,
    pub resources: Resources,
    pub listener: Option<Listener>,
    /// The inputs of one reading share it.
    pub learnt: Arc<Mutex<Learnt>>,
    /// What `tell_once` has said. Clones share it, so an input that is read twice does not repeat itself.
    pub told: Arc<Mutex<HashSet<String>>>,
}

/// The schema as the inputs so far have shown it.
#[derive(Default)]
pub struct Learnt {
    /// Of the first table that had names.
    pub first: Option<(FieldNames, ItemKind)>,
    /// Whether that table was an export of the template's index.
    pub is_export: bool,
    /// Those of the index and of the tables so far. They are worked out when they are first needed.
    types: Option<FieldTypes>,
}

impl Context {
    pub fn wanted(&self) -> Wanted {
        self.index.as_ref().map_or_else(|| Wanted::under(self.metric), Wanted::by)
    }

    pub fn accepts(&self, kind: ItemKind) -> bool {
        self.wanted().accepts(kind)
    }

    pub fn is_for_queries(&self) -> bool {
        self.purpose == Purpose::Queries
    }

    /// The same for another reading, which learns nothing from this one.
    pub fn for_new_reading(&self) -> Self {
        Self { learnt: Arc::default(), ..self.clone() }
    }

    /// The same, but with no one to tell.
    pub fn quiet(&self) -> Self {
        Self { listener: None, told: Arc::default(), ..self.clone() }
    }

    pub fn learnt(&self) -> MutexGuard<'_, Learnt> {
        self.learnt.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Those of the first table of this reading, or else of the index.
    pub fn known_fields(&self) -> Option<FieldNames> {
        let first = self.learnt().first.clone();
        first.map(|(names, _)| names).or_else(|| self.index.as_ref()?.fields().cloned())
    }

    /// Gives `work` the types of the payloads' fields. None are known if the payloads will not be stored.
    pub fn with_types<T>(&self, work: impl FnOnce(&mut FieldTypes) -> T) -> Result<T> {
        let mut learnt = self.learnt();
        if let (None, Some(index), Purpose::Records) = (&learnt.types, &self.index, &self.purpose) {
            learnt.types = Some(index.field_types()?);
        }
        Ok(work(learnt.types.get_or_insert_default()))
    }

    /// A field of the earlier payloads, as they spell it, with its type if it has only one.
    pub fn payload_field(&self, name: &str) -> Result<Option<(String, Option<FieldType>)>> {
        self.with_types(|types| {
            let (name, _) = types.iter().nth(find(types.iter().map(|(name, _)| name), name)?)?;
            Some((name.to_owned(), types.sole(name)))
        })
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
