//! Keyword arguments, which have the command line's names.

use std::path::PathBuf;
use std::time::Duration;

use nearkin::named::{Named, NamedOption, Setter};
use nearkin::{ENGLISH_STOP_WORDS, Eval, Resources, Search, Template, WriteOptions};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::call::Calls;
use crate::error::{OptionError, OrRaise, UnknownOptionError};
use crate::{convert, filters};

/// The arguments that no one has taken yet. One that is `None` counts as not given.
pub struct Options<'py> {
    given: Vec<(Bound<'py, PyString>, Bound<'py, PyAny>)>,
    /// For the message about an argument that is left over.
    known: Vec<&'static str>,
}

impl<'py> Options<'py> {
    pub fn new(given: Option<&Bound<'py, PyDict>>) -> PyResult<Self> {
        let mut options = Self { given: Vec::new(), known: Vec::new() };
        if let Some(given) = given {
            for (name, value) in given {
                options.given.push((name.cast_into()?, value));
            }
        }
        Ok(options)
    }

    /// Removes an argument, and returns its value if it was given.
    pub fn take<T: FromPyObjectOwned<'py>>(&mut self, name: &'static str) -> PyResult<Option<T>> {
        // With nothing left there will be no message, so the usual call need not allocate for one.
        if self.given.is_empty() {
            return Ok(None);
        }
        self.known.push(name);

        let Some(at) = self.given.iter().position(|(given, _)| given == name) else { return Ok(None) };
        let (_, value) = self.given.swap_remove(at);
        (!value.is_none()).then(|| extract(name, &value)).transpose()
    }

    /// An argument, left for another to take.
    pub fn peek(&self, name: &str) -> Option<Bound<'py, PyAny>> {
        self.given.iter().find(|(given, _)| given == name).map(|(_, value)| value.clone())
    }

    /// Changes the value of an argument that was given, and is yet to be taken.
    pub fn replace(&mut self, name: &str, value: Bound<'py, PyAny>) {
        if let Some((_, old)) = self.given.iter_mut().find(|(given, _)| given == name) {
            *old = value;
        }
    }

    /// Applies a builder's method if its argument was given.
    pub fn set<B, T: FromPyObjectOwned<'py>>(
        &mut self,
        builder: B,
        name: &'static str,
        method: fn(B, T) -> B,
    ) -> PyResult<B> {
        Ok(match self.take(name)? {
            Some(value) => method(builder, value),
            None => builder,
        })
    }

    /// Refuses any argument that is left over.
    pub fn finish(self) -> PyResult<()> {
        let Some((name, _)) = self.given.first() else { return Ok(()) };
        let known = self.known.join(", ");
        Err(UnknownOptionError::new_err(format!("there is no option '{name}' here; choose from {known}")))
    }

    /// `k` and `recall` come apart from the rest, so that the usual call needs neither a dict nor the table.
    pub fn search(&mut self, k: Option<i64>, recall: Option<f64>) -> PyResult<Search> {
        let mut search = Search::new();
        if let Some(k) = k {
            search = search.k(not_negative("k", k)?);
        }
        if let Some(recall) = recall {
            search = search.recall(recall);
        }
        self.named(search)
    }

    /// Takes every option in the builder's table.
    pub fn named<B: Named>(&mut self, mut builder: B) -> PyResult<B> {
        for option in B::OPTIONS {
            if self.given.is_empty() {
                break;
            }
            builder = self.apply(option, builder)?;
        }
        Ok(builder)
    }

    fn apply<B>(&mut self, option: &NamedOption<B>, builder: B) -> PyResult<B> {
        let name = option.name;
        let Some(value) = self.take::<Bound<PyAny>>(name)? else { return Ok(builder) };
        Ok(match option.setter {
            Setter::Switch(set) | Setter::YesOrNo(set) => set(builder, extract(name, &value)?),
            Setter::Count(set) => set(builder, extract(name, &value)?),
            Setter::Seed(set) => set(builder, extract(name, &value)?),
            Setter::Number(set) => set(builder, extract(name, &value)?),
            Setter::Size(set) => set(builder, size(&value)?),
            Setter::Text(set) => set(builder, &value.str()?.to_cow()?).or_raise()?,
            Setter::Field(set) => set(builder, extract(name, &value)?),
            Setter::Fields(set) => set(builder, extract::<FieldNames>(name, &value)?.joined()),
            Setter::Words(set) => set(builder, stop_words(&value)?),
            Setter::Condition(set) => filters::all_of(&value)?.into_iter().fold(builder, set),
            Setter::Ids(set) => set(builder, convert::ids(&value)?),
            Setter::Seconds(set) => match Duration::try_from_secs_f64(extract(name, &value)?) {
                Ok(time) => set(builder, time),
                Err(_) => return Err(OptionError::new_err(format!("give {name} as a number of seconds, as in 2.5"))),
            },
        })
    }

    pub fn eval(&mut self, k: Option<i64>) -> PyResult<Eval> {
        let mut eval = Eval::new();
        if let Some(k) = k {
            eval = eval.k(not_negative("k", k)?);
        }
        if self.peek("recall").is_some_and(|recall| recall.try_iter().is_ok()) {
            return self.set(eval, "recall", |eval, recalls: Vec<f64>| eval.recall(recalls));
        }
        self.set(eval, "recall", |eval, recall: f64| eval.recall([recall]))
    }

    /// That of `like`, if it was given, with the other settings on top of its own.
    pub fn template(&mut self) -> PyResult<Template> {
        let mut template = match self.take::<Bound<PyAny>>("like")? {
            Some(model) => template_of(&model)?,
            None => Template::default(),
        };
        template.settings = self.named(template.settings)?;
        Ok(template)
    }

    /// The resources, hooked up to the calls that will use them.
    pub fn resources(&mut self) -> PyResult<(Resources, Calls)> {
        let mut resources = self.set(Resources::new(), "threads", Resources::threads)?;
        if let Some(bytes) = self.take::<Bound<PyAny>>("memory")? {
            resources = resources.memory(size(&bytes)?);
        }
        let progress = self.take::<Bound<PyAny>>("progress")?;
        let calls = Calls::new(progress.map(Bound::unbind));
        Ok(calls.watching(resources))
    }

    /// What any writer takes.
    pub fn writing(&mut self) -> PyResult<(WriteOptions, Calls)> {
        let (resources, calls) = self.resources()?;
        let wait = match self.take::<f64>("wait")?.unwrap_or(0.0) {
            seconds if seconds >= 0.0 => Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX),
            _ => return Err(OptionError::new_err("give wait as a number of seconds, as in 2.5")),
        };
        Ok((WriteOptions::new().resources(resources).wait(wait), calls))
    }
}

fn extract<'py, T: FromPyObjectOwned<'py>>(name: &str, value: &Bound<'py, PyAny>) -> PyResult<T> {
    value.extract::<T>().map_err(|cause| {
        let cause: PyErr = cause.into();
        OptionError::new_err(format!("{name}={value:?} will not do: {}", cause.value(value.py())))
    })
}

/// Bytes, or a size such as "512M".
fn size(value: &Bound<PyAny>) -> PyResult<usize> {
    Resources::parse_size(&value.str()?.to_cow()?).or_raise()
}

/// One name or path, or a list of them.
#[derive(FromPyObject)]
enum FieldNames {
    One(String),
    Several(Vec<String>),
}

impl FieldNames {
    fn joined(self) -> String {
        match self {
            Self::One(name) => name,
            Self::Several(names) => names.join(","),
        }
    }
}

/// That of an open index, of one at a path, or of a file that `export --settings` wrote.
fn template_of(model: &Bound<PyAny>) -> PyResult<Template> {
    let path = model.extract().or_else(|_| model.getattr("path")?.extract());
    let path: PathBuf = path.map_err(|_| OptionError::new_err("give like as an index or a path"))?;
    Template::read(path).or_raise()
}

pub fn not_negative(name: &str, number: i64) -> PyResult<usize> {
    usize::try_from(number).map_err(|_| OptionError::new_err(format!("{name} cannot be negative")))
}

fn stop_words(given: &Bound<PyAny>) -> PyResult<Vec<String>> {
    if given.eq("english")? {
        return Ok(ENGLISH_STOP_WORDS.iter().map(ToString::to_string).collect());
    }
    // Any other string would be taken for a list of its letters.
    if given.is_instance_of::<PyString>() {
        return Err(OptionError::new_err("give stop_words as \"english\" or as a list"));
    }
    given.try_iter()?.map(|word| word?.extract()).collect()
}
