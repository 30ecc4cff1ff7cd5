//! Texts. They are stored as given, and the metric decides what is made of them to be compared.

use std::sync::Arc;

use super::edit::Spelling;
use super::item_type::ItemType;
use super::set::Members;
use super::tfidf::Weights;
use super::{Geometry, Point, Space};
use crate::error::{Result, ensure_option, ensure_record};
use crate::limits;
use crate::record::Item;
use crate::text::{Rules, Shingle};

pub(super) struct Texts;

impl ItemType for Texts {
    fn check_space(&self, space: &Space) -> Result<()> {
        if space.metric.geometry() == Geometry::Edit
            && let Some(rules) = &space.text
        {
            ensure_option!(
                matches!(rules.shingle, Shingle::Characters(_)),
                "edit compares characters, so its shingle must be char:N"
            );
        }
        Ok(())
    }

    fn check(&self, space: &Space, item: &Item) -> Result<()> {
        let size = text_of(space, item)?.len();
        if space.metric.geometry() == Geometry::Edit {
            let most = limits::EDIT_BYTES;
            ensure_record!(
                size <= most,
                "the text has {size} bytes, over edit's limit of {most}; for documents, use jaccard"
            );
        }
        Ok(())
    }

    fn encode(&self, space: &Space, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        out.extend_from_slice(text_of(space, item)?.as_bytes());
        Ok(())
    }

    fn decode(&self, _space: &Space, stored: &[u8]) -> Option<Item> {
        str::from_utf8(stored).ok().map(Item::from)
    }

    fn prepare_stored(&self, space: &Space, stored: &[u8]) -> Option<Point> {
        use Geometry::*;

        let text = str::from_utf8(stored).ok()?;
        let rules = space.text.as_ref()?;
        match space.metric.geometry() {
            Jaccard => Some(Point::Shingles(Shingles::new(text, rules, space.metric.counts_repeats()))),
            SparseAngular => Some(Point::Weights(Weights::new(text, rules, space.frequencies.as_ref()))),
            Edit => Some(Point::Spelling(Spelling::new(text, rules))),
            Euclidean | Angular | InnerProduct | Lp(_) | Hamming => None,
        }
    }
}

fn text_of<'a>(space: &Space, item: &'a Item) -> Result<&'a str> {
    let Item::Text(text) = item else { return Err(space.wrong_kind(item)) };
    Ok(text)
}

/// A text as the set of its shingles, ready to measure from.
pub(crate) struct Shingles {
    rules: Arc<Rules>,
    counts_repeats: bool,
    pub(super) members: Members,
}

impl Shingles {
    fn new(text: &str, rules: &Arc<Rules>, counts_repeats: bool) -> Self {
        Self { rules: rules.clone(), counts_repeats, members: members_of(text, rules, counts_repeats) }
    }

    pub(super) fn distance(&self, text: &str) -> f64 {
        self.members.distance(&members_of(text, &self.rules, self.counts_repeats))
    }
}

fn members_of(text: &str, rules: &Rules, counts_repeats: bool) -> Members {
    let shingles = rules.shingles(text);
    if counts_repeats { Members::with_repeats(shingles) } else { Members::new(shingles) }
}
