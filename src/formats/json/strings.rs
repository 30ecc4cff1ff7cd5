//! Finding and unescaping JSON strings that have only the common escapes.
//!
//! A document has an escape at every line, and a general parser stops at each twice: to check it and to read it. That
//! would be a third of a deduplication's time. Whatever is unusual here gives `None`, and is left to that parser.

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::Json;
use crate::formats::cell::Field;
use crate::limits;
use crate::text::bits_where;

/// The bytes whose flags fill a `u64`. So many are also copied at once, whatever is needed.
const BLOCK: usize = 64;
/// A shorter object gains nothing.
const LEAST_BYTES: usize = 4 * BLOCK;

/// The members of a valid object.
pub(in crate::formats) fn members(json: &str) -> Option<Vec<Field<'_, Json<'_>>>> {
    let mut rest = json.strip_prefix('{').filter(|_| json.len() >= LEAST_BYTES)?;
    let mut members = Vec::new();
    while members.len() < limits::FIELDS {
        let name = take_string(&mut rest).filter(|name| !name.contains('\\'))?;
        rest = skip_space(skip_space(rest).strip_prefix(':')?);
        let value = take_string(&mut rest).or_else(|| take_any_value(&mut rest))?;
        members.push(Field { name: Cow::Borrowed(&name[1..name.len() - 1]), cell: Json(value) });

        match skip_space(rest) {
            "}" => return Some(members),
            more => rest = more.strip_prefix(',')?,
        }
    }
    None
}

fn skip_space(json: &str) -> &str {
    json.trim_start_matches([' ', '\t', '\n', '\r'])
}

fn take_any_value<'a>(json: &mut &'a str) -> Option<&'a str> {
    let mut values = serde_json::Deserializer::from_str(json).into_iter::<&RawValue>();
    let value = values.next()?.ok()?.get();
    *json = &json[values.byte_offset()..];
    Some(value)
}

/// With its quotes.
fn take_string<'a>(json: &mut &'a str) -> Option<&'a str> {
    let start = skip_space(json);
    let inside = start.as_bytes().strip_prefix(b"\"")?;
    let end = memchr::memchr_iter(b'"', inside).find(|&at| !is_escaped(inside, at))?;
    if !is_plain(&inside[..=end]) {
        return None;
    }
    let string;
    (string, *json) = start.split_at(end + 2);
    Some(string)
}

/// Whether an odd number of backslashes comes just before.
pub(super) fn is_escaped(json: &[u8], at: usize) -> bool {
    json[..at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1
}

/// Whether all but the last byte is free of control characters, and has a common escape after every backslash. That is
/// too strict for the second of two backslashes, but needs no branch.
fn is_plain(bytes: &[u8]) -> bool {
    let is_common = |next: u8| (next == b'n') | (next == b't') | (next == b'r') | (next == b'"') | (next == b'\\');
    let is_odd = |(&byte, &next): (&u8, &u8)| (byte < b' ') | ((byte == b'\\') & !is_common(next));
    !bytes.iter().zip(&bytes[1..]).fold(false, |any, pair| any | is_odd(pair))
}

/// The text of a valid string, which is given with its quotes.
pub(super) fn unescape(json: &str) -> Option<String> {
    const UNESCAPED: [u8; 256] = {
        let mut table = [0; 256];
        table[b'n' as usize] = b'\n';
        table[b't' as usize] = b'\t';
        table[b'r' as usize] = b'\r';
        table[b'"' as usize] = b'"';
        table[b'/' as usize] = b'/';
        table[b'\\' as usize] = b'\\';
        table
    };
    let inside = json.strip_prefix('"')?.strip_suffix('"')?;
    if memchr::memchr(b'\\', inside.as_bytes()).is_none() {
        return Some(inside.to_owned());
    }

    // Runs between escapes are short, and a copy of a fixed length takes no branch. The padding makes room for those.
    let padded = [inside.as_bytes(), &[0; 2 * BLOCK]].concat();
    let mut text = vec![0; padded.len()];
    let mut read = 0;
    let mut written = 0;
    while read < inside.len() {
        let block_start = read;
        let mut backslashes = bits_where(padded[read..].first_chunk()?, |byte| byte == b'\\');
        while backslashes != 0 {
            let at = block_start + backslashes.trailing_zeros() as usize;
            text[written..][..BLOCK].copy_from_slice(&padded[read..][..BLOCK]);
            written += at - read;
            text[written] = Some(UNESCAPED[usize::from(padded[at + 1])]).filter(|&byte| byte != 0)?;
            written += 1;
            read = at + 2;
            // The byte after a backslash starts no escape, even if it is another.
            backslashes &= !(3 << backslashes.trailing_zeros());
        }
        text[written..][..BLOCK].copy_from_slice(&padded[read..][..BLOCK]);
        let rest = (block_start + BLOCK).min(inside.len()).saturating_sub(read);
        written += rest;
        read += rest;
    }
    text.truncate(written);
    String::from_utf8(text).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::json::Object;

    #[test]
    fn whatever_it_accepts_it_reads_as_the_general_parser_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let usual = ["a", "words and more words ", "é", "\\n", "\\t", "\\\"", "\\\\\\n"];
        let unusual = ["\\\\", "\\", "\"", "\\u00e9", "\\x", "\t", "\\/", "\", \"b\": [1, {}], \"c\": \"", "\"}"];
        let mut accepted = 0;
        for _ in 0..3000 {
            let piece = |_| {
                let pieces = if random.u8(..100) == 0 { &unusual[..] } else { &usual[..] };
                random.choice(pieces).copied()
            };
            let string = format!("\"{}\"", (0..90).filter_map(piece).collect::<String>());
            if let Ok(expected) = serde_json::from_str::<String>(&string) {
                assert!(unescape(&string).map_or(string.contains("\\u"), |text| text == expected), "{string}");
            }

            let object = format!("{{ \"id\" : -1.50,\"text\":{string} }}");
            let Some(found) = members(&object) else { continue };
            let Object(expected) = serde_json::from_str(&object).unwrap();
            let plain = |fields: &[Field<Json>]| {
                Vec::from_iter(fields.iter().map(|each| format!("{}={}", each.name, each.cell.0)))
            };
            assert_eq!(plain(&found), plain(&expected));
            accepted += 1;
        }
        assert!(accepted > 1500);
    }
}
