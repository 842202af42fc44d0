//! Working memory that grows with the pixels. Running out of it is an error, not an abort.

use bytemuck::Zeroable;

use crate::{Error, Runner};

pub(crate) fn zeroed<T: Zeroable>(len: usize) -> Result<Vec<T>, Error> {
    let mut buffer = bytemuck::try_zeroed_vec(len).map_err(|()| shortage::<T>(len))?;
    advise_huge_pages(&mut buffer);
    Ok(buffer)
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
