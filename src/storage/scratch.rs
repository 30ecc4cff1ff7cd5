//! Working arrays that grow with the input. Large ones are mapped from the system's temporary folder, and take no heap.

use std::fs::File;
use std::io::{self, Write};
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

use crate::error::{Error, Result};
use crate::job::Job;

/// An array stays on the heap up to this share of the memory, as a divisor. A job may have half a dozen beside a sort.
const HEAP_SHARE: usize = 32;
/// Once there is a file, values reach it in pieces of this many bytes.
const PIECE: usize = 256 << 10;

pub(crate) enum ScratchArray<T> {
    Heap(Vec<T>),
    /// Of a file that has no name.
    Mapped(MmapMut),
}

/// Makes a [`ScratchArray`] whose length is not known in advance.
pub(crate) struct ScratchWriter<T> {
    /// The values that follow those in the file.
    buffer: Vec<T>,
    most_buffered: usize,
    file: Option<File>,
    len: usize,
}

impl<T: Pod> ScratchWriter<T> {
    pub fn new(job: &Job) -> Self {
        Self { buffer: Vec::new(), most_buffered: job.memory() / HEAP_SHARE / size_of::<T>(), file: None, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn push(&mut self, value: T) -> Result<()> {
        self.extend(&[value])
    }

    #[inline]
    pub fn extend(&mut self, values: &[T]) -> Result<()> {
        if self.buffer.len() + values.len() > self.most_buffered {
            self.spill().map_err(unwritable)?;
        }
        self.buffer.extend_from_slice(values);
        self.len += values.len();
        Ok(())
    }

    #[allow(unsafe_code)]
    pub fn finish(mut self) -> Result<ScratchArray<T>> {
        let Some(file) = &mut self.file else { return Ok(ScratchArray::Heap(self.buffer)) };
        file.write_all(bytemuck::cast_slice(&self.buffer)).map_err(unwritable)?;
        // SAFETY: the file has no name and its only handle is dropped here, so nothing else can change or cut it.
        let map = unsafe { MmapMut::map_mut(&*file) };
        map.map(ScratchArray::Mapped).map_err(unwritable)
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        file.write_all(bytemuck::cast_slice(&self.buffer))?;
        self.most_buffered = PIECE / size_of::<T>();
        self.buffer.clear();
        self.buffer.shrink_to(self.most_buffered);
        Ok(())
    }
}

impl<T: Pod> ScratchArray<T> {
    pub fn zeroed(len: usize, job: &Job) -> Result<Self> {
        let mut writer = ScratchWriter::new(job);
        if len <= writer.most_buffered {
            return Ok(Self::Heap(bytemuck::zeroed_vec(len)));
        }
        // The zeros are really written. With holes in the file, a full disk would show as a signal and not as an error.
        let zeros = bytemuck::zeroed_vec(PIECE / size_of::<T>());
        while writer.len() < len {
            writer.extend(&zeros[..zeros.len().min(len - writer.len())])?;
        }
        writer.finish()
    }
}

impl<T: Pod> Deref for ScratchArray<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Heap(values) => values,
            Self::Mapped(map) => bytemuck::cast_slice(map),
        }
    }
}

impl<T: Pod> DerefMut for ScratchArray<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Self::Heap(values) => values,
            Self::Mapped(map) => bytemuck::cast_slice_mut(map),
        }
    }
}

/// Numbered strings of bytes.
pub(crate) struct ScratchStrings {
    bytes: ScratchArray<u8>,
    ends: ScratchArray<usize>,
}

pub(crate) struct ScratchStringsWriter {
    bytes: ScratchWriter<u8>,
    ends: ScratchWriter<usize>,
}

impl ScratchStringsWriter {
    pub fn new(job: &Job) -> Self {
        Self { bytes: ScratchWriter::new(job), ends: ScratchWriter::new(job) }
    }

    /// Adds one string, made of these parts.
    pub fn push(&mut self, parts: &[&[u8]]) -> Result<()> {
        parts.iter().try_for_each(|part| self.bytes.extend(part))?;
        self.ends.push(self.bytes.len())
    }

    pub fn finish(self) -> Result<ScratchStrings> {
        Ok(ScratchStrings { bytes: self.bytes.finish()?, ends: self.ends.finish()? })
    }
}

impl ScratchStrings {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn get(&self, number: usize) -> &[u8] {
        &self.bytes[number.checked_sub(1).map_or(0, |earlier| self.ends[earlier])..self.ends[number]]
    }
}

fn unwritable(cause: io::Error) -> Error {
    Error::io("write a scratch file in", &std::env::temp_dir())(cause)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::job::Resources;

    #[test]
    fn an_array_holds_the_same_on_the_heap_and_in_a_file() {
        let job = Resources::new().memory(16 << 20).start().unwrap();
        for (len, is_mapped) in [(0, false), (1000, false), (300_001, true)] {
            let mut writer = ScratchWriter::new(&job);
            (0..len).try_for_each(|value| writer.push(value)).unwrap();
            let counted = writer.finish().unwrap();
            assert!(counted.iter().copied().eq(0..len));
            assert_eq!(matches!(counted, ScratchArray::Mapped(_)), is_mapped);

            let mut copy = ScratchArray::<u64>::zeroed(len as usize, &job).unwrap();
            assert!(copy.iter().all(|&value| value == 0));
            assert_eq!(matches!(copy, ScratchArray::Mapped(_)), is_mapped);
            copy.copy_from_slice(&counted);
            assert_eq!(*copy, *counted);
        }
    }
}
