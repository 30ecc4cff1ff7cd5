//! The structures in the footer of a paged file of format 2.

use rkyv::{Archive, Deserialize, Serialize};

use super::Section;
use crate::storage::extension::Extension;
use crate::storage::footer as live;

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Footer {
    /// Structures of their own, which depend on the kind of file.
    pub layout: Vec<u8>,
    pub extras: Vec<ExtraSection>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct ExtraSection {
    section: Section,
    tag: Vec<u8>,
    is_required: bool,
}

impl From<ExtraSection> for Extension<live::Section> {
    fn from(stored: ExtraSection) -> Self {
        let tag = String::from_utf8_lossy(&stored.tag).into_owned();
        Self { tag, is_required: stored.is_required, value: stored.section.into() }
    }
}

impl From<Extension<live::Section>> for ExtraSection {
    fn from(extra: Extension<live::Section>) -> Self {
        Self { section: extra.value.into(), tag: extra.tag.into_bytes(), is_required: extra.is_required }
    }
}
