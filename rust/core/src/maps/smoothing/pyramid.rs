//! The local direction of noisy phasors, over a window that is as wide as their noise needs.
//!
//! Windows double in width until one covers the image. From there, and from an angle of zero, each
//! narrower window corrects the last only where it differs by more than its own noise. This is
//! firm shrinkage of a Laplacian pyramid. Without noise, the narrowest window alone counts.

use std::f64::consts::FRAC_1_SQRT_2;

use bytemuck::Zeroable;
use num_complex::Complex64;

use super::angles::{Arithmetic, wrap};
use super::coarser;
use super::gaussian::Blur;
use super::image::Image;
use crate::{Error, Runner};

/// The χ², of one degree of freedom, from which a correction is made in part and in full. Noise
/// passes the first in one window in forty, and the second in one in ten thousand.
const SIGNIFICANT: f64 = 5.0;
const CERTAIN: f64 = 15.0;
/// Powers within this ratio differ only by rounding, which must not choose between them.
pub(super) const TIE: f64 = 1.0 + 1e-9;

/// A sum of phasors.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct Resultant {
    pub total: Complex64,
    /// Of the total, at right angles to it.
    pub variance: f64,
}

impl Resultant {
    /// Its angle, as far as that is known not to be zero.
    #[inline(always)]
    fn significant_angle(self, math: impl Arithmetic) -> f64 {
        // Its squared distance from the positive real axis.
        let miss = self.total.im.powi(2) + self.total.re.min(0.0).powi(2);
        let trust = ((miss / self.variance - SIGNIFICANT) / (CERTAIN - SIGNIFICANT)).min(1.0);
        if miss > SIGNIFICANT * self.variance { trust * math.argument(self.total) } else { 0.0 }
    }
}

/// Angles within half a turn. `sigma` is that of the narrowest window.
pub(super) fn directions(
    math: impl Arithmetic,
    sums: &Image<Resultant>,
    sigma: f64,
    runner: &mut Runner,
) -> Result<Image<f64>, Error> {
    let grid = sums.grid;
    let wider = match grid.pixels() {
        1 => Image::zeros(grid)?,
        _ => directions(math, &halved(math, sums, sigma, runner)?, sigma, runner)?,
    };
    Image::from_rows(
        grid,
        runner,
        // Variances add with the squares of the weights.
        || {
            (
                Blur::new(math, sigma, grid),
                Blur::new(math, sigma, grid),
                Blur::new(math, sigma * FRAC_1_SQRT_2, grid),
            )
        },
        #[inline(always)]
        |(detrended, plain, variances): &mut (Blur<Complex64, _>, _, _), row, angles| {
            // With their trend out, a window that is lopsided or wide is neither biased nor
            // weakened. But the trend may be false where the wider window saw all angles: the
            // larger sum counts.
            let detrended = detrended.row(
                row,
                #[inline(always)]
                |row, out| {
                    wider.interpolate::<2>(row, angles);
                    for ((out, sum), &angle) in out.iter_mut().zip(sums.row(row)).zip(&*angles) {
                        *out = sum.total * math.phasor(angle).conj();
                    }
                },
            );
            let plain = plain.row_of(sums, row, |sum| sum.total);
            let variances = variances.row_of(sums, row, |sum| sum.variance);
            wider.interpolate::<2>(row, angles);
            let windows = detrended.iter().zip(plain).zip(variances);
            for (angle, ((&detrended, plain), &variance)) in angles.iter_mut().zip(windows) {
                let plain = plain * math.phasor(*angle).conj();
                let is_larger = plain.norm_sqr() > TIE * detrended.norm_sqr();
                let total = if is_larger { plain } else { detrended };
                *angle = wrap(*angle + Resultant { total, variance }.significant_angle(math));
            }
        },
    )
}

/// Sums of two by two, at equal local power: a bright part must not speak for a dim one beside it.
fn halved(
    math: impl Arithmetic,
    sums: &Image<Resultant>,
    sigma: f64,
    runner: &mut Runner,
) -> Result<Image<Resultant>, Error> {
    let columns = sums.grid.columns;
    Image::from_rows(
        coarser(sums.grid, 2),
        runner,
        || {
            (
                Blur::new(math, sigma, sums.grid),
                vec![Resultant::zeroed(); columns.next_multiple_of(2)],
            )
        },
        #[inline(always)]
        |(powers, halves), row, out| {
            halves.fill(Resultant::zeroed());
            for row in 2 * row..sums.grid.rows.min(2 * row + 2) {
                let powers = powers.row_of(sums, row, |sum| sum.total.norm_sqr() + sum.variance);
                for (half, (part, power)) in halves.iter_mut().zip(sums.row(row).iter().zip(powers))
                {
                    let gain = power.max(f64::MIN_POSITIVE).recip();
                    half.total = half.total + part.total * gain.sqrt();
                    half.variance += part.variance * gain;
                }
            }
            for (whole, [a, b]) in out.iter_mut().zip(halves.as_chunks().0) {
                *whole = Resultant { total: a.total + b.total, variance: a.variance + b.variance };
            }
        },
    )
}
