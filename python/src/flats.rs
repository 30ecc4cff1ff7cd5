//! Flats, which users give as matrices with a row for each point that spans one.

use nearkin::formats::memory::Wanted;
use nearkin::{Item, ItemKind, Settings};
use pyo3::prelude::*;

use crate::convert::item;
use crate::options::Options;

/// The flat through some rows.
pub fn query(rows: &Bound<PyAny>) -> PyResult<Item> {
    let mut points = Vec::new();
    for row in rows.py().import("nearkin._flats")?.call_method1("points_of", (rows,))?.try_iter()? {
        if let Item::Vector(point) = item(&row?, Wanted::only(ItemKind::Vector))? {
            points.push(point);
        }
    }
    Ok(Item::Flat(points))
}

/// How the rows of some data make records: one each, unless the index holds flats.
#[derive(Clone, Copy)]
pub struct Grouping {
    flat_dimension: Option<usize>,
}

impl Grouping {
    pub fn of_index(index: &nearkin::Index) -> Self {
        Self { flat_dimension: index.flat() }
    }

    pub fn of_new_index(settings: &Settings) -> Self {
        Self { flat_dimension: settings.chosen_flat() }
    }

    /// `data` as the rows that the library takes. Each record's id and payload are repeated for each of its rows.
    pub fn rows<'py>(self, data: &Bound<'py, PyAny>, options: &mut Options<'py>) -> PyResult<Bound<'py, PyAny>> {
        let Some(dimension) = self.flat_dimension else { return Ok(data.clone()) };
        // Two points span a line, three a plane, and so on.
        let points = dimension + 1;

        let module = data.py().import("nearkin._flats")?;
        for name in ["ids", "payloads"] {
            if let Some(column) = options.peek(name)
                && !column.is_none()
            {
                options.replace(name, module.call_method1("repeated", (column, points))?);
            }
        }
        module.call_method1("as_rows", (data, points))
    }
}
