//! The correlation kernel: one pass of a few frames over a tile of pixels.

use std::marker::PhantomData;

use fearless_simd::prelude::*;

use super::polar::splat;
use crate::Element;
use crate::runtime::level::{CACHE_LINE, Level, Vectorised, prefetch};
use crate::samples::real::{Real, Sample, Vector};

/// Vectors of pixels held in registers across the frames of a pass. With three sums for each and
/// the weights, four fill AVX2's sixteen registers.
pub(crate) const UNROLL: usize = 4;
/// The most pixels that any instruction set takes at once, and so the shortest tile.
pub(crate) const MAX_BLOCK: usize = UNROLL * 16;

/// One value for each pixel of a block.
pub(crate) type Block<S, T> = [Vector<S, T>; UNROLL];

/// A block from an expression in `k`. A closure would not be sure to get the target features.
macro_rules! each {
    ($k:ident => $value:expr) => {
        each!($k in [0, 1, 2, 3] => $value)
    };
    ($k:ident in [$($index:literal),*] => $value:expr) => {
        [$({
            let $k: usize = $index;
            $value
        }),*]
    };
}
pub(crate) use each;

#[inline(always)]
pub(crate) fn load<S: Simd, T: Real>(simd: S, values: &[T]) -> Block<S, T> {
    let lanes = Vector::<S, T>::LEN;
    let values = &values[..UNROLL * lanes];
    each!(k => Vector::<S, T>::from_slice(simd, &values[k * lanes..][..lanes]))
}

#[inline(always)]
pub(crate) fn store<S: Simd, T: Real>(values: Block<S, T>, out: &mut [T]) {
    let lanes = Vector::<S, T>::LEN;
    for (value, out) in values.iter().zip(out[..UNROLL * lanes].chunks_exact_mut(lanes)) {
        value.store_slice(out);
    }
}

/// What a pass adds up. `resume` says that an earlier pass has left sums to add to.
#[derive(Clone, Copy)]
pub(crate) enum Work<T> {
    /// The samples times the first two of their weights, or all three.
    Sums { all_three: bool, resume: bool, saturation: Option<T> },
    /// The squares of what is left of the samples without their weights times the `amounts`.
    Misfit { resume: bool },
}

pub(crate) struct Pass<'a, T> {
    /// The first sample of the tile in each frame. `len` neighbouring samples must be readable.
    pub rows: &'a [*const u8],
    pub weights: &'a [[T; 3]],
    /// At least `MAX_BLOCK`.
    pub len: usize,
    /// How many bytes past the samples in use to prefetch.
    pub ahead: usize,
    /// Sums between passes, block by block: three for each pixel, with `len` rounded up to blocks.
    pub carry: &'a mut [T],
    /// Laid out as `carry`.
    pub amounts: &'a [T],
    pub work: Work<T>,
}

/// The first pixel of each block of a tile, with the block's sums.
///
/// The last block steps back to end with the tile, and repeats some pixels exactly.
#[inline(always)]
pub(crate) fn blocks<S: Simd, T: Real>(
    len: usize,
    carry: &mut [T],
) -> impl Iterator<Item = (usize, &mut [T])> {
    let block = UNROLL * Vector::<S, T>::LEN;
    let sums = carry[..3 * len.next_multiple_of(block)].chunks_exact_mut(3 * block);
    sums.enumerate().map(move |(index, sums)| ((index * block).min(len - block), sums))
}

/// Runs a pass. The caller vouches that the rows hold `len` samples of the kernel's type.
pub(crate) type Kernel<T> = unsafe fn(Level, Pass<'_, T>);

/// A type that sums are kept in, with the kernels that are compiled for it.
pub(crate) trait Summed: Real {
    /// The kernel that reads `element` as it is stored, if there is one.
    fn kernel(element: Element) -> Option<Kernel<Self>>;
}

impl Summed for f32 {
    fn kernel(element: Element) -> Option<Kernel<Self>> {
        narrow_kernel(element)
    }
}

impl Summed for f64 {
    fn kernel(element: Element) -> Option<Kernel<Self>> {
        match element {
            Element::U32 => Some(sweep::<u32, f64>),
            Element::I32 => Some(sweep::<i32, f64>),
            Element::U64 => Some(sweep::<u64, f64>),
            Element::I64 => Some(sweep::<i64, f64>),
            Element::F64 => Some(sweep::<f64, f64>),
            _ => narrow_kernel(element),
        }
    }
}

fn narrow_kernel<T: Real>(element: Element) -> Option<Kernel<T>> {
    match element {
        Element::U8 => Some(sweep::<u8, T>),
        Element::I8 => Some(sweep::<i8, T>),
        Element::U16 => Some(sweep::<u16, T>),
        Element::I16 => Some(sweep::<i16, T>),
        Element::F32 => Some(sweep::<f32, T>),
        _ => None,
    }
}

/// # Safety
/// Each of the pass's rows must hold `len` readable samples of type `I`, aligned or not.
pub(crate) unsafe fn sweep<I: Sample, T: Real>(level: Level, pass: Pass<'_, T>) {
    assert!(pass.len >= MAX_BLOCK && pass.rows.len() == pass.weights.len());
    level.run(Sweep::<I, T>(pass, PhantomData));
}

/// A pass whose rows are known to be readable as `I`.
struct Sweep<'a, I, T>(Pass<'a, T>, PhantomData<I>);

impl<I: Sample, T: Real> Vectorised for Sweep<'_, I, T> {
    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) {
        let block = UNROLL * Vector::<S, T>::LEN;
        let blocks = blocks::<S, T>(self.0.len, std::mem::take(&mut self.0.carry));
        match self.0.work {
            Work::Sums { all_three, resume, saturation } => {
                for (first, carry) in blocks {
                    if all_three {
                        self.correlate::<S, 3>(simd, first, resume, carry);
                    } else {
                        self.correlate::<S, 2>(simd, first, resume, carry);
                    }
                    if let Some(limit) = saturation {
                        self.discard_saturated(simd, first, limit, carry);
                    }
                }
            }
            Work::Misfit { resume } => {
                for ((first, carry), amounts) in blocks.zip(self.0.amounts.chunks(3 * block)) {
                    self.misfit(simd, first, amounts, resume, carry);
                }
            }
        }
    }
}

impl<I: Sample, T: Real> Sweep<'_, I, T> {
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S, row: *const u8, first: usize) -> Vector<S, T> {
        debug_assert!(first + Vector::<S, T>::LEN <= self.0.len);
        // The compiler turns this into one widening load and one conversion.
        Vector::<S, T>::from_fn(
            simd,
            #[inline(always)]
            // SAFETY: blocks lie inside the tile, whose rows the caller of `sweep` vouched for.
            |lane| T::of(unsafe { row.cast::<I>().add(first + lane).read_unaligned() }),
        )
    }

    #[inline(always)]
    fn correlate<S: Simd, const SUMS: usize>(
        &self,
        simd: S,
        first: usize,
        resume: bool,
        carry: &mut [T],
    ) {
        let mut sums = [[splat::<S, T>(simd, 0.0); UNROLL]; SUMS];
        let lanes = Vector::<S, T>::LEN;
        let ahead = (first * size_of::<I>()).wrapping_add(self.0.ahead);
        for (&row, weights) in self.0.rows.iter().zip(self.0.weights) {
            for line in 0..(UNROLL * lanes * size_of::<I>()).div_ceil(CACHE_LINE) {
                prefetch(row.wrapping_add(ahead).wrapping_add(line * CACHE_LINE));
            }
            for k in 0..UNROLL {
                let samples = self.load(simd, row, first + k * lanes);
                for (sum, &weight) in sums.iter_mut().zip(weights) {
                    sum[k] = samples.mul_add(weight, sum[k]);
                }
            }
        }
        for (index, sum) in sums.into_iter().enumerate() {
            Self::deposit(simd, sum, resume, &mut carry[index * UNROLL * lanes..]);
        }
    }

    #[inline(always)]
    fn misfit<S: Simd>(&self, simd: S, first: usize, amounts: &[T], resume: bool, carry: &mut [T]) {
        let lanes = Vector::<S, T>::LEN;
        let amounts = each!(j in [0, 1, 2] => load::<S, T>(simd, &amounts[j * UNROLL * lanes..]));
        let mut squares = [splat::<S, T>(simd, 0.0); UNROLL];
        for (&row, weights) in self.0.rows.iter().zip(self.0.weights) {
            let mut rest = each!(k => self.load(simd, row, first + k * lanes));
            for (amounts, &weight) in amounts.iter().zip(weights) {
                let weight = -Vector::<S, T>::splat(simd, weight);
                rest = each!(k => amounts[k].mul_add(weight, rest[k]));
            }
            squares = each!(k => rest[k].mul_add(rest[k], squares[k]));
        }
        Self::deposit(simd, squares, resume, carry);
    }

    #[inline(always)]
    fn deposit<S: Simd>(simd: S, mut sum: Block<S, T>, resume: bool, carry: &mut [T]) {
        if resume {
            let earlier = load::<S, T>(simd, carry);
            sum = each!(k => sum[k] + earlier[k]);
        }
        store::<S, T>(sum, carry);
    }

    /// Sets the real part to NaN where a sample reaches `limit`. The samples are still in cache.
    #[inline(always)]
    fn discard_saturated<S: Simd>(&self, simd: S, first: usize, limit: T, sums: &mut [T]) {
        let lanes = Vector::<S, T>::LEN;
        // Comparing in the samples' own type takes a vector or two for the whole block.
        let mut peaks = [I::LOWEST; MAX_BLOCK];
        for row in self.0.rows {
            for (index, peak) in peaks[..UNROLL * lanes].iter_mut().enumerate() {
                // SAFETY: blocks lie inside the tile, whose rows the caller of `sweep` vouched for.
                let sample = unsafe { row.cast::<I>().add(first + index).read_unaligned() };
                *peak = if *peak > sample { *peak } else { sample };
            }
        }
        for k in 0..UNROLL {
            let sum = &mut sums[k * lanes..][..lanes];
            let kept = Vector::<S, T>::from_slice(simd, sum);
            let peak = Vector::<S, T>::from_fn(
                simd,
                #[inline(always)]
                |lane| T::of(peaks[k * lanes + lane]),
            );
            peak.simd_ge(limit).select(splat::<S, T>(simd, f64::NAN), kept).store_slice(sum);
        }
    }
}
