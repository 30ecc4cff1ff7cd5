//! The steps of a join, on whole batches, for `nearkin.spark`.

use nearkin::formats::memory::Wanted;
use nearkin::{Item, ItemKind};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::convert::item;
use crate::error::{InputError, OrRaise};
use crate::options::Options;

type Column<'py> = Vec<Bound<'py, PyAny>>;
type Bytes<'py> = Vec<Bound<'py, PyBytes>>;
type Numbers<'py> = Bound<'py, PyArray1<i64>>;

#[pyclass(frozen, module = "nearkin._native")]
pub struct Bands {
    bands: nearkin::lsh::Bands,
    wanted: Wanted,
}

#[pymethods]
impl Bands {
    #[new]
    fn new(is_text: bool, options: &Bound<PyDict>) -> PyResult<Self> {
        let mut options = Options::new(Some(options))?;
        let settings = options.template()?.settings;
        options.finish()?;

        let kind = if is_text { ItemKind::Text } else { ItemKind::Set };
        let bands = nearkin::lsh::Bands::new(settings, kind).or_raise()?;
        Ok(Self { bands, wanted: Wanted::only(kind) })
    }

    #[getter]
    fn keys_per_item(&self) -> usize {
        self.bands.keys_per_item()
    }

    /// The places of the items that could be signed, their digests, their sketches, and all their keys one after
    /// another. The ids are for errors.
    fn sign<'py>(
        &self,
        py: Python<'py>,
        ids: Column<'py>,
        items: Column<'py>,
        skip_bad: bool,
    ) -> PyResult<(Vec<usize>, Bytes<'py>, Bytes<'py>, Numbers<'py>)> {
        let mut places = Vec::new();
        let mut digests = Vec::new();
        let mut sketches = Vec::new();
        let mut keys = Vec::new();
        for (place, (id, item)) in ids.iter().zip(&items).enumerate() {
            let signed = match self.item(item).and_then(|item| self.bands.sign(&item).or_raise()) {
                Ok(signed) => signed,
                Err(error) if skip_bad && error.is_instance_of::<InputError>(py) => continue,
                Err(error) => return Err(InputError::new_err(format!("id {id:?}: {}", error.value(py)))),
            };
            places.push(place);
            digests.push(PyBytes::new(py, &signed.digest.to_le_bytes()));
            sketches.push(PyBytes::new(py, &signed.sketch));
            // Spark has no unsigned integers.
            keys.extend(signed.keys.into_iter().map(u64::cast_signed));
        }
        Ok((places, digests, sketches, PyArray1::from_vec(py, keys)))
    }

    /// The places of the candidate pairs among rows that are sorted by key.
    fn candidates<'py>(
        &self,
        keys: PyReadonlyArray1<'py, i64>,
        sketches: Bytes<'py>,
    ) -> PyResult<(Numbers<'py>, Numbers<'py>)> {
        let py = keys.py();
        let keys = keys.as_slice()?;
        if keys.len() != sketches.len() {
            return Err(InputError::new_err("each key needs one sketch"));
        }

        let mut firsts = Vec::new();
        let mut seconds = Vec::new();
        let mut start = 0;
        for bucket in keys.chunk_by(|a, b| a == b) {
            let members = sketches[start..start + bucket.len()].iter().map(|sketch| sketch.as_bytes());
            for (first, second) in self.bands.candidates(members).or_raise()? {
                firsts.push((start + first) as i64);
                seconds.push((start + second) as i64);
            }
            start += bucket.len();
        }
        Ok((PyArray1::from_vec(py, firsts), PyArray1::from_vec(py, seconds)))
    }

    /// The distance of each pair, or None if it is not within the threshold.
    fn verify(&self, firsts: Column, seconds: Column) -> PyResult<Vec<Option<f64>>> {
        let mut distances = Vec::with_capacity(firsts.len());
        for (first, second) in firsts.iter().zip(&seconds) {
            distances.push(self.bands.verify(&self.item(first)?, &self.item(second)?).or_raise()?);
        }
        Ok(distances)
    }
}

impl Bands {
    fn item(&self, value: &Bound<PyAny>) -> PyResult<Item> {
        item(value, self.wanted)
    }
}
