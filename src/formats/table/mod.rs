//! What a table means. Files, data frames and dicts all come through here, and nowhere else is a field chosen.
//!
//! The first rows give a `profile` of the fields, from which `choice` picks the id and the item. That is the table's
//! `layout`, by which each `row` becomes a record.

mod choice;
mod layout;
pub(super) mod names;
mod path;
mod profile;
mod row;

pub(super) use choice::Chooser;
pub(super) use profile::FieldInfo;

use self::layout::Layout;
use super::cell::{Cell, Field};
use super::context::Context;
use crate::error::{Error, Result};
use crate::record::Record;

/// The rows that a table is judged by. With fewer, a field that is often absent or null would be missed; more would
/// only slow the opening of a wide table.
pub(super) const SAMPLE_ROWS: usize = 256;

/// Reads the rows of one input.
#[derive(Default)]
pub(super) struct Table {
    /// `None` until a row has been seen.
    layout: Option<Layout>,
    has_announced: bool,
}

impl Table {
    /// Decides what each field is for by the first rows. `index_levels` names the fields that hold a pandas index.
    pub fn of<C: Cell>(sample: &[Vec<Field<C>>], index_levels: &[String], context: &Context) -> Result<Self, String> {
        if sample.is_empty() {
            return Ok(Self::default());
        }
        let sample = &sample[..sample.len().min(SAMPLE_ROWS)];
        Ok(Self { layout: Some(Layout::of(sample, index_levels, context)?), has_announced: false })
    }

    pub fn record<C: Cell>(&mut self, row: Vec<Field<C>>, context: &Context) -> Result<Record> {
        let layout = match &self.layout {
            Some(layout) => layout,
            None => self.layout.insert(Layout::of(std::slice::from_ref(&row), &[], context).map_err(Error::BadRecord)?),
        };
        if !self.has_announced {
            layout.announce(context);
            self.has_announced = true;
        }
        layout.record(&row, context)
    }

    /// The field that holds the id.
    pub fn id_field(&self) -> Option<&str> {
        self.layout.as_ref()?.id_field()
    }

    /// The fields that hold the item, or a part of it.
    pub fn item_fields(&self) -> impl Iterator<Item = &str> {
        self.layout.iter().flat_map(Layout::item_fields)
    }

    /// Whether the ids are the labels of a pandas index, which need not be distinct.
    pub fn has_labels(&self) -> bool {
        self.layout.as_ref().is_some_and(Layout::has_labels)
    }

    /// Leaves the rows to be numbered, if their ids would be labels.
    pub fn forgo_labels(&mut self) {
        if let Some(layout) = &mut self.layout {
            layout.forgo_labels();
        }
    }

    /// For rows whose ids are given apart. Their own are neither read nor kept.
    pub fn forgo_ids(&mut self) {
        if let Some(layout) = &mut self.layout {
            layout.forgo_ids();
        }
    }
}
