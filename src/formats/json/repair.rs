//! Mending what Python's `json` writes and a strict parser refuses.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use memchr::memmem;

use super::strings::is_escaped;
use crate::formats::context::Context;

/// The length of an escape such as `\u00e9`.
const ESCAPE_LEN: usize = 6;
/// UTF-16 writes a character past U+FFFF as a high surrogate and then a low one.
const HIGH_SURROGATES: RangeInclusive<u16> = 0xD800..=0xDBFF;
const LOW_SURROGATES: RangeInclusive<u16> = 0xDC00..=0xDFFF;

/// Replaces each escape for half a surrogate pair with that for U+FFFD. Sound JSON is not copied.
pub(in crate::formats) fn lone_surrogates<'a>(json: &'a str, context: &Context) -> Cow<'a, str> {
    let mut repaired = Cow::Borrowed(json);
    let mut end_of_pair = 0;
    for at in memmem::find_iter(json.as_bytes(), b"\\u") {
        let Some(unit) = code_unit_at(json, at) else { continue };
        let is_high = HIGH_SURROGATES.contains(&unit);
        let is_surrogate = is_high || LOW_SURROGATES.contains(&unit);
        if !is_surrogate || at < end_of_pair || is_escaped(json.as_bytes(), at) {
            continue;
        }

        if is_high && code_unit_at(json, at + ESCAPE_LEN).is_some_and(|next| LOW_SURROGATES.contains(&next)) {
            end_of_pair = at + 2 * ESCAPE_LEN;
        } else {
            // The replacement is just as long, so the offsets of `json` hold for `repaired`.
            repaired.to_mut().replace_range(at..at + ESCAPE_LEN, "\\uFFFD");
            context.tell_once("half of a surrogate pair is not a character; each is read as U+FFFD");
        }
    }
    repaired
}

fn code_unit_at(json: &str, at: usize) -> Option<u16> {
    let digits = json.get(at..at + ESCAPE_LEN)?.strip_prefix("\\u")?;
    u16::from_str_radix(digits, 16).ok()
}

/// Replaces each bare NaN with null, and each Infinity with `infinity`; `None` if there are none.
pub(in crate::formats) fn non_finite_numbers(json: &str, infinity: &str) -> Option<String> {
    if !json.contains("NaN") && !json.contains("Infinity") {
        return None;
    }
    let replacements = [("NaN", "null"), ("Infinity", infinity), ("-Infinity", infinity)];
    let mut repaired = String::new();
    let mut has_replaced = false;
    let mut in_string = false;
    let mut rest = json;
    while let Some(first) = rest.chars().next() {
        if !in_string && let Some((word, replacement)) = replacements.iter().find(|(word, _)| rest.starts_with(word)) {
            repaired.push_str(replacement);
            has_replaced = true;
            rest = &rest[word.len()..];
            continue;
        }

        if first == '"' {
            in_string = !in_string;
        }
        // An escape is copied whole, so that an escaped quote does not end the string.
        let characters = if first == '\\' { 2 } else { 1 };
        let len = rest.chars().take(characters).map(char::len_utf8).sum();
        repaired.push_str(&rest[..len]);
        rest = &rest[len..];
    }
    has_replaced.then_some(repaired)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn surrogates_are_mended_as_the_standard_library_mends_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..6).cycle().take(600) {
            let units: Vec<u16> = (0..len).map(|_| random.choice([0x41, 0xD83D, 0xDE00, 0xE000]).unwrap()).collect();
            let escapes: String = units.iter().map(|unit| format!("\\u{unit:04x}")).collect();
            let json = format!("\"{escapes}\"");
            let read: String = serde_json::from_str(&lone_surrogates(&json, &Context::default())).unwrap();
            assert_eq!(read, String::from_utf16_lossy(&units));
        }
    }
}
