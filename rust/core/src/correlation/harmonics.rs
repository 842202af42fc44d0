//! Splits each pixel's residual into harmonics and noise. `_demodulation/harmonics/fit.py` states
//! the model, and fits the part of it that all pixels share.
//!
//! With the waves `u_k` as the columns of `U`, the scales `τ_k·b/σ` in `S`, and `d` for the residual
//! less the mean harmonics: `M = 1 + S·UᵀU·S`, `y = S·Uᵀd` and `x = M⁻¹y`. The amplitudes are
//! `h·b + S·x`. The noise has the square `dᵀd − yᵀx − xᵀx`, and each order takes one less its entry
//! on the diagonal of `M⁻¹` from the degrees of freedom.

use fearless_simd::prelude::*;

use super::polar::splat;
use super::solve::{Blocks, entry};
use super::sweep::{Block, UNROLL, each};
use crate::samples::real::Real;

/// `A·cos(order·(φ + θ) + α)`.
pub struct Harmonic {
    pub order: usize,
    /// The cosine and sine of α.
    pub phasor: [f64; 2],
    /// Of `A/b`.
    pub mean: f64,
    /// The standard deviation of `A/b`, over that of the typical noise.
    pub spread: f64,
}

pub struct Harmonics {
    /// By order, from the second up. An order may recur.
    pub terms: Vec<Harmonic>,
    /// The typical variance of a sample.
    pub noise: f64,
    /// The greatest scale.
    pub limit: f64,
    /// A factor for the variance that is found.
    pub correction: f64,
}

/// The product of two complex numbers.
#[inline(always)]
pub(super) fn times<S: Simd, T: Real>(
    [a, b]: [Block<S, T>; 2],
    [c, d]: [Block<S, T>; 2],
) -> [Block<S, T>; 2] {
    [each!(k => a[k].mul_sub(c[k], b[k] * d[k])), each!(k => a[k].mul_add(d[k], b[k] * c[k]))]
}

/// The blocks that `Harmonics::deviation` needs for so many terms.
#[inline(always)]
pub(super) fn room(size: usize) -> usize {
    entry(size + 2, 0) + 2 * size
}

impl Harmonics {
    /// The standard deviation of `b·φ`, to which noise of unit variance gives the variance `gain`.
    ///
    /// `system` holds, as a triangle, the products of the waves and then the residual, which has
    /// `freedom` dimensions. One more row has the error that each wave leaves in `b·φ`. `size` is the
    /// number of terms: where the caller makes that a constant, the loops unroll.
    #[inline(always)]
    pub(super) fn deviation<S: Simd, T: Real>(
        &self,
        size: usize,
        system: &mut Blocks<S, T>,
        modulation: Block<S, T>,
        gain: Block<S, T>,
        freedom: usize,
    ) -> Block<S, T> {
        let (simd, terms) = (system.0, &self.terms[..size]);
        let [zero, one, limit] =
            each!(j in [0, 1, 2] => splat::<S, T>(simd, [0.0, 1.0, self.limit][j]));
        let (right, leaks, scales) = (entry(size, 0), entry(size + 1, 0), entry(size + 2, 0));
        let (mut squares, mut error) = (system.get(right + size), [zero; UNROLL]);

        for (row, term) in terms.iter().enumerate() {
            let mut shared = [zero; UNROLL];
            for (column, other) in terms.iter().enumerate() {
                let product = system.get(entry(row.max(column), row.min(column)));
                shared = each!(k => product[k].mul_add(T::of(other.mean), shared[k]));
            }
            let (whole, leak) = (system.get(right + row), system.get(leaks + row));
            let rest = each!(k => (-shared[k]).mul_add(modulation[k], whole[k]));
            let mean = each!(k => modulation[k] * T::of(term.mean));
            let scale = each!(k => (modulation[k] * T::of(term.spread)).min(limit));
            squares = each!(k => (-mean[k]).mul_add(whole[k] + rest[k], squares[k]));
            error = each!(k => mean[k].mul_add(leak[k], error[k]));
            system.set(right + row, each!(k => rest[k] * scale[k]));
            system.set(leaks + row, each!(k => leak[k] * scale[k]));
            system.set(scales + row, scale);
        }

        // Row by row, `M = L·D·Lᵀ` gives way to `L⁻¹`, with `1/D` on its diagonal.
        let (mut left, work) = ([splat::<S, T>(simd, freedom as f64); UNROLL], scales + size);
        for row in 0..size {
            let (scale, own) = (system.get(scales + row), system.get(entry(row, row)));
            let mut pivot = each!(k => (own[k] * scale[k]).mul_add(scale[k], one));
            for column in 0..row {
                let (product, other) =
                    (system.get(entry(row, column)), system.get(scales + column));
                let mut sum = each!(k => product[k] * scale[k] * other[k]);
                system.set(work + column, sum);
                sum = system.dot(entry(column, 0), work, column, sum);
                let inverse = system.get(entry(column, column));
                let factor = each!(k => sum[k] * inverse[k]);
                pivot = each!(k => (-factor[k]).mul_add(sum[k], pivot[k]));
                system.set(entry(row, column), each!(k => -factor[k]));
                for earlier in 0..column {
                    system.reduce(entry(row, earlier), factor, system.get(entry(column, earlier)));
                }
            }
            let inverse = each!(k => one / pivot[k].max(one));
            system.set(entry(row, row), inverse);
            let norm = system.dot(entry(row, 0), entry(row, 0), row, [one; UNROLL]);
            left = each!(k => norm[k].mul_add(inverse[k], left[k] - one));
        }

        for row in 0..size {
            let sum = system.dot(entry(row, 0), right, row, system.get(right + row));
            let inverse = system.get(entry(row, row));
            let share = each!(k => sum[k] * inverse[k]);
            squares = each!(k => (-share[k]).mul_add(sum[k], squares[k]));
            system.set(work + row, share);
            for column in 0..row {
                system.reduce(work + column, each!(k => -share[k]), system.get(entry(row, column)));
            }
        }
        let found = system.dot(work, work, size, [zero; UNROLL]);
        error = system.dot(work, leaks, size, error);
        each!(k => {
            let own = (squares[k] - found[k]).max(zero);
            let lacking = (one - left[k]).max(zero);
            let variance = lacking.mul_add(T::of(self.noise), own) / left[k].max(one);
            (variance * T::of(self.correction)).mul_add(gain[k], error[k] * error[k]).sqrt()
        })
    }
}
