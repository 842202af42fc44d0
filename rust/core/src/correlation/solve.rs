//! Solves a block of small symmetric systems at once, by `L·D·Lᵀ`.

use fearless_simd::prelude::*;

use crate::correlation::polar::splat;
use crate::correlation::sweep::{Block, UNROLL, each, load, store};
use crate::samples::real::{Real, Vector};

/// With a pivot below this share of the first, a pixel's shifts cannot give a phase: they would
/// multiply its noise by a hundred.
const LEAST_PIVOT: f64 = 1e-4;

/// The place of an entry in a lower triangle that is stored row by row.
#[inline(always)]
pub(super) fn entry(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

/// A list of blocks.
pub(super) struct Blocks<'a, S, T>(pub S, pub &'a mut [T]);

impl<S: Simd, T: Real> Blocks<'_, S, T> {
    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> Block<S, T> {
        load::<S, T>(self.0, &self.1[index * UNROLL * Vector::<S, T>::LEN..])
    }

    #[inline(always)]
    pub(super) fn set(&mut self, index: usize, values: Block<S, T>) {
        store::<S, T>(values, &mut self.1[index * UNROLL * Vector::<S, T>::LEN..]);
    }

    /// Subtracts `a·b`.
    #[inline(always)]
    pub(super) fn reduce(&mut self, index: usize, a: Block<S, T>, b: Block<S, T>) {
        let old = self.get(index);
        self.set(index, each!(k => (-a[k]).mul_add(b[k], old[k])));
    }

    /// Turns a triangle into `L·D` below its diagonal and `1/D` on it; NaN if there is no phase.
    #[inline(always)]
    pub(super) fn factorise(&mut self, size: usize, harmonics: &[(usize, f64)]) {
        let (first, nan) = (self.get(0), splat::<S, T>(self.0, f64::NAN));
        let least = each!(k => first[k] * T::of(LEAST_PIVOT));
        for j in 0..size {
            let own = self.get(entry(j, j));
            let pivot = match j.checked_sub(3) {
                None => each!(k => own[k].simd_gt(least[k]).select(own[k], nan)),
                Some(index) => each!(k => own[k] + least[k].max(T::of(harmonics[index / 2].1))),
            };
            let inverse = each!(k => splat::<S, T>(self.0, 1.0) / pivot[k]);
            self.set(entry(j, j), inverse);
            for row in j + 1..size {
                let below = self.get(entry(row, j));
                let factor = each!(k => below[k] * inverse[k]);
                for column in j + 1..=row {
                    self.reduce(entry(row, column), factor, self.get(entry(column, j)));
                }
            }
        }
    }

    /// Replaces the right-hand side that starts at block `at` by the solution.
    #[inline(always)]
    pub(super) fn solve(&mut self, size: usize, at: usize) {
        for j in 0..size {
            let (own, inverse) = (self.get(at + j), self.get(entry(j, j)));
            let scaled = each!(k => own[k] * inverse[k]);
            for row in j + 1..size {
                self.reduce(at + row, self.get(entry(row, j)), scaled);
            }
        }
        for j in (0..size).rev() {
            let (own, inverse) = (self.get(at + j), self.get(entry(j, j)));
            let solution = each!(k => own[k] * inverse[k]);
            self.set(at + j, solution);
            for column in 0..j {
                self.reduce(at + column, self.get(entry(j, column)), solution);
            }
        }
    }
}
