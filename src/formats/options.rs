//! What a user may say about the inputs.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::Format;
use super::context::Context;
use crate::index::{Index, Template};
use crate::job::Resources;
use crate::metric::Metric;
use crate::record::IdKind;
use crate::search::Search;

/// How to read input files. By default, formats and fields are recognised.
#[derive(Clone, Default)]
#[must_use]
pub struct ReadOptions {
    pub(super) format: Option<Format>,
    pub(super) skip_bad: bool,
    pub(super) context: Context,
    /// If the items are queries, the index and the search that each is checked against.
    pub(super) queries_of: Option<(Index, Search)>,
    pub(super) resources: Resources,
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
        self.context.exported_fields = template.fields.clone().map(Arc::new);
        self.context.exported_dimension = template.dimension;
        self
    }

    /// The index that the items are for. A table is matched by name to the fields that it was built from.
    pub fn for_index(mut self, index: &Index) -> Self {
        self.context.metric = index.metric();
        self.context.kind = index.item_kind();
        self.context.has_string_ids = index.id_kind().map(|kind| kind == IdKind::String);
        self.context.dimension = index.dimension();
        self.context.fields = Arc::new(index.fields().cloned().map_or_else(OnceLock::new, OnceLock::from));
        self
    }

    /// The search that the items are queries of. One that it would refuse is then a bad record.
    pub fn for_search(mut self, index: &Index, search: &Search) -> Self {
        self.queries_of = Some((index.clone(), search.clone()));
        self.context.is_for_queries = true;
        self.for_index(index)
    }

    /// Calls `listener` with a sentence for each choice made, repair done or record skipped.
    pub fn on_notice(mut self, listener: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.context.listener = Some(Arc::new(listener));
        self
    }

    /// The progress hook that hears of the reading, and can stop it.
    pub fn resources(mut self, resources: Resources) -> Self {
        self.resources = resources;
        self
    }
}

impl fmt::Debug for ReadOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadOptions")
            .field("format", &self.format)
            .field("field", &self.context.field)
            .finish_non_exhaustive()
    }
}
