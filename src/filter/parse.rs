//! From an expression's tokens to its condition, by recursive descent.
//!
//! ```text
//! any   = all { "or" all }
//! all   = one { "and" one }
//! one   = "not" one | "(" any ")" | value [ "not" ] "in" field | field test
//! test  = ( "<" | "<=" | ">" | ">=" | "=" | "==" | "!=" | "<>" | "is" [ "not" ] ) literal
//!       | [ "not" ] ( "in" list | "starts" "with" string | "contains" string )
//! list  = "[" [ literal { "," literal } ] "]", or the same in round brackets
//! literal = value | ( "date" | "duration" ) string
//! field = step { "." step }
//! step  = name { "[" "]" }
//! ```
//!
//! `starts`, `with`, `contains`, `date` and `duration` mean something only where no field could stand, so fields may
//! have those names.

use super::condition::{Author, Condition, Expression, Literal, Paths, Test, checked_path};
use super::scale::Order;
use super::tokens::{self, Located, Token, error_at};
use super::value::Value;
use crate::error::{Error, Result};
use crate::limits;
use crate::record::{FieldPath, Step};

pub(super) fn expression(text: &str) -> Result<Expression> {
    let mut parser = Parser::new(text)?;
    let condition = parser.any(0)?;
    if *parser.peek() != Token::End {
        return Err(parser.expected("and, or, or the end"));
    }
    Ok(Expression::new(parser.paths.all, condition, Author::Person))
}

/// A field that stands alone. Dots part its names, and only a name that has one, or ends in `[]`, needs backticks.
/// An error of syntax goes through `reword`.
pub(super) fn path(text: &str, reword: impl FnOnce(Error) -> Error) -> Result<FieldPath> {
    if text.contains('`') {
        checked_path(quoted_path(text).map_err(reword)?)
    } else {
        checked_path(FieldPath::split(text))
    }
}

fn quoted_path(text: &str) -> Result<Vec<Step>> {
    let mut parser = Parser::new(text)?;
    let path = parser.steps()?;
    if *parser.peek() == Token::End { Ok(path) } else { Err(parser.expected("a dot, or the end of the field")) }
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<Located>,
    /// Always a place in `tokens`, because no rule takes the [`Token::End`].
    next: usize,
    paths: Paths,
}

/// The rules of the grammar. `depth` counts brackets and negations, so that no expression can overflow the stack.
impl Parser<'_> {
    fn any(&mut self, depth: usize) -> Result<Condition> {
        self.separated("or", |parser| parser.all(depth)).map(Condition::any)
    }

    fn all(&mut self, depth: usize) -> Result<Condition> {
        self.separated("and", |parser| parser.one(depth)).map(Condition::all)
    }

    fn one(&mut self, depth: usize) -> Result<Condition> {
        if depth > limits::NESTING {
            return Err(self.fault(&format!("it is nested over the limit of {} levels", limits::NESTING)));
        }
        if self.take("not") {
            return Ok(Condition::Not(Box::new(self.one(depth + 1)?)));
        }
        if self.take("(") {
            let inside = self.any(depth + 1)?;
            self.require(")")?;
            return Ok(inside);
        }
        if let Token::Literal(_) = self.peek() {
            return self.literal_in_field();
        }
        let field = self.field()?;
        self.test(field)
    }

    fn literal_in_field(&mut self) -> Result<Condition> {
        let element = self.value()?;
        let is_negated = self.take("not");
        if !self.take("in") {
            return Err(self.expected("in; in a comparison the field comes first"));
        }
        let field = self.field()?;
        Ok(Condition::Field(field, Test::holding(element)).negated_if(is_negated))
    }

    fn test(&mut self, field: usize) -> Result<Condition> {
        if let Some(order) = self.take_order() {
            let at = self.tokens[self.next].at;
            let unordered = "only numbers and strings have an order; use = or !=";
            return Condition::ordered(field, order, &self.literal()?)
                .ok_or_else(|| error_at(self.text, at, unordered));
        }

        let is_negated;
        let choices;
        if self.take("=") || self.take("==") {
            is_negated = false;
            choices = vec![self.literal()?];
        } else if self.take("!=") || self.take("<>") {
            is_negated = true;
            choices = vec![self.literal()?];
        } else if self.take("is") {
            is_negated = self.take("not");
            choices = vec![self.literal()?];
        } else {
            is_negated = self.take("not");
            if !self.take("in") {
                return Ok(self.test_of_text(field)?.negated_if(is_negated));
            }
            choices = self.list()?;
        }
        Ok(Condition::one_of(field, choices).negated_if(is_negated))
    }

    fn test_of_text(&mut self, field: usize) -> Result<Condition> {
        if self.take_word("contains") {
            return Ok(Condition::Field(field, Test::Contains(self.string()?)));
        }
        if !self.take_word("starts") {
            return Err(self.expected("=, !=, <, <=, >, >=, in, starts with or contains"));
        }
        if !self.take_word("with") {
            return Err(self.expected("with"));
        }
        Ok(Condition::starts_with(field, &self.string()?))
    }

    fn list(&mut self) -> Result<Vec<Literal>> {
        let end = if self.take("(") {
            ")"
        } else {
            self.require("[")?;
            "]"
        };
        if self.take(end) {
            return Ok(Vec::new());
        }

        let choices = self.separated(",", Self::literal)?;
        self.require(end)?;
        Ok(choices)
    }

    /// The number of the field whose path comes next.
    fn field(&mut self) -> Result<usize> {
        let path = FieldPath(self.steps()?);
        self.paths.number_of(&path)
    }

    fn steps(&mut self) -> Result<Vec<Step>> {
        let mut steps = vec![Step::Member(self.name()?)];
        loop {
            if self.take(".") {
                steps.push(Step::Member(self.name()?));
            } else if self.take("[") {
                self.require("]")?;
                steps.push(Step::Each);
            } else {
                return Ok(steps);
            }
        }
    }

    fn name(&mut self) -> Result<String> {
        let Token::Name(name) = self.peek().clone() else {
            return Err(self.expected("a field; put an unusual name in backticks"));
        };
        self.next += 1;
        Ok(name)
    }

    fn literal(&mut self) -> Result<Literal> {
        let Some((_, scale)) = Literal::SPELT.into_iter().find(|(word, _)| self.take_word(word)) else {
            return self.value().map(Literal::Value);
        };
        let at = self.tokens[self.next].at;
        Literal::spelt(scale, &Value::Text(self.string()?.into())).map_err(|fault| error_at(self.text, at, fault))
    }

    fn string(&mut self) -> Result<String> {
        let Token::Literal(Value::Text(text)) = self.peek().clone() else {
            return Err(self.expected("a string in quotes"));
        };
        self.next += 1;
        Ok(text.into_owned())
    }

    fn value(&mut self) -> Result<Value<'static>> {
        let Token::Literal(value) = self.peek().clone() else {
            return Err(self.expected("a number, a string in quotes, true, false or null"));
        };
        self.next += 1;
        Ok(value)
    }
}

/// Moving through the tokens.
impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Result<Self> {
        Ok(Self { text, tokens: tokens::split(text)?, next: 0, paths: Paths::default() })
    }

    /// One or more parts, with `mark` between them.
    fn separated<T>(&mut self, mark: &str, mut part: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut parts = vec![part(self)?];
        while self.take(mark) {
            parts.push(part(self)?);
        }
        Ok(parts)
    }

    fn peek(&self) -> &Token {
        &self.tokens[self.next].token
    }

    /// Moves past the next token if it is this mark.
    fn take(&mut self, wanted: &str) -> bool {
        let is_next = matches!(self.peek(), Token::Mark(mark) if *mark == wanted);
        if is_next {
            self.next += 1;
        }
        is_next
    }

    /// The same for a word that is no keyword, in any case.
    fn take_word(&mut self, wanted: &str) -> bool {
        let is_next = matches!(self.peek(), Token::Name(name) if name.eq_ignore_ascii_case(wanted));
        self.next += usize::from(is_next);
        is_next
    }

    /// Moves past the next token if it compares by order.
    fn take_order(&mut self) -> Option<Order> {
        let order = match self.peek() {
            Token::Mark("<") => Order::Below,
            Token::Mark("<=") => Order::AtMost,
            Token::Mark(">") => Order::Above,
            Token::Mark(">=") => Order::AtLeast,
            _ => return None,
        };
        self.next += 1;
        Some(order)
    }

    fn require(&mut self, mark: &str) -> Result<()> {
        if self.take(mark) { Ok(()) } else { Err(self.expected(mark)) }
    }

    fn expected(&self, what: &str) -> Error {
        self.fault(&format!("expected {what}"))
    }

    fn fault(&self, fault: &str) -> Error {
        error_at(self.text, self.tokens[self.next].at, fault)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::Kinds;
    use crate::record::Payload;

    #[test]
    fn not_binds_tightest_and_or_loosest() {
        for bits in 0..8 {
            let [a, b, c] = [1, 2, 4].map(|bit| bits & bit != 0);
            let payload = Payload::parse(&format!(r#"{{"a": {a}, "b": {b}, "c": {c}}}"#)).unwrap();
            let cases = [
                ("a = true or b = true and c = true", a || (b && c)),
                ("a = true and b = true or c = true", (a && b) || c),
                ("(a = true or b = true) and c = true", (a || b) && c),
                ("not a = true and b = true or c = true", (!a && b) || c),
                ("not (a = true and b = true) and not not c = true", !(a && b) && c),
            ];
            for (text, expected) in cases {
                let passes = expression(text).unwrap().passes(&0.into(), Some(&payload), &mut [Kinds::default(); 3]);
                assert_eq!(passes, expected, "{text} of {payload}");
            }
        }
    }

    #[test]
    fn each_path_is_numbered_once() {
        let fields = expression("a.b = 1 or `a.b` = 1 or 2 in a . b or a = 1").unwrap().fields;
        assert_eq!(fields, [FieldPath(FieldPath::split("a.b").collect()), FieldPath::to("a.b"), FieldPath::to("a")]);
    }

    #[test]
    fn errors_point_at_their_place() {
        // The bar marks the place, and is no part of the expression.
        let cases = [
            ("|", "expected a field"),
            ("a|", "expected =, !="),
            ("a =|  ", "expected a number"),
            ("a = |b", "a string in quotes"),
            ("a = 1 |b = 2", "expected and, or, or the end"),
            ("a = 1 |&& b = 2", "joined by and"),
            ("(a = 1|", "expected )"),
            ("a in |1", "expected ["),
            ("a in [1, 2|)", "expected ]"),
            ("a in [1,|]", "expected a number"),
            ("a < |null", "only numbers and strings have an order"),
            ("1 |< a", "the field comes first"),
            ("a.|in = 1", "backticks"),
            ("é = |2024-01-31", "put a date or a text in quotes"),
            ("a starts |'x'", "expected with"),
            ("a contains |1", "a string in quotes"),
            ("a >= date |'May 1'", "not a date in ISO 8601"),
            ("a = |'open\\", "never closed"),
            ("a = |'C:\\dir'", "unknown escape"),
        ];
        for (marked, fault) in cases {
            let column = marked.chars().position(|c| c == '|').unwrap();
            let message = expression(&marked.replace('|', "")).err().unwrap().to_string();
            assert!(message.contains(fault), "{message}");
            assert!(message.contains(&format!("at character {},", column + 1)), "{message}");
            assert_eq!(message.lines().last().unwrap().find('^'), Some(column), "{message}");
        }
    }

    #[test]
    fn nesting_stops_at_the_limit() {
        for (open, close) in [("(", ")"), ("not ", "")] {
            let nested = |depth: usize| expression(&format!("{}a = 1{}", open.repeat(depth), close.repeat(depth)));
            assert!(nested(limits::NESTING).is_ok());
            assert!(nested(limits::NESTING + 1).err().unwrap().to_string().contains("nested over the limit"));
        }
    }
}
