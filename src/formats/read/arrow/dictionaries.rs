//! One dictionary for each categorical column, whichever file a batch is from. A file of Arrow's may add to a
//! dictionary, but not replace it.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::types::ArrowDictionaryKeyType;
use arrow_array::{Array, ArrayRef, DictionaryArray, RecordBatch, UInt64Array, downcast_dictionary_array};
use arrow_schema::{ArrowError, Field};
use arrow_select::concat::concat;
use arrow_select::take::take;

use super::values::value_at;

#[derive(Default)]
pub struct Dictionaries(HashMap<usize, Dictionary>);

#[derive(Default)]
struct Dictionary {
    values: Option<ArrayRef>,
    /// The place of each value, by its JSON.
    places: HashMap<String, usize>,
}

impl Dictionaries {
    pub fn unify(&mut self, batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
        let mut columns = Vec::new();
        for (place, (field, column)) in batch.schema_ref().fields().iter().zip(batch.columns()).enumerate() {
            let array = column.as_ref();
            columns.push(downcast_dictionary_array!(
                array => self.0.entry(place).or_default().recode(field, array)?,
                _ => column.clone()
            ));
        }
        RecordBatch::try_new(batch.schema(), columns)
    }
}

impl Dictionary {
    fn recode<K: ArrowDictionaryKeyType<Native: TryFrom<usize>>>(
        &mut self,
        field: &Field,
        array: &DictionaryArray<K>,
    ) -> Result<ArrayRef, ArrowError> {
        let mut new = Vec::new();
        let mut keys = Vec::new();
        for own in 0..array.values().len() {
            let next = self.places.len();
            let place =
                *self.places.entry(value_at(field, array.values(), own).json().unwrap_or_default()).or_insert(next);
            new.extend((place == next).then_some(own as u64));
            keys.push(K::Native::try_from(place).map_err(|_| ArrowError::DictionaryKeyOverflowError)?);
        }
        let new = take(array.values(), &UInt64Array::from(new), None)?;
        let values = self.values.as_ref().map_or_else(|| Ok(new.clone()), |old| concat(&[old, &new]))?;
        self.values = Some(values.clone());
        let keys = array.keys_iter().map(|own| keys.get(own?).copied());
        Ok(Arc::new(DictionaryArray::<K>::try_new(keys.collect(), values)?))
    }
}
