//! Splitting at white space.

/// Calls `take` with each word. With `by_character`, each character of a script that has no spaces is a word.
#[inline]
pub(super) fn split<'a>(text: &'a str, by_character: bool, mut take: impl FnMut(&'a str)) {
    if text.is_ascii() {
        return split_ascii(text, take);
    }
    for mut word in text.split_whitespace() {
        while by_character && let Some((at, character)) = word.char_indices().find(|&(_, each)| is_unspaced(each)) {
            let (before, rest) = word.split_at(at);
            let (character, after) = rest.split_at(character.len_utf8());
            [before, character].into_iter().filter(|part| !part.is_empty()).for_each(&mut take);
            word = after;
        }
        if !word.is_empty() {
            take(word);
        }
    }
}

/// Finds the edges of words 64 bytes at a time, which spares a mispredicted branch at each.
#[inline]
fn split_ascii<'a>(text: &'a str, mut take: impl FnMut(&'a str)) {
    let mut start = None;
    for (offset, run) in (0..).step_by(64).zip(text.as_bytes().chunks(64)) {
        let mut padded = [b' '; 64];
        padded[..run.len()].copy_from_slice(run);
        let in_word = word_bits(&padded);
        let mut edges = in_word ^ (in_word << 1 | u64::from(start.is_some()));
        while edges != 0 {
            let at = offset + edges.trailing_zeros() as usize;
            match start.take() {
                Some(start) => take(&text[start..at]),
                None => start = Some(at),
            }
            edges &= edges - 1;
        }
    }
    start.into_iter().for_each(|start| take(&text[start..]));
}

/// A bit for each byte that is not white space.
#[inline]
fn word_bits(bytes: &[u8; 64]) -> u64 {
    let flags = bytes.map(|byte| u8::from(byte != b' ' && !(b'\t'..=b'\r').contains(&byte)));
    // The product gathers the low bit of each of eight bytes into the top byte.
    let gather = |eight: u64| eight.wrapping_mul(0x0102_0408_1020_4080) >> 56;
    bytemuck::cast::<_, [u64; 8]>(flags).into_iter().rev().fold(0, |bits, eight| bits << 8 | gather(eight))
}

/// Thai, Lao, Tibetan, Myanmar, Khmer, the Tai scripts, kana, and Han with its punctuation.
fn is_unspaced(character: char) -> bool {
    matches!(
        u32::from(character),
        0x0E00..=0x109F
            | 0x1780..=0x17FF
            | 0x1950..=0x19FF
            | 0x1A20..=0x1AAF
            | 0x2E80..=0x312F
            | 0x31F0..=0x31FF
            | 0x3400..=0x9FFF
            | 0xA000..=0xA4CF
            | 0xF900..=0xFAFF
            | 0x2_0000..=0x3_FFFF
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_fast_way_splits_as_the_standard_library_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 0..300 {
            let text: String =
                (0..len).map(|_| random.choice(['a', 'b', '.', '\x1f', ' ', '\t', '\x0b', '\r']).unwrap()).collect();
            let mut words = Vec::new();
            super::split(&text, true, |word| words.push(word));
            assert!(text.split_whitespace().eq(words));
        }
    }
}
