//! Which of a table's fields is the id, and which the item. Where two readings are plausible, there is no choice.

use std::collections::{HashMap, HashSet};

use super::Content;
use super::names::{self, ID_NAMES, ITEM_NAMES, is_named, list, named};
use super::profile::FieldInfo;
use crate::formats::context::Context;
use crate::index::Purpose;
use crate::record::{FieldNames, ItemKind};

/// Numbered columns beside other numbers are the whole vector if they count from 0, or are at least so many. Fewer, such
/// as `score1` and `score2`, may as well be a part of it.
const LEAST_LONG_RUN: usize = 8;

/// Where a record's item is.
#[derive(Clone)]
pub struct ItemFields<'a> {
    /// At least one.
    pub fields: Vec<&'a FieldInfo>,
    pub kind: ItemKind,
    /// Whether each field is one coordinate. If not, several are texts to be joined.
    pub is_spread: bool,
}

impl<'a> ItemFields<'a> {
    fn single(field: &'a FieldInfo, kind: ItemKind) -> Self {
        Self { fields: vec![field], kind, is_spread: false }
    }

    fn spread(fields: Vec<&'a FieldInfo>, context: &Context) -> Self {
        let are_booleans = fields.iter().all(|field| field.content == Content::Boolean);
        let is_bits = !context.accepts(ItemKind::Vector) || (are_booleans && context.accepts(ItemKind::Bits));
        Self { fields, kind: if is_bits { ItemKind::Bits } else { ItemKind::Vector }, is_spread: true }
    }

    fn is_vector(&self) -> bool {
        self.kind == ItemKind::Vector
    }
}

/// A table's fields, and what is known beside them.
pub struct Chooser<'a> {
    pub fields: &'a [FieldInfo],
    /// The fields that hold a pandas index.
    pub index_levels: &'a [String],
    /// The fields that the index was built from, or that the first table of this reading had.
    pub known: Option<&'a FieldNames>,
    pub context: &'a Context,
}

impl<'a> Chooser<'a> {
    /// The id's field, if there is one: as the user says, or as before, or by a usual name.
    pub fn id(&self) -> Result<Option<&'a FieldInfo>, String> {
        if let Some(wanted) = &self.context.id_field {
            return self.require(wanted).map(Some);
        }
        if self.numbers_rows() {
            return Ok(None);
        }
        let earlier = self.known.and_then(|known| known.id.as_deref()).filter(|_| !self.context.is_for_queries());
        let mut usual = earlier.into_iter().chain(ID_NAMES).filter_map(|name| named(self.fields, name));
        // Where only a few rows have one, it is they that are at fault.
        let id = usual.find(|field| field.share > 0.5);

        // Numbered, the rows of a table whose id has been renamed would be added a second time.
        let is_shard = self.context.learnt().first.is_some();
        let is_renamed = |field: &FieldInfo| names::speaks_of_ids(&field.name) && !self.was_payload(field);
        let is_stored = self.context.purpose == Purpose::Records;
        match earlier {
            Some(earlier) if id.is_none() && is_stored && (is_shard || self.fields.iter().any(is_renamed)) => {
                Err(format!(
                    "the records before it had their ids in {earlier:?}, which it lacks; name the field with the id_field \
                 option, or give the number_rows option"
                ))
            }
            _ => Ok(id),
        }
    }

    /// Whether the user has said, now or when the index was built, that no field is the id.
    pub fn numbers_rows(&self) -> bool {
        let as_before = self.known.is_some_and(|known| known.numbers_rows) && self.context.purpose == Purpose::Records;
        self.context.id_field.is_none() && (self.context.numbers_rows || as_before)
    }

    /// The field of a pandas index that could give the ids. One of several levels cannot.
    pub fn labels(&self) -> Option<&'a FieldInfo> {
        match self.index_levels {
            [] => self.fields.first().filter(|first| names::is_unnamed_index(&first.name)),
            [level] => named(self.fields, level),
            _ => None,
        }
    }

    /// The item's fields: as the user says, or as before, or by a usual name, or the only that fit.
    pub fn item(&self, id: Option<&FieldInfo>) -> Result<ItemFields<'a>, String> {
        if let Some(wanted) = &self.context.field {
            let fields = match named(self.fields, wanted) {
                Some(field) => vec![field],
                None => wanted.split(',').map(|name| self.require(name)).collect::<Result<_, _>>()?,
            };
            return Ok(self.in_known_order(self.given(fields)));
        }
        if let Some(known) = self.as_before()? {
            return Ok(known);
        }

        let is_data = |field: &&FieldInfo| {
            let is_index = names::is_unnamed_index(&field.name) || self.index_levels.contains(&field.name);
            id.is_none_or(|id| id.path != field.path) && !is_index
        };
        let data: Vec<&FieldInfo> = self.fields.iter().filter(is_data).collect();
        let by_name = self.by_name(&data)?;
        let is_by_name = by_name.is_some();
        let item = by_name.map_or_else(|| self.only_fit(&data, id.is_some()), Ok)?;
        match self.known {
            Some(known) if !self.may_stand_in(&item, is_by_name, known) => Err(format!(
                "the records before it had their items in {}, and it has {}; rename those, or name them with the \
                 field option",
                list(&known.item),
                list(item.fields)
            )),
            _ => Ok(item),
        }
    }

    /// Whether fields of other names than the known ones can only be the same item.
    fn may_stand_in(&self, item: &ItemFields, is_by_name: bool, known: &FieldNames) -> bool {
        if item.fields.iter().all(|field| names::is_place(&field.name)) {
            return true;
        }
        if item.is_spread {
            let had_no_names = !known.are_coordinates || known.item.iter().all(|name| names::is_place(name));
            return had_no_names && numbered_run(&item.fields).is_some();
        }
        // What is only compared with an index comes from elsewhere, under a name of its own.
        let is_foreign = self.context.purpose != Purpose::Records && self.context.learnt().first.is_none();
        is_foreign || self.context.is_for_queries() || (is_by_name && !self.was_payload(item.fields[0]))
    }

    fn was_payload(&self, field: &FieldInfo) -> bool {
        matches!(self.context.payload_field(&field.name), Ok(Some(_)))
    }

    fn require(&self, wanted: &str) -> Result<&'a FieldInfo, String> {
        named(self.fields, wanted)
            .ok_or_else(|| format!("it has no field {wanted:?}; its fields are {}", list(self.fields)))
    }

    /// What the item is, given its fields.
    fn given(&self, fields: Vec<&'a FieldInfo>) -> ItemFields<'a> {
        let context = self.context;
        let &[field] = &fields[..] else {
            let has_text = fields.iter().any(|field| field.content == Content::String);
            if context.wanted().is_only(ItemKind::Text) || (has_text && context.accepts(ItemKind::Text)) {
                return ItemFields { fields, kind: ItemKind::Text, is_spread: false };
            }
            return ItemFields::spread(fields, context);
        };

        // A usual name settles what the contents leave open: a list named `bits` is not a set.
        if let Some(kind) =
            self.usual_kind(field).filter(|&kind| field.content.can_be(kind) || field.content == Content::Other)
        {
            return ItemFields::single(field, kind);
        }
        if field.content == Content::Number && context.wanted().likeliest() == ItemKind::Vector {
            return ItemFields::spread(fields, context);
        }
        // Digits are no set, but may be a fingerprint.
        if field.content == Content::Number
            && context.wanted().likeliest() == ItemKind::Set
            && context.accepts(ItemKind::Bits)
        {
            return ItemFields::single(field, ItemKind::Bits);
        }
        ItemFields::single(field, field.content.kind_to_read(context.wanted()))
    }

    /// The same columns in another order are the same coordinates.
    fn in_known_order(&self, mut item: ItemFields<'a>) -> ItemFields<'a> {
        if let Some(known) = self.known.filter(|known| known.are_coordinates && item.is_spread) {
            let found = self.look_up(&known.item);
            let given: HashSet<&str> = item.fields.iter().map(|field| field.name.as_str()).collect();
            let is_all = found.len() == known.item.len() && found.len() == item.fields.len();
            if is_all && found.iter().all(|field| given.contains(field.name.as_str())) {
                item.fields = found;
            }
        }
        item
    }

    /// Those of the names that are there. There may be thousands, so each is not searched for in turn.
    fn look_up(&self, wanted: &[String]) -> Vec<&'a FieldInfo> {
        let folded = |name: &str| name.trim().to_ascii_lowercase();
        let exact: HashMap<&str, _> = self.fields.iter().map(|field| (field.name.as_str(), field)).collect();
        let loose: HashMap<String, _> = self.fields.iter().map(|field| (folded(&field.name), field)).collect();
        wanted
            .iter()
            .filter_map(|name| exact.get(name.as_str()).or_else(|| loose.get(&folded(name))).copied())
            .collect()
    }

    /// The fields that earlier records had their items in, if this table has them too.
    fn as_before(&self) -> Result<Option<ItemFields<'a>>, String> {
        let Some(known) = self.known else { return Ok(None) };
        let found = self.look_up(&known.item);
        let has_all = !found.is_empty() && found.len() == known.item.len();
        if !known.are_coordinates {
            let could_be_item =
                |it: &&FieldInfo| it.content == Content::Other || it.content.kind(self.context.wanted()).is_some();
            let mut item = (has_all && found.iter().any(could_be_item)).then(|| self.given(found));
            if let (Some(item), Some((_, kind))) = (&mut item, &self.context.learnt().first) {
                item.kind = *kind;
            }
            return Ok(item);
        }

        // A whole vector beside a few of the columns needs none of the others.
        let has_whole = self.fields.iter().any(|field| self.usual_kind(field).is_some() && !field.path.is_nested());
        if found.is_empty() || (!has_all && has_whole) {
            return Ok(None);
        }
        let found_names: HashSet<String> = found.iter().map(|field| field.name.to_ascii_lowercase()).collect();
        let is_found = |name: &str| found_names.contains(&name.to_ascii_lowercase());
        if !has_all {
            return Err(format!(
                "it lacks {} of the columns that the records before it had ({}); add or rename them, \
                 or name those to take in that order with the field option",
                list(known.item.iter().filter(|name| !is_found(name))),
                list(&known.item)
            ));
        }

        let numbers: Vec<&FieldInfo> = self.fields.iter().filter(|field| field.content == Content::Number).collect();
        if let Some(run) = numbered_run(&numbers)
            && run.len() > found.len()
            && run.iter().filter(|field| is_found(&field.name)).count() == found.len()
        {
            return Err(format!(
                "it has the columns {}, but the records before it had only {}; to leave the others out, \
                 name these with the field option",
                list(run),
                list(&known.item)
            ));
        }
        Ok(Some(ItemFields::spread(found, self.context)))
    }

    /// The kind that a field's name stands for, if that would do.
    fn usual_kind(&self, field: &FieldInfo) -> Option<ItemKind> {
        let (_, kind) = ITEM_NAMES.iter().find(|(usual, _)| is_named(field.path.last_name(), usual))?;
        self.context.accepts(*kind).then_some(*kind)
    }

    fn by_name(&self, data: &[&'a FieldInfo]) -> Result<Option<ItemFields<'a>>, String> {
        let columns = || data.iter().copied().filter(|field| !field.path.is_nested());
        let mut usual = Vec::new();
        for (name, kind) in ITEM_NAMES.into_iter().filter(|(_, kind)| self.context.accepts(*kind)) {
            if let Some(field) = columns().find(|field| is_named(&field.name, name)) {
                usual.push(ItemFields::single(field, kind));
            }
        }
        // Beside a text, a `set` may well be "train", and `bits` a count.
        let is_plausible = |item: &&ItemFields| item.is_vector() || item.fields[0].content.can_be(item.kind);
        let Some(chosen) = usual.iter().find(is_plausible).or(usual.first()).cloned() else { return Ok(None) };
        if chosen.kind != ItemKind::Text || !self.context.accepts(ItemKind::Vector) {
            return Ok(Some(chosen));
        }

        // Embeddings are usually kept beside their text, and it is they that are searched.
        let lists = || data.iter().copied().filter(|field| field.content.is_list_of_numbers());
        let embeddings: Vec<_> = lists().filter(|field| names::speaks_of_vectors(&field.name)).collect();
        if let [embedding] = embeddings[..] {
            return Ok(Some(ItemFields::single(embedding, ItemKind::Vector)));
        }
        let rivals: Vec<_> =
            lists().filter(|field| field.looks_like_embedding || names::speaks_of_vectors(&field.name)).collect();
        if rivals.is_empty() { Ok(Some(chosen)) } else { Err(several(chosen.fields.into_iter().chain(rivals))) }
    }

    /// The one way to find an item among fields whose names say nothing. Several ways, or none, are an error.
    fn only_fit(&self, data: &[&'a FieldInfo], has_id: bool) -> Result<ItemFields<'a>, String> {
        let (nested, columns): (Vec<&FieldInfo>, Vec<&FieldInfo>) =
            data.iter().copied().partition(|field| field.path.is_nested());
        let mut candidates = self.candidates(&columns, has_id);

        let has_rows = columns.iter().any(|field| field.content == Content::Rows);
        if has_rows && !candidates.iter().any(ItemFields::is_vector) {
            return Err(format!(
                "its fields ({}) seem to hold many records; save one object for each, \
                 or name the item with the field option",
                list(self.fields)
            ));
        }

        // A nested field is passed over only if nothing speaks for it: neither its name, nor that it is the longer
        // text.
        let most_words = candidates.iter().map(|item| item.fields[0].words).max();
        let has_vector = candidates.iter().any(ItemFields::is_vector);
        for field in nested.into_iter().filter(|field| !field.path.has_many()) {
            let Some(kind) = field.content.kind(self.context.wanted()) else { continue };
            let is_well_named = self.usual_kind(field).is_some()
                || (kind == ItemKind::Vector && names::speaks_of_vectors(field.path.last_name()));
            let is_rival = is_well_named || most_words.is_none_or(|most| kind == ItemKind::Text && field.words > most);
            if is_rival && (kind == ItemKind::Vector || !has_vector) {
                candidates.push(self.given(vec![field]));
            }
        }

        match &candidates[..] {
            [only] => Ok(only.clone()),
            [] => Err(format!(
                "none of its fields ({}) holds {}; each record must be an object or a row of its own",
                list(self.fields),
                self.context.wanted().likeliest().noun()
            )),
            _ => Err(several(candidates.iter().flat_map(|item| item.fields.iter().copied()))),
        }
    }

    /// What could be the item, going by the columns' contents.
    fn candidates(&self, columns: &[&'a FieldInfo], has_id: bool) -> Vec<ItemFields<'a>> {
        let context = self.context;
        let as_item = |&field: &&'a FieldInfo| Some(ItemFields::single(field, field.content.kind(context.wanted())?));
        let mut candidates: Vec<ItemFields> = columns.iter().filter_map(as_item).collect();

        // A list of numbers beside a title or some tags is plainly the item.
        if candidates.iter().any(ItemFields::is_vector) {
            candidates.retain(ItemFields::is_vector);
            return candidates;
        }

        // Otherwise the columns that hold one number each may be the item's coordinates. Under Jaccard they could only
        // be bits, which comes last.
        let takes_coordinates =
            context.wanted().likeliest().has_dimension() || (candidates.is_empty() && context.accepts(ItemKind::Bits));
        if !takes_coordinates {
            return candidates;
        }
        let numbers = coordinates(columns);
        if let Some(run) = numbered_run(&numbers) {
            let is_from_zero = run.iter().any(|field| final_number(&field.name).is_some_and(|(_, number)| number == 0));
            let is_whole = run.len() == numbers.len() || is_from_zero || run.len() >= LEAST_LONG_RUN;
            let others = numbers.into_iter().filter(|field| !is_whole && run.iter().all(|it| it.name != field.name));
            let rivals = Vec::from_iter(others.map(|field| ItemFields::single(field, ItemKind::Vector)));
            return [ItemFields::spread(run, context)].into_iter().chain(rivals).collect();
        }
        // One number beside other fields is far more likely a price or a label.
        let is_lone_number = numbers.len() == 1 && columns.len() == 1 && !has_id;
        if numbers.len() > 1 || is_lone_number {
            candidates.push(ItemFields::spread(numbers, context));
        }
        candidates
    }
}

fn several<'a>(fields: impl Iterator<Item = &'a FieldInfo>) -> String {
    format!("several of its fields ({}) could be the item; name it with the field option", list(fields))
}

/// The columns that could be coordinates. A boolean among numbers is a flag, unless it is one of a group such as
/// `colour_red` and `colour_blue`, which is how a category is turned into numbers.
fn coordinates<'a>(columns: &[&'a FieldInfo]) -> Vec<&'a FieldInfo> {
    let measured = || columns.iter().copied().filter(|field| !names::is_tag(&field.name) && !field.has_code);
    let has_numbers = measured().any(|field| field.content == Content::Number);

    let group_of = |field: &'a FieldInfo| {
        let (group, _) = field.name.rsplit_once('_')?;
        (field.content == Content::Boolean && !matches!(group, "is" | "has")).then_some(group)
    };
    let mut sizes: HashMap<&str, usize> = HashMap::new();
    for group in measured().filter_map(group_of) {
        *sizes.entry(group).or_default() += 1;
    }

    let is_coordinate = |&field: &&'a FieldInfo| match field.content {
        Content::Number => true,
        Content::Boolean => !has_numbers || group_of(field).is_some_and(|group| sizes[group] > 1),
        _ => false,
    };
    measured().filter(is_coordinate).collect()
}

/// The largest group of fields that differ only in a final number, if those count up as in `x0`, `x1`, `x2`.
fn numbered_run<'a>(numbers: &[&'a FieldInfo]) -> Option<Vec<&'a FieldInfo>> {
    let mut groups: HashMap<&str, Vec<(u64, &FieldInfo)>> = HashMap::new();
    for &field in numbers {
        if let Some((stem, number)) = final_number(&field.name) {
            groups.entry(stem).or_default().push((number, field));
        }
    }
    let mut groups = Vec::from_iter(groups.into_values());
    groups.sort_by_key(Vec::len);
    let largest = groups.pop()?;

    // `x1, y1, x2, y2` are one vector, of which neither run may be left out. A `score1` and a `score2` among many other
    // numbers are no vector, so a run must have half of them.
    let has_equal = groups.last().is_some_and(|next| next.len() == largest.len());
    let is_large = largest.len() > 1 && 2 * largest.len() >= numbers.len() && !has_equal;
    let counts_up =
        largest.len() >= LEAST_LONG_RUN || largest.windows(2).all(|pair| pair[1].0.abs_diff(pair[0].0) == 1);
    (is_large && counts_up).then(|| largest.into_iter().map(|(_, field)| field).collect())
}

fn final_number(name: &str) -> Option<(&str, u64)> {
    let name = name.trim();
    let stem = name.trim_end_matches(|character: char| character.is_ascii_digit());
    Some((stem, name[stem.len()..].parse().ok()?))
}
