//! Paths to nested fields, such as `meta.text` and `messages[].content`.

use std::fmt;

use super::members::{elements, for_each_member};

/// The way from a record to one of its fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct FieldPath(pub Vec<Step>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Step {
    Member(String),
    /// Every element of a list.
    Each,
}

#[cfg_attr(not(feature = "formats"), allow(dead_code))]
impl FieldPath {
    /// To a field of the record itself, whatever its name holds.
    pub fn to(name: &str) -> Self {
        Self(vec![Step::Member(name.to_owned())])
    }

    /// Dots part the names of `text`, and `[]` after a name stands for each element.
    pub fn split(text: &str) -> impl Iterator<Item = Step> {
        text.split('.').flat_map(|part| {
            let name = part.trim_end_matches("[]");
            let lists = (part.len() - name.len()) / 2;
            std::iter::once(Step::Member(name.to_owned())).chain(std::iter::repeat_n(Step::Each, lists))
        })
    }

    pub fn then(&self, step: Step) -> Self {
        Self([&self.0[..], &[step]].concat())
    }

    pub fn is_nested(&self) -> bool {
        self.0.len() > 1
    }

    /// The name of the record's own field that it starts at.
    pub fn first_name(&self) -> &str {
        self.leading_names().next().unwrap_or_default()
    }

    pub fn last_name(&self) -> &str {
        let name = self.0.iter().rev().find_map(|step| if let Step::Member(name) = step { Some(name) } else { None });
        name.map_or("", String::as_str)
    }

    /// Whether it leads through a list, and so to any number of values.
    pub fn has_many(&self) -> bool {
        self.0.contains(&Step::Each)
    }

    /// The names before the first list.
    pub fn leading_names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map_while(|step| if let Step::Member(name) = step { Some(name.as_str()) } else { None })
    }

    /// Whether it is just the field `id`.
    pub fn is_id(&self) -> bool {
        matches!(&self.0[..], [Step::Member(name)] if name == "id")
    }

    /// Visits the text of each value that it leads to in valid JSON.
    pub fn for_each_in<'a>(&self, json: &'a str, visit: &mut impl FnMut(&'a str)) {
        follow(&self.0, json, visit);
    }
}

fn follow<'a>(steps: &[Step], json: &'a str, visit: &mut impl FnMut(&'a str)) {
    match steps.split_first() {
        None => visit(json),
        Some((Step::Each, rest)) => elements(json).into_iter().for_each(|element| follow(rest, element, visit)),
        Some((Step::Member(name), rest)) => {
            // Of members with one name, most readers of JSON keep the last.
            let mut found = None;
            for_each_member(json, |member| {
                if member.name().is_some_and(|own| own == name.as_str()) {
                    found = Some(member.value);
                }
            });
            if let Some(value) = found {
                follow(rest, value, visit);
            }
        }
    }
}

impl fmt::Display for FieldPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (place, step) in self.0.iter().enumerate() {
            match step {
                Step::Member(name) if place == 0 => f.write_str(name)?,
                Step::Member(name) => write!(f, ".{name}")?,
                Step::Each => f.write_str("[]")?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_leads_to_the_last_member_of_each_name_and_to_every_element() {
        let json = r#"{"a":1,"b":{"a":2},"c":[{"a":3},7,{"a":[5]}],"\u0061":4}"#;
        let find = |text: &str| {
            let path = FieldPath(FieldPath::split(text).collect());
            assert_eq!(path.to_string(), text);
            let mut found = Vec::new();
            path.for_each_in(json, &mut |value| found.push(value));
            found.join(" ")
        };
        assert_eq!(["a", "b.a", "c[].a", "c[].a[]"].map(find), ["4", "2", "3 [5]", "5"]);
        assert_eq!(["c.a", "a.a", "d", "b[]"].map(find), [""; 4]);
    }
}
