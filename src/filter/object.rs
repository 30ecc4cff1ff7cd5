//! Filters as JSON objects, such as `{"tenant": "a", "year": {"$gte": 2020}}`, in which no value can change the
//! meaning.

use serde_json::value::RawValue;

use super::condition::{Author, Condition, Expression, Literal, Paths, Test};
use super::parse;
use super::scale::{Order, Scale};
use super::tokens::error_at;
use super::value::Value;
use crate::error::{Error, Result};
use crate::limits;
use crate::record::members::{Member, elements, members};
use crate::record::{FieldPath, Payload};

const OPERATORS: &str = "$eq, $ne, $gt, $gte, $lt, $lte, $in, $nin, $contains, $startswith, $and, $or and $not";

pub(super) fn expression(text: &str) -> Result<Expression> {
    let object: &RawValue = serde_json::from_str(text).map_err(|cause| syntax_error(text, &cause))?;
    let mut reader = Reader { text, paths: Paths::default() };
    let condition = reader.object(object.get(), &FieldPath::default(), 0)?;
    Ok(Expression::new(reader.paths.all, condition, Author::Program))
}

fn syntax_error(text: &str, cause: &serde_json::Error) -> Error {
    let line_start: usize = text.split_inclusive('\n').take(cause.line().saturating_sub(1)).map(str::len).sum();
    let at = text.floor_char_boundary(line_start + cause.column().saturating_sub(1));
    let fault = cause.to_string();
    error_at(text, at, &format!("the JSON is not valid: {}", fault.split(" at line").next().unwrap_or_default()))
}

/// Every `json` that its methods take is a piece of `text`, and so knows its place.
struct Reader<'a> {
    text: &'a str,
    paths: Paths,
}

impl Reader<'_> {
    /// All the members of an object must hold. `path` is the field that it speaks of, and is empty at the top.
    fn object(&mut self, json: &str, path: &FieldPath, depth: usize) -> Result<Condition> {
        if depth > limits::NESTING {
            return Err(self.fault(json, &format!("it is nested over the limit of {} levels", limits::NESTING)));
        }
        let members = members(json);
        if !json.starts_with('{') || (members.is_empty() && !path.0.is_empty()) {
            return Err(self.fault(json, r#"expected a condition, such as {"year": {"$gte": 2020}}"#));
        }

        let mut conditions = Vec::new();
        for member in members {
            let name = member.name().ok_or_else(|| self.fault(member.quoted_name, "this is no string"))?;
            conditions.push(if name.starts_with('$') {
                self.operator(&name, member, path, depth)?
            } else {
                let inner = self.path_within(path, &name, member)?;
                self.requirement(member.value, &inner, depth + 1)?
            });
        }
        Ok(Condition::all(conditions))
    }

    fn path_within(&self, outer: &FieldPath, name: &str, member: Member) -> Result<FieldPath> {
        let misquoted = |_| self.fault(member.quoted_name, "its backticks do not quote whole names");
        let inner = parse::path(name, misquoted)?;
        Ok(FieldPath([&outer.0[..], &inner.0].concat()))
    }

    /// What a field must be: a literal, or an object of conditions.
    fn requirement(&mut self, json: &str, path: &FieldPath, depth: usize) -> Result<Condition> {
        if path.0.is_empty() || (json.starts_with('{') && spelt_in(json).is_none()) {
            return self.object(json, path, depth);
        }
        if json.starts_with('[') {
            return Err(self.fault(json, "a list is ambiguous here; $in takes several choices, and $eq one whole list"));
        }
        Ok(Condition::one_of(self.paths.number_of(path)?, vec![self.literal(json)?]))
    }

    fn operator(&mut self, name: &str, member: Member, path: &FieldPath, depth: usize) -> Result<Condition> {
        let Member { quoted_name, value } = member;
        match name {
            "$and" | "$or" => {
                let each = self.list(value)?.into_iter().map(|each| self.requirement(each, path, depth + 1));
                let conditions = each.collect::<Result<_>>()?;
                Ok(if name == "$and" { Condition::all(conditions) } else { Condition::any(conditions) })
            }
            "$not" => Ok(self.requirement(value, path, depth + 1)?.negated_if(true)),
            _ => match self.test(name, value, path)? {
                Some(_) if path.0.is_empty() => {
                    Err(self
                        .fault(quoted_name, &format!(r#"{name} needs a field, as in {{"year": {{"{name}": ...}}}}"#)))
                }
                Some(test) => Ok(test),
                None => Err(self.fault(quoted_name, &format!("there is no operator {name}; there are {OPERATORS}"))),
            },
        }
    }

    /// `None` if there is no such operator.
    fn test(&mut self, name: &str, json: &str, path: &FieldPath) -> Result<Option<Condition>> {
        let field = self.paths.number_of(path)?;
        let ordered = |order| {
            let unordered = || self.fault(json, "only numbers, strings and dates have an order; use $eq or $ne");
            Condition::ordered(field, order, &self.literal(json)?).ok_or_else(unordered)
        };
        Ok(Some(match name {
            "$eq" | "$ne" => Condition::one_of(field, vec![self.literal(json)?]).negated_if(name == "$ne"),
            "$in" | "$nin" => {
                let choices = self.list(json)?.into_iter().map(|each| self.literal(each)).collect::<Result<_>>()?;
                Condition::one_of(field, choices).negated_if(name == "$nin")
            }
            "$lt" => ordered(Order::Below)?,
            "$lte" => ordered(Order::AtMost)?,
            "$gt" => ordered(Order::Above)?,
            "$gte" => ordered(Order::AtLeast)?,
            "$startswith" => match Value::of(json) {
                Value::Text(prefix) => Condition::starts_with(field, &prefix),
                _ => return Err(self.fault(json, "expected a string")),
            },
            "$contains" => match self.value(json)? {
                Value::Text(part) => {
                    let tests = [Test::Contains(part.to_string()), Test::holding(Value::Text(part))];
                    Condition::Field(field, Test::Either(Box::new(tests)))
                }
                element => Condition::Field(field, Test::holding(element)),
            },
            _ => return Ok(None),
        }))
    }

    fn list<'a>(&self, json: &'a str) -> Result<Vec<&'a str>> {
        if json.starts_with('[') { Ok(elements(json)) } else { Err(self.fault(json, "expected a list")) }
    }

    /// No operator counts within it, so it may be anything that a user sent.
    fn literal(&self, json: &str) -> Result<Literal> {
        match spelt_in(json) {
            Some((scale, text)) => Literal::spelt(scale, &Value::of(text)).map_err(|fault| self.fault(text, fault)),
            None => self.value(json).map(Literal::Value),
        }
    }

    fn value(&self, json: &str) -> Result<Value<'static>> {
        if json.starts_with(['[', '{']) && Payload::parse(&format!("{{\"\":{json}}}")).is_err() {
            return Err(self.fault(json, &format!("it is nested over the limit of {} levels", limits::NESTING)));
        }
        Ok(Value::of(json).into_owned())
    }

    fn fault(&self, json: &str, fault: &str) -> Error {
        error_at(self.text, json.as_ptr().addr() - self.text.as_ptr().addr(), fault)
    }
}

/// The scale and the text of `{"$date": ...}` or `{"$duration": ...}`.
fn spelt_in(json: &str) -> Option<(Scale, &str)> {
    let [only] = members(json)[..] else { return None };
    let name = only.name()?;
    let (_, scale) = Literal::SPELT.into_iter().find(|(word, _)| name.strip_prefix('$') == Some(word))?;
    Some((scale, only.value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_point_at_their_place() {
        // The bar marks the place, and is no part of the filter.
        let cases = [
            (r#"{"é": {|"$gtt": 1}}"#, "no operator $gtt"),
            (r#"{|"$gt": 1}"#, "needs a field"),
            (r#"{"$or": [{"a": 1}, |7]}"#, "expected a condition"),
            (r#"{"$or": |{"a": 1}}"#, "expected a list"),
            (r#"{"a": |[1, 2]}"#, "$in takes several"),
            (r#"{"a": |{}}"#, "expected a condition"),
            (r#"{"a": {"$lt": |null}}"#, "have an order"),
            (r#"{"a": {"$lt": {"$date": |"May"}}}"#, "not a date"),
            (r#"{"a": {"$startswith": |1}}"#, "expected a string"),
            ("{\"é\": 1,\n |'b': 2}", "not valid"),
        ];
        for (marked, fault) in cases {
            let column = marked.chars().position(|c| c == '|').unwrap();
            let message = expression(&marked.replace('|', "")).err().unwrap().to_string();
            assert!(message.contains(fault) && message.contains(&format!("at character {},", column + 1)), "{message}");
        }
    }

    #[test]
    fn nesting_stops_at_the_limit() {
        for (open, close) in [(r#"{"$not":"#, "}"), (r#"{"$or":["#, "]}"), (r#"{"a":"#, "}")] {
            let nested = |depth| expression(&format!(r#"{}{{"b":1}}{}"#, open.repeat(depth), close.repeat(depth)));
            assert!(nested(limits::NESTING - 1).is_ok());
            assert!(nested(10_000).err().unwrap().to_string().contains("nested over the limit"));
        }
    }
}
