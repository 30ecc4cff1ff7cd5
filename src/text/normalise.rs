//! NFKC, lower case, and punctuation.

use unicode_normalization::UnicodeNormalization;
use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};

use super::Rules;

impl Rules {
    pub(super) fn normalise(&self, text: &str) -> String {
        // NFKC changes nothing in ASCII, which is most text and far quicker to fold.
        let mut normal = match (text.is_ascii(), self.keep_case) {
            (true, true) => text.to_owned(),
            (true, false) => text.to_ascii_lowercase(),
            (false, true) => text.nfkc().collect(),
            (false, false) => text.nfkc().collect::<String>().to_lowercase(),
        };
        if self.strip_punctuation {
            normal.retain(|character| !is_punctuation(character));
        }
        normal
    }
}

/// In ASCII this includes symbols such as `$` and `+`. Elsewhere it does not.
fn is_punctuation(character: char) -> bool {
    if character.is_ascii() {
        return character.is_ascii_punctuation();
    }
    character.general_category_group() == GeneralCategoryGroup::Punctuation
}
