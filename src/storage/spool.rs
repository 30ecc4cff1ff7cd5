//! Bytes put aside for later: in memory while they are few, then in a scratch file.

use std::ops::Range;

use super::Folder;
use super::fs::Handle;
use crate::error::Result;

/// The bytes kept in memory. It is enough that small segments need no scratch file, and little enough that the several
/// spools of a writer fit the least memory budget. [`Spool::replay`] relies on its being a power of two.
const BUFFER: usize = 512 << 10;

pub(crate) struct Spool {
    folder: Folder,
    file: Option<Handle>,
    /// The bytes in the file. Those in the buffer follow them.
    spilled: u64,
    buffer: Vec<u8>,
}

impl Spool {
    pub fn new(folder: &Folder) -> Self {
        Self { folder: folder.clone(), file: None, spilled: 0, buffer: Vec::new() }
    }

    pub fn len(&self) -> u64 {
        self.spilled + self.buffer.len() as u64
    }

    #[inline]
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if self.buffer.len() + bytes.len() > BUFFER {
            self.spill()?;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    /// Replaces the contents of `out` with the bytes at `range`.
    pub fn read(&mut self, range: Range<u64>, out: &mut Vec<u8>) -> Result<()> {
        debug_assert!(range.end <= self.len());
        out.clear();
        if let Some(file) = &mut self.file {
            let in_file = range.end.min(self.spilled).saturating_sub(range.start);
            out.resize(in_file as usize, 0);
            file.read_at(range.start, out)?;
        }
        let in_buffer = |offset: u64| offset.saturating_sub(self.spilled) as usize;
        out.extend_from_slice(&self.buffer[in_buffer(range.start)..in_buffer(range.end)]);
        Ok(())
    }

    /// Hands over everything written, in pieces that split no aligned value of a power-of-two size.
    pub fn replay(&mut self, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut piece = Vec::new();
        for start in (0..self.len()).step_by(BUFFER) {
            self.read(start..self.len().min(start + BUFFER as u64), &mut piece)?;
            take(&piece)?;
        }
        Ok(())
    }

    fn spill(&mut self) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(self.folder.create_scratch()?),
        };
        file.append(&self.buffer)?;
        self.spilled += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spool_keeps_no_more_than_its_buffer_in_memory_and_gives_all_back() {
        let mut bytes = vec![0; 3 * BUFFER];
        fastrand::Rng::with_seed(1).fill(&mut bytes);
        let mut spool = Spool::new(&Folder::at(std::env::temp_dir()));
        for piece in bytes.chunks(1000) {
            spool.write(piece).unwrap();
            assert!(spool.buffer.len() <= BUFFER);
            assert_eq!(spool.file.is_some(), spool.len() > BUFFER as u64);
        }
        let mut read = Vec::new();
        spool.read(0..spool.len(), &mut read).unwrap();
        assert!(read == bytes);
    }
}
