//! Splitting at white space.

/// The bytes whose flags fill a `u64`.
const BLOCK: usize = u64::BITS as usize;

/// What to do with the scripts that put no spaces between words.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unspaced {
    /// Each of their characters is a word.
    Split,
    Keep,
}

/// Calls `take` with each word.
#[inline]
pub(super) fn split<'a>(text: &'a str, unspaced: Unspaced, mut take: impl FnMut(&'a str)) {
    if text.is_ascii() {
        return split_ascii(text, take);
    }
    for mut word in text.split_whitespace() {
        while unspaced == Unspaced::Split
            && let Some((at, character)) = word.char_indices().find(|&(_, each)| is_unspaced(each))
        {
            let end = at + character.len_utf8();
            if at > 0 {
                take(&word[..at]);
            }
            take(&word[at..end]);
            word = &word[end..];
        }
        if !word.is_empty() {
            take(word);
        }
    }
}

/// Finds the edges of words a block at a time, which spares a mispredicted branch at each.
#[inline]
fn split_ascii<'a>(text: &'a str, mut take: impl FnMut(&'a str)) {
    // Where the word that is still open began.
    let mut start = None;
    for (offset, block) in (0..).step_by(BLOCK).zip(text.as_bytes().chunks(BLOCK)) {
        let mut padded = [b' '; BLOCK];
        padded[..block.len()].copy_from_slice(block);

        // An edge is a byte that differs from the one before in whether it is in a word. Starts and ends alternate.
        let in_word = bits_where(&padded, |byte| byte != b' ' && !(b'\t'..=b'\r').contains(&byte));
        let follows_word = in_word << 1 | u64::from(start.is_some());
        let mut edges = in_word ^ follows_word;
        while edges != 0 {
            let at = offset + edges.trailing_zeros() as usize;
            match start.take() {
                Some(start) => take(&text[start..at]),
                None => start = Some(at),
            }
            edges &= edges - 1;
        }
    }

    // A full last block has no padding to end its word.
    if let Some(start) = start {
        take(&text[start..]);
    }
}

/// A bit for each byte that passes the test, with the first lowest.
#[inline]
fn bits_where(bytes: &[u8; BLOCK], test: impl Fn(u8) -> bool) -> u64 {
    let flags = bytes.map(|byte| u8::from(test(byte)));
    // Flag i is bit 8i, and the factor has bit 56 - 7i, so the product has the flag at bit 56 + i. No two partial
    // products share a bit, so nothing carries.
    let gather = |eight: u64| eight.wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let eights: [u64; 8] = bytemuck::cast(flags);
    eights.into_iter().rev().fold(0, |bits, eight| bits << 8 | gather(eight))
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
    use super::*;

    #[test]
    fn the_fast_way_splits_as_the_standard_library_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 0..300 {
            let text: String =
                (0..len).map(|_| random.choice(['a', 'b', '.', '\x1f', ' ', '\t', '\x0b', '\r']).unwrap()).collect();
            let mut words = Vec::new();
            split(&text, Unspaced::Split, |word| words.push(word));
            assert!(text.split_whitespace().eq(words));
        }
    }
}
