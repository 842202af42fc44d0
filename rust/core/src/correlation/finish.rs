//! Turns the sums of a tile, still in cache, into its results.

use fearless_simd::prelude::*;

use super::polar::{angles, magnitude, ratio, splat};
use super::staging::Coming;
use super::sweep::{Block, UNROLL, blocks, each, load, store};
use super::tiles::Limits;
use crate::runtime::level::{CACHE_LINE, Vectorised, prefetch};
use crate::samples::real::{Real, Vector};

/// Bytes of each map to ask for before they are written.
const AHEAD: usize = 1024;

pub(super) struct Finish<'a, T> {
    /// As the last pass left them.
    pub sums: &'a mut [T],
    /// Laid out as the sums, and written in their place. `len` must then be whole blocks.
    pub instead: Option<&'a [T]>,
    pub len: usize,
    /// Phase, modulation and background if `polar`, else the sums. Those not wanted are empty.
    pub maps: [&'a mut [T]; 3],
    pub polar: bool,
    pub screen: Screen<'a, T>,
    pub coming: Option<Coming>,
}

impl<T: Real> Vectorised for Finish<'_, T> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self { sums, instead, len, mut maps, polar, screen, coming } = self;
        let block = UNROLL * Vector::<S, T>::LEN;
        for (first, sums) in blocks::<S, T>(len, sums) {
            if let Some(coming) = &coming {
                coming.prefetch(first, block);
            }
            let values = instead.map_or(&*sums, |all| &all[3 * first..]);
            let [re, im] = [load::<S, T>(simd, values), load::<S, T>(simd, &values[block..])];
            let [first_map, second_map, background] = &mut maps;
            if polar {
                let ratios = each!(k => ratio::<S, T>(re[k], im[k]));
                if !second_map.is_empty() {
                    let magnitudes = each!(k => magnitude::<S, T>(re[k], im[k], ratios[k]));
                    write::<S, T>(magnitudes, &mut second_map[first..]);
                }
                write::<S, T>(angles::<S, T>(re, im, ratios), &mut first_map[first..]);
            } else {
                write::<S, T>(re, &mut first_map[first..]);
                write::<S, T>(im, &mut second_map[first..]);
            }
            if !background.is_empty() {
                write::<S, T>(load::<S, T>(simd, &sums[2 * block..]), &mut background[first..]);
            }
            screen.apply(simd, sums, first, &mut maps);
        }
    }
}

#[inline(always)]
pub(super) fn write<S: Simd, T: Real>(values: Block<S, T>, out: &mut [T]) {
    for line in 0..size_of_val(&values).div_ceil(CACHE_LINE) {
        prefetch(out.as_ptr().cast::<u8>().wrapping_add(AHEAD + line * CACHE_LINE));
    }
    store::<S, T>(values, out);
}

/// Finds the invalid pixels of a tile.
#[derive(Clone, Copy)]
pub(super) struct Screen<'a, T> {
    /// Zero for the pixels to discard; empty to keep all.
    keep: &'a [u8],
    min_modulation: Option<T>,
    is_needed: bool,
}

impl<'a, T: Real> Screen<'a, T> {
    /// `suspect` says that the sums may hold NaN or infinity.
    pub(super) fn new(keep: &'a [u8], limits: &Limits, suspect: bool) -> Self {
        let min_modulation = limits.min_modulation.map(T::at_least);
        Self {
            keep,
            min_modulation,
            is_needed: suspect || !keep.is_empty() || min_modulation.is_some(),
        }
    }

    /// Sets the invalid pixels of the block from `first` on to NaN in every map.
    #[inline(always)]
    pub(super) fn apply<S: Simd>(
        &self,
        simd: S,
        sums: &[T],
        first: usize,
        maps: &mut [&mut [T]; 3],
    ) {
        if !self.is_needed {
            return;
        }
        let lanes = Vector::<S, T>::LEN;
        let (zero, nan) = (splat::<S, T>(simd, 0.0), splat::<S, T>(simd, f64::NAN));
        let [re, im] = [load::<S, T>(simd, sums), load::<S, T>(simd, &sums[UNROLL * lanes..])];
        // Zero for a valid pixel and NaN for an invalid one.
        let mut flaws = each!(k => re[k].mul_add(zero, im[k] * zero));
        if !self.keep.is_empty() {
            let keep = &self.keep[first..][..UNROLL * lanes];
            flaws = each!(k => {
                let kept = Vector::<S, T>::from_fn(simd, #[inline(always)] |lane| T::of(keep[k * lanes + lane]));
                kept.simd_eq(zero).select(nan, flaws[k])
            });
        }
        if let Some(least) = self.min_modulation {
            flaws = each!(k => {
                let modulation = magnitude::<S, T>(re[k], im[k], ratio::<S, T>(re[k], im[k]));
                modulation.simd_lt(least).select(nan, flaws[k])
            });
        }
        if (flaws[0] + flaws[1] + (flaws[2] + flaws[3])).is_nan().any_true() {
            for map in maps.iter_mut().filter(|map| !map.is_empty()) {
                let values = load::<S, T>(simd, &map[first..]);
                store::<S, T>(each!(k => values[k] + flaws[k]), &mut map[first..]);
            }
        }
    }
}
