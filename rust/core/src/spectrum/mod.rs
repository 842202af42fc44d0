//! The synchronous reference, and the frequency transfer function of a filter.

use fearless_simd::prelude::*;
use num_complex::Complex64;

use crate::runtime::level::Vectorised;
use crate::runtime::pool::Shared;
use crate::{Error, Runner};

/// Values that a thread takes at a time: whole blocks on every instruction set.
const CHUNK: usize = 64;
/// Independent vectors in Horner's rule, which hide the latency of its chain.
const UNROLL: usize = 4;

/// `out[n] = weights[n]·exp(−i·shifts[n])`.
pub fn reference(
    weights: &[f64],
    shifts: &[f64],
    out: &mut [Complex64],
    runner: &mut Runner,
) -> Result<(), Error> {
    Error::check_size("the list of weights", weights.len(), shifts.len())?;
    Error::check_size("the output", out.len(), shifts.len())?;
    let out = Shared::new(out);
    runner.for_each(
        shifts.len(),
        64,
        || (),
        |(), range| {
            // SAFETY: the ranges are disjoint.
            for (value, n) in unsafe { out.part(range.clone()) }.iter_mut().zip(range) {
                *value = Complex64::from_polar(weights[n], -shifts[n]);
            }
        },
    )
}

/// `out[k] = Σ conj(coefficients[n])·exp(−i·omega[k]·n)`.
pub fn ftf(
    coefficients: &[Complex64],
    omega: &[f64],
    out: &mut [Complex64],
    runner: &mut Runner,
) -> Result<(), Error> {
    Error::check_size("the output", out.len(), omega.len())?;
    let (out, level) = (Shared::new(out), runner.level);
    runner.for_each(
        omega.len().div_ceil(CHUNK),
        CHUNK * coefficients.len(),
        || (),
        |(), chunks| {
            let range = chunks.start * CHUNK..omega.len().min(chunks.end * CHUNK);
            // SAFETY: the ranges are disjoint.
            let out = unsafe { out.part(range.clone()) };
            level.run(Horner { coefficients, omega: &omega[range], out });
        },
    )
}

/// Evaluates the filter as a polynomial in `exp(−iω)`: one sine and cosine for each frequency.
struct Horner<'a> {
    coefficients: &'a [Complex64],
    omega: &'a [f64],
    out: &'a mut [Complex64],
}

impl Vectorised for Horner<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let lanes = S::f64s::LEN;
        for (omega, out) in
            self.omega.chunks(UNROLL * lanes).zip(self.out.chunks_mut(UNROLL * lanes))
        {
            let zeros = [S::f64s::splat(simd, 0.0); UNROLL];
            let (mut sin, mut cos, mut re, mut im) = (zeros, zeros, zeros, zeros);
            for (i, omega) in omega.iter().enumerate() {
                (sin[i / lanes][i % lanes], cos[i / lanes][i % lanes]) = omega.sin_cos();
            }
            // This sums the conjugate, Σ c·exp(iωn).
            for c in self.coefficients.iter().rev() {
                for k in 0..UNROLL {
                    (re[k], im[k]) = (
                        re[k].mul_sub(cos[k], im[k].mul_sub(sin[k], c.re)),
                        re[k].mul_add(sin[k], im[k].mul_add(cos[k], c.im)),
                    );
                }
            }
            for (i, value) in out.iter_mut().enumerate() {
                *value = Complex64::new(re[i / lanes][i % lanes], -im[i / lanes][i % lanes]);
            }
        }
    }
}
