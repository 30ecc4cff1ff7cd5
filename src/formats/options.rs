//! What a user may say about the inputs.

use std::fmt;
use std::sync::Arc;

use super::Format;
use super::context::Context;
use crate::error::{Result, ensure_option};
use crate::index::{Index, Purpose, Template};
use crate::job::Resources;
use crate::metric::Metric;
use crate::named::{Group, Named, NamedOption, Setter};
use crate::search::Search;

/// How to read input files. By default, formats and fields are recognised.
#[derive(Clone, Default)]
#[must_use]
pub struct ReadOptions {
    pub(super) format: Option<Format>,
    pub(super) skip_bad: bool,
    pub(super) context: Context,
    /// If the items are queries, the search that each is checked against.
    pub(super) search: Option<Search>,
}

impl ReadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The format of every input, whatever its name.
    pub fn format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// The field that holds the item. It may be a path, such as `meta.text` or `messages[].content`; or several with
    /// commas between them, which are the coordinates of a vector, or texts to be joined by line breaks.
    pub fn field(mut self, name: impl Into<String>) -> Self {
        self.context.field = Some(name.into());
        self
    }

    /// The field that holds the id, if it is not `id`.
    pub fn id_field(mut self, name: impl Into<String>) -> Self {
        self.context.id_field = Some(name.into());
        self
    }

    /// Takes no field for the id, so that the rows are numbered and a field named `id` is payload. An index that is
    /// built so remembers it.
    pub fn number_rows(mut self, number_rows: bool) -> Self {
        self.context.numbers_rows = number_rows;
        self
    }

    /// The encoding of text that is not UTF-8 and has no byte-order mark, such as `windows-1252`.
    pub fn encoding(mut self, label: impl Into<String>) -> Self {
        self.context.encoding = Some(label.into());
        self
    }

    /// What starts the fraction of a number in CSV, `'.'` or `','`, for where its cells do not show that. The other
    /// parts thousands.
    pub fn decimal(mut self, mark: char) -> Self {
        self.context.decimal_mark = Some(mark);
        self
    }

    /// Whether the first row of CSV names the columns, for where its cells do not show that.
    pub fn header(mut self, has_header: bool) -> Self {
        self.context.has_header = Some(has_header);
        self
    }

    /// Leaves out the records that are at fault, and names them, instead of failing at the first.
    pub fn skip_bad(mut self, skip_bad: bool) -> Self {
        self.skip_bad = skip_bad;
        self
    }

    /// The metric that the items are for. It decides what ambiguous data is taken to be.
    pub fn metric(mut self, metric: Metric) -> Self {
        self.context.metric = Some(metric);
        self
    }

    /// The template of the new index that the items are for, whose metric they are read by.
    ///
    /// If they are an export of the index that it came from, the new one gets the names of that one's fields, and
    /// strings of bits keep their length even if their hexadecimal has only 0s and 1s.
    pub fn like(mut self, template: &Template) -> Self {
        self.context.metric = template.settings.chosen_metric().or(self.context.metric);
        self.context.template = Arc::new(template.clone());
        self
    }

    /// The index that the items are for. A table is read by its schema: the fields that it was built from, the types of
    /// its payloads, and the notation of its numbers.
    pub fn for_index(mut self, index: &Index) -> Self {
        self.context.metric = index.metric();
        self.context.index = Some(index.clone());
        self
    }

    /// The search that the items are queries of. One that it would refuse is then a bad record.
    pub fn for_search(mut self, index: &Index, search: &Search) -> Self {
        self.search = Some(search.clone());
        self.context.purpose = Purpose::Queries;
        self.for_index(index)
    }

    /// Calls `listener` with a sentence for each choice made, repair done or record skipped.
    pub fn on_notice(mut self, listener: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.context.listener = Some(Arc::new(listener));
        self
    }

    /// The memory that a file may claim, and the progress hook that hears of the reading and can stop it.
    pub fn resources(mut self, resources: Resources) -> Self {
        self.context.resources = resources;
        self
    }
}

#[doc(hidden)]
impl Named for ReadOptions {
    const OPTIONS: &'static [NamedOption<Self>] = &[
        option("field", Setter::Fields(Self::field)).value_name("NAME").help(
            "The field that holds the item, which may be a path such as meta.text or messages[].content; or several, \
             with commas, that hold a number each or texts to join [default: vector, embedding, bits, set or text, or \
             the only one that fits]",
        ),
        option("id_field", Setter::Field(Self::id_field))
            .value_name("NAME")
            .help("The field that holds the id [default: id]"),
        option("number_rows", Setter::Switch(Self::number_rows))
            .conflicts_with("id_field")
            .help("Number the rows: no field is the id, and a field named id is payload"),
        option("format", Setter::Text(|options, name| Ok(options.format(name.parse()?)))).value_name("F").help(
            "The inputs' format, if their names do not tell it: npy, npz, fvecs, bvecs, ivecs, fbin, u8bin, i8bin, \
             parquet, arrow, safetensors, jsonl, json, csv, tsv, txt, word2vec-binary, hex or fps; lines or files \
             makes each line, or each file of a folder, one text",
        ),
        option("encoding", Setter::Text(|options, label| Ok(options.encoding(label))))
            .value_name("NAME")
            .help("The encoding of text that is not UTF-8 and has no byte-order mark, such as windows-1252"),
        option("decimal", Setter::Text(Self::decimal_named))
            .value_name(".|,")
            .help("What starts the fraction of a number in CSV, if its cells do not show that"),
        option("header", Setter::YesOrNo(Self::header))
            .value_name("yes|no")
            .help("Whether the first row of CSV names the columns, if its cells do not show that"),
        option("skip_bad", Setter::Switch(Self::skip_bad))
            .help("Leave out bad records, and name them, instead of stopping at the first"),
    ];
}

impl ReadOptions {
    fn decimal_named(self, mark: &str) -> Result<Self> {
        ensure_option!(matches!(mark, "." | ","), "the decimal mark is {mark:?}; give a point or a comma");
        Ok(self.decimal(if mark == "." { '.' } else { ',' }))
    }
}

const fn option(name: &'static str, setter: Setter<ReadOptions>) -> NamedOption<ReadOptions> {
    NamedOption::new(name, setter).group(Group::Input)
}

impl fmt::Debug for ReadOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadOptions")
            .field("format", &self.format)
            .field("field", &self.context.field)
            .finish_non_exhaustive()
    }
}
