//! Splitting an expression into tokens.

use super::value::{Number, Value};
use crate::error::{Error, Result};

/// The longer come first, so that `<=` is not read as `<`.
const SYMBOLS: [&str; 14] = ["==", "!=", "<>", "<=", ">=", "=", "<", ">", "(", ")", "[", "]", ",", "."];
const KEYWORDS: [&str; 5] = ["and", "or", "not", "in", "is"];
/// An error shows this many characters on each side of its place, which fills a terminal of 80 columns. With more, the
/// line would wrap and the caret would point at the wrong place.
const CONTEXT: usize = 40;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    Name(String),
    Literal(Value<'static>),
    /// A symbol, or a keyword in lower case.
    Mark(&'static str),
    End,
}

/// A token with the byte of the expression that it starts at.
pub(super) struct Located {
    pub token: Token,
    pub at: usize,
}

/// What was read from the front of a text with its length in bytes, or what is wrong there.
type Read<T> = Result<(T, usize), &'static str>;

/// The tokens of an expression. The last is [`Token::End`].
pub(super) fn split(text: &str) -> Result<Vec<Located>> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let at = text.len() - rest.len();
        let (token, len) = first_token(rest).map_err(|fault| error_at(text, at, fault))?;
        debug_assert!(len > 0);
        tokens.push(Located { token, at });
        rest = rest[len..].trim_start();
    }
    tokens.push(Located { token: Token::End, at: text.trim_end().len() });
    Ok(tokens)
}

fn first_token(text: &str) -> Read<Token> {
    match text.as_bytes() {
        [b'`', ..] => {
            let (name, len) = quoted(text)?;
            Ok((Token::Name(name), len))
        }
        [b'"' | b'\'', ..] => {
            let (string, len) = quoted(text)?;
            Ok((Token::Literal(Value::Text(string.into())), len))
        }
        [b'0'..=b'9' | b'-' | b'+', ..] | [b'.', b'0'..=b'9', ..] => number(text),
        _ => word_or_symbol(text),
    }
}

fn number(text: &str) -> Read<Token> {
    // This takes more than a number can hold, so that 2024-01-31 is refused whole and not read as three.
    let digits = prefix(text, |c| c.is_alphanumeric() || "+-._".contains(c));
    let number = Number::parse(digits).ok_or("this is not a number; put a date or a text in quotes")?;
    Ok((Token::Literal(Value::Number(number)), digits.len()))
}

fn word_or_symbol(text: &str) -> Read<Token> {
    let name = prefix(text, |c| c.is_alphanumeric() || c == '_');
    if !name.is_empty() {
        return Ok((word(name), name.len()));
    }
    match SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol)) {
        Some(symbol) => Ok((Token::Mark(symbol), symbol.len())),
        None => Err("this has no meaning here; conditions are joined by and, or and not"),
    }
}

fn prefix(text: &str, belongs: fn(char) -> bool) -> &str {
    let end = text.find(|c| !belongs(c)).unwrap_or(text.len());
    &text[..end]
}

fn word(text: &str) -> Token {
    match text.to_ascii_lowercase().as_str() {
        "null" => Token::Literal(Value::Null),
        "true" => Token::Literal(Value::Bool(true)),
        "false" => Token::Literal(Value::Bool(false)),
        lower => match KEYWORDS.into_iter().find(|&keyword| keyword == lower) {
            Some(keyword) => Token::Mark(keyword),
            None => Token::Name(text.into()),
        },
    }
}

/// What lies between the quote that `text` starts with and its partner. It is rewritten as a JSON string and parsed as
/// one, so that its escapes are those of payloads.
fn quoted(text: &str) -> Read<String> {
    let mut characters = text.char_indices();
    let quote = characters.next().map(|(_, quote)| quote);
    let mut json = String::from('"');

    while let Some((at, character)) = characters.next() {
        if Some(character) == quote {
            json.push('"');
            let unknown = |_| "this has an unknown escape; write a backslash as \\\\";
            return Ok((serde_json::from_str(&json).map_err(unknown)?, at + 1));
        }
        match character {
            '\\' => match characters.next() {
                // JSON has no escapes for these quotes, and needs none.
                Some((_, plain @ ('\'' | '`'))) => json.push(plain),
                Some((_, escaped)) => json.extend(['\\', escaped]),
                None => break,
            },
            // JSON allows these only as escapes.
            '"' | '\0'..' ' => json.push_str(&format!("\\u{:04x}", u32::from(character))),
            _ => json.push(character),
        }
    }
    Err("this quote is never closed")
}

/// Shows the expression around byte `at`, with a caret under that place.
pub(super) fn error_at(text: &str, at: usize, fault: &str) -> Error {
    let column = text[..at].chars().count();
    let start = column.saturating_sub(CONTEXT);
    // A tab or a line break would move the text from over the caret.
    let flatten = |c: char| if c.is_whitespace() { ' ' } else { c };
    let shown: String = text.chars().skip(start).take(2 * CONTEXT).map(flatten).collect();
    let indent = " ".repeat(column - start);
    Error::BadOption(format!("in the filter at character {}, {fault}\n{shown}\n{indent}^", column + 1))
}

#[cfg(test)]
mod tests {
    use super::Token::{End, Literal, Mark};
    use super::*;

    fn tokens(text: &str) -> Vec<Token> {
        split(text).unwrap().into_iter().map(|located| located.token).collect()
    }

    fn name(name: &str) -> Token {
        Token::Name(name.into())
    }

    #[test]
    fn tokens_need_no_spaces_and_know_their_bytes() {
        let text = " é.b<=-1.5 ";
        let number = Literal(Value::of("-1.5"));
        assert_eq!(tokens(text), [name("é"), Mark("."), name("b"), Mark("<="), number, End]);
        assert!(split(text).unwrap().iter().map(|located| located.at).eq([1, 3, 4, 5, 7, 11]));
    }

    #[test]
    fn no_symbol_is_read_as_a_shorter_one() {
        for symbol in SYMBOLS {
            assert_eq!(tokens(symbol), [Mark(symbol), End]);
        }
    }

    #[test]
    fn keywords_have_any_case_and_names_keep_theirs() {
        let expected = [Mark("and"), Literal(Value::Null), name("Android"), name("and"), End];
        assert_eq!(tokens("AND Null Android `and`"), expected);
    }

    #[test]
    fn strings_have_the_escapes_of_json_in_either_quote() {
        let cases =
            [(r#""a\n\u00e9\\""#, "a\né\\"), (r"'it\'s'", "it's"), ("'say \"hi\"\t'", "say \"hi\"\t"), ("''", "")];
        for (written, meant) in cases {
            assert_eq!(tokens(written), [Literal(Value::Text(meant.into())), End]);
        }
    }

    #[test]
    fn the_caret_stays_under_its_place_in_a_long_expression() {
        let before = "é\t".repeat(100);
        let message = error_at(&format!("{before}?{before}"), before.len(), "fault").to_string();
        let lines: Vec<&str> = message.lines().collect();
        assert!(lines[0].contains("at character 201"));
        assert_eq!(lines[1].chars().count(), 2 * CONTEXT);
        assert_eq!(lines[1].chars().position(|c| c == '?'), lines[2].find('^'));
    }
}
