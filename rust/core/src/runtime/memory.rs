//! Working memory that grows with the pixels. Running out of it is an error, not an abort.

use std::ops::{Deref, DerefMut, Range};

use bytemuck::Zeroable;

use super::level::CACHE_LINE;
use crate::{Error, Runner};

pub(crate) fn zeroed<T: Zeroable>(len: usize) -> Result<Vec<T>, Error> {
    let mut buffer = bytemuck::try_zeroed_vec(len).map_err(|()| shortage::<T>(len))?;
    advise_huge_pages(&mut buffer);
    Ok(buffer)
}

/// Zeros that start at a cache line, so that no vector straddles two.
pub(crate) struct Aligned<T> {
    buffer: Vec<T>,
    used: Range<usize>,
}

impl<T: Zeroable> Aligned<T> {
    pub(crate) fn new(len: usize) -> Self {
        Self::within(bytemuck::zeroed_vec(len + CACHE_LINE), len)
    }

    pub(crate) fn try_new(len: usize) -> Result<Self, Error> {
        Ok(Self::within(zeroed(len + CACHE_LINE)?, len))
    }

    fn within(buffer: Vec<T>, len: usize) -> Self {
        let start = buffer.as_ptr().align_offset(CACHE_LINE);
        Self { buffer, used: start..start + len }
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.buffer[self.used.clone()]
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.buffer[self.used.clone()]
    }
}

#[inline]
pub(crate) fn push<T>(list: &mut Vec<T>, item: T) -> Result<(), Error> {
    if list.len() == list.capacity() {
        list.try_reserve(1).map_err(|_| shortage::<T>(2 * list.len()))?;
    }
    list.push(item);
    Ok(())
}

fn shortage<T>(len: usize) -> Error {
    Error::OutOfMemory { bytes: len.saturating_mul(size_of::<T>()) }
}

/// Faulting in small pages takes longer than a pass over them. NumPy gives the same advice.
#[cfg(target_os = "linux")]
fn advise_huge_pages<T>(buffer: &mut [T]) {
    /// Whole pages on every kernel, whose sizes go up to this.
    const PAGE: usize = 64 << 10;
    const WORTHWHILE: usize = 4 << 20;
    let (start, bytes) = (buffer.as_mut_ptr().cast::<u8>(), size_of_val(buffer));
    if bytes >= WORTHWHILE {
        let skipped = start.align_offset(PAGE);
        let len = (bytes - skipped) / PAGE * PAGE;
        // SAFETY: the range is inside the buffer, and this advice never changes its contents.
        unsafe { libc::madvise(start.add(skipped).cast(), len, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages<T>(_: &mut [T]) {}

/// Copies on every thread, as one alone gets only part of the memory's bandwidth.
pub fn copy(source: &[u8], out: &mut [u8], runner: &mut Runner) -> Result<(), Error> {
    const PIECE: usize = 1 << 20;
    Error::check_size("the output", out.len(), source.len())?;
    runner.for_chunks(
        (out, PIECE),
        PIECE,
        || (),
        |(), piece, out| {
            out.copy_from_slice(&source[piece * PIECE..][..out.len()]);
        },
    )
}
