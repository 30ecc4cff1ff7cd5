//! The changes of one commit, encoded as in the log.
//!
//! A change is a byte that gives its kind, and then fields, each a `u32` length and that many bytes. The first is an
//! id.

use byteorder::{LittleEndian, ReadBytesExt};

use super::Row;
use crate::record::{Id, IdKind, Payload};

/// The bit of a change's first byte that says that its id is a string. The other bits are its kind.
const STRING_ID: u8 = 2;

const DELETE: u8 = 0;
const ADD: u8 = 1;
const UPDATE: u8 = 4;

/// One step of a commit.
#[derive(Debug, PartialEq)]
pub(crate) enum Change<'a> {
    Add {
        id: Id,
        item: &'a [u8],
        payload: &'a [u8],
    },
    Delete {
        id: Id,
    },
    /// A record gets this payload, and keeps its item and its row.
    Update {
        id: Id,
        payload: Payload,
    },
}

impl Change<'_> {
    pub fn into_id(self) -> Id {
        match self {
            Self::Add { id, .. } | Self::Delete { id } | Self::Update { id, .. } => id,
        }
    }
}

/// Why bytes are not changes.
#[derive(Debug, PartialEq)]
pub(super) enum Unreadable {
    Malformed,
    UnknownKind(u8),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Changes {
    /// Always whole changes, of known kinds.
    bytes: Vec<u8>,
    adds: usize,
    updates: usize,
}

impl Changes {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, Unreadable> {
        let mut rest = bytes;
        let mut changes = Self { bytes: bytes.to_vec(), ..Self::default() };
        while !rest.is_empty() {
            match next_change(&mut rest)? {
                Change::Add { .. } => changes.adds += 1,
                Change::Update { .. } => changes.updates += 1,
                Change::Delete { .. } => {}
            }
        }
        Ok(changes)
    }

    pub fn push(&mut self, change: &Change) {
        match change {
            Change::Add { id, item, payload } => self.add(Row { id, item, payload }),
            Change::Delete { id } => self.push_start(DELETE, id),
            Change::Update { id, payload } => {
                self.push_start(UPDATE, id);
                self.push_field(payload.as_str().as_bytes());
                self.updates += 1;
            }
        }
    }

    fn add(&mut self, row: Row) {
        self.push_start(ADD, row.id);
        self.push_field(row.item);
        self.push_field(row.payload);
        self.adds += 1;
    }

    fn push_start(&mut self, kind: u8, id: &Id) {
        self.bytes.push(match id.kind() {
            IdKind::Integer => kind,
            IdKind::String => kind | STRING_ID,
        });
        self.push_field(id.as_bytes());
    }

    fn push_field(&mut self, field: &[u8]) {
        self.bytes.extend_from_slice(&(field.len() as u32).to_le_bytes());
        self.bytes.extend_from_slice(field);
    }

    pub fn append(&mut self, later: &Self) {
        self.bytes.extend_from_slice(&later.bytes);
        self.adds += later.adds;
        self.updates += later.updates;
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn adds(&self) -> usize {
        self.adds
    }

    pub fn updates(&self) -> usize {
        self.updates
    }

    pub fn iter(&self) -> impl Iterator<Item = Change<'_>> {
        let mut rest = self.bytes.as_slice();
        // The bytes are known to be sound, so only their end stops this.
        std::iter::from_fn(move || next_change(&mut rest).ok())
    }
}

fn next_change<'a>(rest: &mut &'a [u8]) -> Result<Change<'a>, Unreadable> {
    let first = *rest.split_off_first().ok_or(Unreadable::Malformed)?;
    let id_kind = if first & STRING_ID == 0 { IdKind::Integer } else { IdKind::String };
    match first & !STRING_ID {
        DELETE => Ok(Change::Delete { id: next_id(rest, id_kind)? }),
        ADD => Ok(Change::Add { id: next_id(rest, id_kind)?, item: next_field(rest)?, payload: next_field(rest)? }),
        UPDATE => {
            let id = next_id(rest, id_kind)?;
            Ok(Change::Update { id, payload: Payload::from_stored(next_field(rest)?).ok_or(Unreadable::Malformed)? })
        }
        unknown => Err(Unreadable::UnknownKind(unknown)),
    }
}

fn next_id(rest: &mut &[u8], kind: IdKind) -> Result<Id, Unreadable> {
    Id::from_bytes(kind, next_field(rest)?).ok_or(Unreadable::Malformed)
}

fn next_field<'a>(rest: &mut &'a [u8]) -> Result<&'a [u8], Unreadable> {
    let len = rest.read_u32::<LittleEndian>().map_err(|_| Unreadable::Malformed)?;
    rest.split_off(..len as usize).ok_or(Unreadable::Malformed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changes_are_counted_alike_when_they_are_pushed_and_when_they_are_parsed() {
        let mut changes = Changes::default();
        changes.push(&Change::Add { id: 1.into(), item: b"item", payload: b"" });
        for id in ["a", "b"] {
            changes.push(&Change::Update { id: id.into(), payload: Payload::parse("{}").unwrap() });
        }
        assert_eq!((changes.adds(), changes.updates()), (1, 2));
        assert!(Changes::parse(changes.as_bytes()).is_ok_and(|parsed| parsed == changes));
    }
}
