//! Working space for one query or row.
//!
//! A query takes a dozen arrays of a few kilobytes. From the allocator they would cost a tenth of its time, and lie
//! across cache lines. These are aligned, and go back to a pool of the thread's own.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;

use super::Line;

/// A little more than one query takes. With fewer, each would push out what the next needs.
const MOST_POOLED: usize = 16;
/// In bytes. A thread then keeps 4 MiB at most, and filling a larger array takes far longer than allocating it.
const LARGEST_POOLED: usize = 256 << 10;

thread_local! {
    static POOL: RefCell<Vec<Box<[Line]>>> = const { RefCell::new(Vec::new()) };
}

/// An array from the pool, which returns there when it is dropped.
pub(crate) struct Buffer<T> {
    lines: Box<[Line]>,
    len: usize,
    values: PhantomData<T>,
}

impl<T: Pod> Buffer<T> {
    /// `len` values that mean nothing until they are written.
    pub fn stale(len: usize) -> Self {
        let needed = (len * size_of::<T>()).div_ceil(size_of::<Line>());
        let lines = take_pooled(needed).unwrap_or_else(|| bytemuck::zeroed_slice_box(needed));
        Self { lines, len, values: PhantomData }
    }

    /// `values`, then zeros up to `len`.
    pub fn padded(values: &[T], len: usize) -> Self {
        let mut buffer = Self::stale(len);
        let (start, rest) = buffer.split_at_mut(values.len());
        start.copy_from_slice(values);
        rest.fill(T::zeroed());
        buffer
    }
}

/// The latest array of this many lines to be given back, which is the likeliest to be in the cache.
#[inline]
fn take_pooled(lines: usize) -> Option<Box<[Line]>> {
    let taken = POOL.try_with(|pool| {
        let mut pool = pool.borrow_mut();
        let at = pool.iter().rposition(|pooled| pooled.len() == lines)?;
        Some(pool.remove(at))
    });
    // A thread that is ending has no pool.
    taken.unwrap_or(None)
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &bytemuck::cast_slice(&self.lines)[..self.len]
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut bytemuck::cast_slice_mut(&mut self.lines)[..self.len]
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        if size_of_val(&*self.lines) > LARGEST_POOLED {
            return;
        }
        // A thread that is ending has no pool, and frees the lines instead.
        _ = POOL.try_with(|pool| {
            let mut pool = pool.borrow_mut();
            if pool.len() == MOST_POOLED {
                pool.remove(0);
            }
            pool.push(std::mem::take(&mut self.lines));
        });
    }
}
