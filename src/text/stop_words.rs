//! The one list of stop words that comes with the crate.

/// The commonest English articles, pronouns, prepositions, conjunctions and auxiliaries, for
/// [`Settings::stop_words`](crate::Settings::stop_words). Negations are left out, because they change the meaning.
pub const ENGLISH_STOP_WORDS: &[&str] = &[
    "a", "about", "am", "an", "and", "are", "as", "at", "be", "been", "being", "but", "by", "can", "could", "did",
    "do", "does", "for", "from", "had", "has", "have", "he", "her", "him", "his", "i", "if", "in", "into", "is", "it",
    "its", "me", "my", "of", "on", "or", "our", "she", "should", "so", "than", "that", "the", "their", "them", "then",
    "there", "these", "they", "this", "those", "to", "us", "was", "we", "were", "what", "when", "which", "who", "will",
    "with", "would", "you", "your",
];
