//! A quick test that spares most pixels of a plain scan the screen.
//!
//! With uniform shifts and no harmonics, the correlation kernel gives each pixel's sum of squared
//! residuals in a third of the time. Where that is no more than noise gives, no sample is wild.

use std::sync::atomic::{AtomicBool, Ordering};

use fearless_simd::prelude::*;

use super::ROUNDING;
use crate::correlation::polar::splat;
use crate::correlation::sweep::{Summed, UNROLL, blocks, each, load};
use crate::correlation::tiles::{Tile, converted};
use crate::runtime::level::Vectorised;
use crate::samples::real::{Real, Vector};
use crate::{Error, Runner, Stack};

/// Pixels that pass or fail together.
pub(super) const SPAN: usize = 256;

pub struct Glance {
    /// Each frame's entries in three orthonormal vectors that span the model. The first is flat.
    pub basis: Vec<[f64; 3]>,
    /// The greatest sum of squares that passes, in a pixel of the usual brightness.
    pub most_squares: f64,
    /// Of that pixel: its sum with the first vector, and the power in the other two.
    pub usual: [f64; 2],
}

/// For each `SPAN` pixels, whether any needs the screen.
pub(super) fn glance<T: Summed>(
    stack: &Stack,
    test: &Glance,
    runner: &mut Runner,
) -> Result<Vec<AtomicBool>, Error> {
    Error::check_size("the basis", test.basis.len(), stack.frames.len())?;
    let fails: Vec<_> = (0..stack.pixels.div_ceil(SPAN)).map(|_| AtomicBool::new(false)).collect();
    let basis = converted::<T>(&test.basis);
    Tile::for_each(stack, runner, |tile, buffers: &mut [Vec<T>; 2]| {
        let [sums, squares] = buffers.each_mut().map(|buffer| tile.room(buffer));
        tile.correlate(&basis, true, None, sums);
        tile.misfit(&basis, sums, squares);
        let (start, len) = (tile.pixels.start, tile.len());
        tile.level.run(Verdicts { test, sums, squares, start, len, fails: &fails });
    })?;
    Ok(fails)
}

struct Verdicts<'a, T> {
    test: &'a Glance,
    sums: &'a mut [T],
    squares: &'a [T],
    start: usize,
    len: usize,
    fails: &'a [AtomicBool],
}

impl<T: Real> Vectorised for Verdicts<'_, T> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let (block, one) = (UNROLL * Vector::<S, T>::LEN, splat::<S, T>(simd, 1.0));
        let [per_light, per_power] = self.test.usual.map(|usual| T::of(usual.recip()));
        for (number, (first, sums)) in blocks::<S, T>(self.len, self.sums).enumerate() {
            let [light, re, im] = each!(j in [0, 1, 2] => load::<S, T>(simd, &sums[j * block..]));
            let squares = load::<S, T>(simd, &self.squares[3 * block * number..]);
            let passes = each!(k => {
                let power = re[k].mul_add(re[k], im[k] * im[k]);
                let growth = (light[k].abs() * per_light).max(power * per_power).max(one);
                let varies = power.simd_ge(light[k] * light[k] * T::of(ROUNDING * ROUNDING));
                squares[k].simd_lt(growth * T::of(self.test.most_squares)) & varies
            });
            if !(passes[0] & passes[1] & passes[2] & passes[3]).all_true() {
                for pixel in [self.start + first, self.start + first + block - 1] {
                    if let Some(fails) = self.fails.get(pixel / SPAN) {
                        fails.store(true, Ordering::Relaxed);
                    }
                }
            }
        }
    }
}
