//! Paths to nested fields, such as `meta.text` and `messages[].content`.

use std::fmt;

use crate::formats::json::{Json, object};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Path {
    /// A field of the row itself. Its name may have dots in it.
    pub field: String,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Step {
    Member(String),
    /// Every element of a list.
    Each,
}

impl Path {
    pub fn to(field: &str) -> Self {
        Self { field: field.to_owned(), steps: Vec::new() }
    }

    pub fn then(&self, step: Step) -> Self {
        let mut longer = self.clone();
        longer.steps.push(step);
        longer
    }

    pub fn is_nested(&self) -> bool {
        !self.steps.is_empty()
    }

    /// Whether it leads through a list, and so to any number of values.
    pub fn has_many(&self) -> bool {
        self.steps.contains(&Step::Each)
    }

    pub fn last_name(&self) -> &str {
        let last_member = self.steps.iter().rev().find_map(|step| match step {
            Step::Member(name) => Some(name),
            Step::Each => None,
        });
        last_member.unwrap_or(&self.field)
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.field)?;
        for step in &self.steps {
            match step {
                Step::Member(name) => write!(f, ".{name}")?,
                Step::Each => f.write_str("[]")?,
            }
        }
        Ok(())
    }
}

/// The values that `steps` lead to from `json`, in their order.
pub(super) fn follow<'a>(json: Json<'a>, steps: &[Step]) -> Vec<Json<'a>> {
    let Some((step, rest)) = steps.split_first() else { return vec![json] };
    let next = match step {
        Step::Each => json.elements(),
        Step::Member(name) => {
            let last_so_named = json.members().into_iter().rfind(|member| member.name == *name);
            Vec::from_iter(last_so_named.map(|member| member.cell))
        }
    };
    next.into_iter().flat_map(|value| follow(value, rest)).collect()
}

/// `json` without the member that `steps` lead to; `None` if nothing is left. A list stays whole, since the item does
/// not show where each of its parts ended.
pub(super) fn without(json: Json, steps: &[Step]) -> Option<String> {
    let (step, rest) = steps.split_first()?;
    let Step::Member(name) = step else { return Some(json.0.to_owned()) };
    if !json.0.starts_with('{') {
        return Some(json.0.to_owned());
    }

    let members = json.members();
    let mut left = Vec::new();
    for member in &members {
        let value = if member.name == *name { without(member.cell, rest) } else { Some(member.cell.0.to_owned()) };
        if let Some(value) = value {
            left.push((member.name.as_ref(), value));
        }
    }
    (!left.is_empty()).then(|| object(&left))
}
