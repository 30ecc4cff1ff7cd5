//! Saying which records may be hits.

pub(crate) mod columns;
mod condition;
mod date_notation;
mod expectation;
mod field;
mod former_fields;
mod kinds;
mod object;
mod outcome;
mod parse;
mod scale;
mod tokens;
mod trial;
mod value;

use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::str::FromStr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

pub(crate) use date_notation::DateNotation;
pub(crate) use field::{Field, GroupKey};
pub(crate) use former_fields::FormerFields;
pub(crate) use kinds::Kinds;
pub(crate) use outcome::{Filterable, Outcome, without};
pub(crate) use scale::Scale;
pub(crate) use value::count_in;

use self::condition::{Expression, Test};
use crate::error::{Error, Result, ensure_option};
use crate::limits;
use crate::record::{FieldPath, Id, Payload};

type Predicate = dyn Fn(&Id, Option<&Payload>) -> bool + Send + Sync;

/// A condition that hits must meet: an expression over payloads, or a closure.
///
/// An expression is answered from columns that every segment keeps of its payloads, so each query may have its own. A
/// closure is tried on every record at its first use. That outcome is kept with the index, so later searches with a
/// clone of the same filter do not try it again.
///
/// ```
/// use nearkin::{Filter, Metric, Payload, Record, Search, Writer};
/// # let folder = tempfile::tempdir().unwrap();
///
/// let mut writer = Writer::create(folder.path(), Metric::Euclidean)?;
/// let of_year = |year| Payload::parse(&format!(r#"{{"year": {year}}}"#));
/// writer.add([Record::new([0.0]).with_payload(of_year(1999)?), Record::new([5.0]).with_payload(of_year(2024)?)])?;
///
/// for filter in [Filter::parse("year >= 2020")?, Filter::from_fn(|id, _| *id != 0.into())] {
///     assert_eq!(writer.index().search([0.0], &Search::top(1).filter(filter))?[0].distance, 5.0);
/// }
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone)]
pub struct Filter {
    pub(crate) rule: Rule,
    pub(crate) key: FilterKey,
}

/// Filters with one key pass the same records, so one's outcome serves the other. A cache holds this, which is small,
/// and not the filter, which may be megabytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FilterKey([u64; 2]);

impl FilterKey {
    /// The hash has a secret key, so that no client can make its filter pass for another's.
    fn of(contents: impl Hash) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self([0u8, 1].map(|half| HASHER.hash_one((half, &contents))))
    }

    fn unique() -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self([0, MADE.fetch_add(1, Relaxed)])
    }
}

#[derive(Clone)]
pub(crate) enum Rule {
    Expression(Arc<Expression>),
    /// In order, each once.
    Ids(Arc<[Id]>),
    Closure(Arc<Predicate>),
}

impl Filter {
    /// An expression such as `year >= 2020 and (lang in ["en", "de"] or author.name = null)`.
    ///
    /// | form | holds if |
    /// |---|---|
    /// | `field = value`, `!=` | it is that value, or a list that holds it; a field that is absent is null |
    /// | `field < value`, `<=`, `>`, `>=` | both are numbers or both are strings, and in that order |
    /// | `field >= date "2024-05-01"`, and so on | it is a string in ISO 8601, and in that order as an instant |
    /// | `field < duration "PT2H"`, and so on | it is a duration in ISO 8601, and in that order by its length |
    /// | `field starts with "x"`, `contains` | it is a string that starts so, or has that in it |
    /// | `field in [values]`, `not in` | it is one of them, or a list that holds one |
    /// | `value in field` | the field is a list that holds the value |
    /// | `not a`, `a and b`, `a or b` | as usual, binding in that order |
    ///
    /// `a.b` is a nested field, `items[].price` that of any element of a list, and backticks quote a name. `id` is the
    /// record's id, unless the payload has one.
    ///
    /// A search fails if no record has ever had a field, or if the field never holds the kind of value that
    /// it is compared with.
    ///
    /// A program should give a JSON object instead, in which no value can change the meaning. Its operators are `$eq`,
    /// `$ne`, `$gt`, `$gte`, `$lt`, `$lte`, `$in`, `$nin`, `$startswith`, `$contains` (an element of a list, or a part
    /// of a string), `$and`, `$or` and `$not`, and a date is `{"$date": "2024-05-01"}`. What follows `$eq` is
    /// only ever a value. An object may name a field that no record has yet, but it too fails if it negates a kind of
    /// value that the field never holds.
    ///
    /// ```
    /// let tenant = r#"a" or tenant != "a"#;
    /// let object = serde_json::json!({"tenant": {"$eq": tenant}, "year": {"$gte": 2020}});
    /// let filter = nearkin::Filter::parse(&object.to_string())?;
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn parse(expression: &str) -> Result<Self> {
        ensure_option!(
            expression.len() <= limits::FILTER_BYTES,
            "the filter has {} bytes, over the limit of {}; give a long list of ids as the allow option",
            expression.len(),
            limits::FILTER_BYTES
        );
        let is_object = expression.trim_start().starts_with('{');
        let parsed = if is_object { object::expression(expression)? } else { parse::expression(expression)? };
        Ok(Self { rule: Rule::Expression(Arc::new(parsed)), key: FilterKey::of(expression) })
    }

    fn of_expression(expression: Expression) -> Self {
        Self { rule: Rule::Expression(Arc::new(expression)), key: FilterKey::unique() }
    }

    /// The records that have this field, if only as null.
    pub(crate) fn having(field: &FieldPath) -> Self {
        Self::of_expression(Expression::of_test(field.clone(), Test::Present, false))
    }

    /// Refuses a filter that is no way to choose records for a change: one that says nothing.
    pub(crate) fn check_is_selective(&self) -> Result<()> {
        ensure_option!(
            !matches!(&self.rule, Rule::Expression(expression) if expression.condition.constant() == Some(true)),
            "the filter is empty, and would choose every record; to delete all, use clear, and to update all, \
             choose them by id != null"
        );
        Ok(())
    }

    /// Refuses a filter that may have chosen records for lacking a field which none of them has.
    pub(crate) fn check_absent_fields(&self, mut is_in_use: impl FnMut(&FieldPath) -> Result<bool>) -> Result<()> {
        let Rule::Expression(expression) = &self.rule else { return Ok(()) };
        for (field, expectation) in expression.fields.iter().zip(&expression.expectations) {
            ensure_option!(
                !expectation.favours_absence || field.is_id() || is_in_use(field)?,
                "nothing was changed, because {}",
                expectation::no_record_has(field)
            );
        }
        Ok(())
    }

    /// The records with these ids.
    pub(crate) fn ids(ids: impl IntoIterator<Item: Into<Id>>) -> Self {
        let mut ids: Vec<Id> = ids.into_iter().map(Into::into).collect();
        ids.sort_unstable();
        ids.dedup();
        Self { key: FilterKey::of(&ids), rule: Rule::Ids(ids.into()) }
    }

    /// The records for which `passes` is true. It must always give the same answer for a record.
    pub fn from_fn(passes: impl Fn(&Id, Option<&Payload>) -> bool + Send + Sync + 'static) -> Self {
        Self { rule: Rule::Closure(Arc::new(passes)), key: FilterKey::unique() }
    }

    /// The least and the greatest of a list of ids, which between them show each kind that it has.
    pub(crate) fn extreme_ids(&self) -> impl Iterator<Item = &Id> {
        let ids: &[Id] = match &self.rule {
            Rule::Ids(ids) => ids,
            Rule::Expression(_) | Rule::Closure(_) => &[],
        };
        ids.first().into_iter().chain(ids.last())
    }

    /// Tries one record. A search tries whole segments instead.
    pub(crate) fn passes(&self, id: &Id, payload: Option<&Payload>) -> bool {
        match &self.rule {
            Rule::Expression(expression) => {
                expression.passes(id, payload, &mut vec![Kinds::default(); expression.fields.len()])
            }
            Rule::Ids(ids) => ids.binary_search(id).is_ok(),
            Rule::Closure(passes) => passes(id, payload),
        }
    }
}

/// Filters are equal if they are written alike, or list the same ids. A closure equals only its own clones.
impl PartialEq for Filter {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(expression: &str) -> Result<Self> {
        Self::parse(expression)
    }
}

impl fmt::Debug for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.rule {
            Rule::Expression(expression) => write!(f, "Filter({:?})", expression.condition),
            Rule::Ids(ids) => write!(f, "Filter({} ids)", ids.len()),
            Rule::Closure(_) => f.write_str("Filter(closure)"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_are_equal_if_they_are_written_alike_or_list_the_same_ids() {
        let parse = |text| Filter::parse(text).unwrap();
        assert!(parse("n = 1") == parse("n = 1") && parse("n = 1") != parse("n = 2"));
        assert!(Filter::ids([1, 2]) == Filter::ids([2, 1]) && Filter::ids([1, 2]) != Filter::ids([1, 3]));
    }
}
