//! Turns pixels whose samples are neighbours into one row for each frame.

use fearless_simd::prelude::*;
use fearless_simd::{u8x32, u16x16, u32x8, u64x4};

use crate::runtime::level::{CACHE_LINE, Level, Vectorised, prefetch};

/// Bytes of a pixel that are read at once.
const PIECE: usize = 16;

pub(crate) struct Transpose<'a> {
    /// The first sample of the first pixel.
    pub first: *const u8,
    /// Bytes from one pixel to the next.
    pub stride: isize,
    pub pixels: usize,
    pub frames: usize,
    /// Bytes in a sample: 1, 2, 4 or 8.
    pub size: usize,
    /// The address just past the array.
    pub end: usize,
    /// The next tile, whose first half is fetched meanwhile.
    pub next: *const u8,
    /// A row for each frame, and spare ones up to a multiple of `PIECE`, `pitch` bytes apart.
    pub out: &'a mut [u8],
    pub pitch: usize,
}

impl Transpose<'_> {
    /// # Safety
    /// The memory from each pixel's first sample up to `end` must be readable, and include the
    /// pixel's `frames` samples.
    pub(crate) unsafe fn apply(self, level: Level) {
        let rows = self.frames.next_multiple_of(PIECE / self.size);
        assert!((rows - 1) * self.pitch + self.pixels * self.size <= self.out.len());
        level.run(Checked(self));
    }
}

struct Checked<'a>(Transpose<'a>);

impl Vectorised for Checked<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        match self.0.size {
            1 => self.transpose::<S, u8x32<S>, 16>(simd),
            2 => self.transpose::<S, u16x16<S>, 8>(simd),
            4 => self.transpose::<S, u32x8<S>, 4>(simd),
            _ => self.transpose::<S, u64x4<S>, 2>(simd),
        }
    }
}

impl Checked<'_> {
    /// Works on squares of `L` frames by `L` pixels, two side by side, where `L` samples are a piece.
    #[inline(always)]
    fn transpose<S: Simd, V: SimdBase<S, ByteVector = u8x32<S>>, const L: usize>(self, simd: S) {
        let Transpose { first, stride, pixels, frames, end, mut next, out, pitch, .. } = self.0;
        let size = PIECE / L;
        let out = out.as_mut_ptr();
        let pixel = |index: usize| first.wrapping_offset(index as isize * stride);
        // A last piece reads on into the next pixel, which the end of the array may not have.
        let reach = frames.next_multiple_of(L) * size;
        let mut done = 0;
        while done + 2 * L <= pixels
            && pixel(done).addr().max(pixel(done + 2 * L - 1).addr()) + reach <= end
        {
            for frame in (0..frames).step_by(L) {
                for _ in 0..(L * PIECE).div_ceil(CACHE_LINE) {
                    prefetch(next);
                    next = next.wrapping_add(CACHE_LINE.min(L * PIECE));
                }
                let mut square = [V::from_bytes(u8x32::splat(simd, 0)); L];
                for (index, row) in square.iter_mut().enumerate() {
                    let (left, right) = (pixel(done + index), pixel(done + L + index));
                    // SAFETY: the loop's condition keeps both pieces before `end`.
                    let (left, right) = unsafe {
                        (piece(simd, left.add(frame * size)), piece(simd, right.add(frame * size)))
                    };
                    *row = V::from_bytes(left.combine(right));
                }
                for _ in 0..L.ilog2() {
                    square = shuffle::<S, V, L>(square);
                }
                for (index, row) in square.iter().enumerate() {
                    let bytes: [u8; 32] = row.to_bytes().to_array();
                    // SAFETY: `apply` checked that `out` has these rows and `pixels` samples in each.
                    unsafe {
                        out.add((frame + index) * pitch + done * size)
                            .cast::<[u8; 32]>()
                            .write(bytes);
                    }
                }
            }
            done += 2 * L;
        }
        for index in done..pixels {
            for frame in 0..frames {
                // SAFETY: this is a sample of the array, and its place in `out` was checked.
                unsafe {
                    let place = out.add(frame * pitch + index * size);
                    pixel(index).add(frame * size).copy_to_nonoverlapping(place, size);
                }
            }
        }
    }
}

/// # Safety
/// `PIECE` bytes at `address` must be readable.
#[inline(always)]
unsafe fn piece<S: Simd>(simd: S, address: *const u8) -> fearless_simd::u8x16<S> {
    // SAFETY: the caller vouches for the bytes, and an array of them needs no alignment.
    fearless_simd::u8x16::load_array(simd, unsafe { address.cast::<[u8; PIECE]>().read() })
}

/// A perfect shuffle inside each 16-byte half. Log₂ L of them transpose both squares.
#[inline(always)]
fn shuffle<S: Simd, V: SimdBase<S, ByteVector = u8x32<S>>, const L: usize>(rows: [V; L]) -> [V; L] {
    let mut shuffled = rows;
    for index in 0..L / 2 {
        let (a, b) = (rows[index], rows[index + L / 2]);
        // Zipping whole vectors crosses their halves. The compiler cancels that against this
        // regrouping, which leaves the plain unpack instructions.
        let (low, high) = a.interleave(b);
        let ((first, second), (third, fourth)) = (low.to_bytes().split(), high.to_bytes().split());
        shuffled[2 * index] = V::from_bytes(first.combine(third));
        shuffled[2 * index + 1] = V::from_bytes(second.combine(fourth));
    }
    shuffled
}
