//! Turns the sums of a tile, still in cache, into its results.

use fearless_simd::prelude::*;

use super::polar::{angle, magnitude, ratio, splat};
use super::sweep::{MAX_BLOCK, UNROLL, blocks};
use crate::runtime::level::Vectorised;
use crate::samples::real::{Real, Vector};

pub(crate) struct Finish<'a, T> {
    /// As the last pass left them.
    pub sums: &'a mut [T],
    pub len: usize,
    /// Phase, modulation and background if `polar`, else the three sums. For the phase alone,
    /// the last two are empty.
    pub maps: [&'a mut [T]; 3],
    pub polar: bool,
    /// Zero for the pixels to discard; empty to keep all.
    pub keep: &'a [u8],
    pub min_modulation: Option<T>,
    /// Whether the sums may hold NaN or infinity.
    pub suspect: bool,
}

impl<T: Real> Vectorised for Finish<'_, T> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let screen = self.suspect || !self.keep.is_empty() || self.min_modulation.is_some();
        match (self.polar, self.maps[2].is_empty(), screen) {
            (true, true, false) => self.write::<S, 1, true, false>(simd),
            (true, true, true) => self.write::<S, 1, true, true>(simd),
            (true, false, false) => self.write::<S, 3, true, false>(simd),
            (true, false, true) => self.write::<S, 3, true, true>(simd),
            (false, ..) => self.write::<S, 3, false, true>(simd),
        }
    }
}

impl<T: Real> Finish<'_, T> {
    /// `SCREEN` looks for invalid pixels. The compiler drops whatever a variant does not use.
    #[inline(always)]
    fn write<S: Simd, const MAPS: usize, const POLAR: bool, const SCREEN: bool>(self, simd: S) {
        let Self { sums, len, mut maps, keep, min_modulation, .. } = self;
        let (lanes, block) = (Vector::<S, T>::LEN, UNROLL * Vector::<S, T>::LEN);
        let (zero, nan) = (splat::<S, T>(simd, 0.0), splat::<S, T>(simd, f64::NAN));
        for (first, sums) in blocks::<S, T>(len, sums) {
            let keep =
                if keep.is_empty() { &[1; MAX_BLOCK][..block] } else { &keep[first..][..block] };
            let mut outs: [&mut [T]; 3] = Default::default();
            for (out, map) in outs.iter_mut().zip(&mut maps[..MAPS]) {
                *out = &mut map[first..][..block];
            }
            for k in 0..UNROLL {
                let mut values = load::<S, T>(simd, sums, k);
                let [re, im, background] = values;
                let ratio = ratio::<S, T>(re, im);
                let modulation = magnitude::<S, T>(re, im, ratio);
                if POLAR {
                    values = [angle::<S, T>(re, im, ratio), modulation, background];
                }
                if SCREEN {
                    let keep = Vector::<S, T>::from_fn(
                        simd,
                        #[inline(always)]
                        |lane| T::of(keep[k * lanes + lane]),
                    );
                    // Zero for a valid pixel and NaN for an invalid one.
                    let mut flaw = keep.simd_eq(zero).select(nan, re.mul_add(zero, im * zero));
                    if let Some(least) = min_modulation {
                        flaw = modulation.simd_lt(least).select(nan, flaw);
                    }
                    for value in &mut values {
                        *value += flaw;
                    }
                }
                for (out, value) in outs[..MAPS].iter_mut().zip(values) {
                    value.store_slice(&mut out[k * lanes..][..lanes]);
                }
            }
        }
    }
}

/// The three sums of vector `k` of a block.
#[inline(always)]
fn load<S: Simd, T: Real>(simd: S, sums: &[T], k: usize) -> [Vector<S, T>; 3] {
    let lanes = Vector::<S, T>::LEN;
    let mut values = [splat::<S, T>(simd, 0.0); 3];
    for (index, value) in values.iter_mut().enumerate() {
        *value = Vector::<S, T>::from_slice(simd, &sums[(index * UNROLL + k) * lanes..][..lanes]);
    }
    values
}
