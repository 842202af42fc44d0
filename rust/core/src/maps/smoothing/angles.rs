//! Trigonometry without calls or branches, so that loops over pixels are vectorised.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use num_complex::Complex64;

use crate::maps::nearest;
use crate::samples::real::Real;

/// The series of the cosine, and of the sine over the angle, in the angle's square and with the
/// highest power first. Up to an eighth of a turn, the next terms are within 1e-15.
const SERIES: [[f64; 8]; 2] = {
    let (mut series, mut term, mut n) = ([[0.0; 8]; 2], 1.0, 0);
    while n < 16 {
        series[n % 2][7 - n / 2] = if n % 4 < 2 { term } else { -term };
        n += 1;
        term /= n as f64;
    }
    series
};

/// The same angle within half a turn of zero.
#[inline(always)]
pub(super) fn wrap(angle: f64) -> f64 {
    (angle - TAU * nearest(angle * TAU.recip())).clamp(-PI, PI)
}

/// Sums of products, and what is made of them.
pub(super) trait Arithmetic: Copy + Sync {
    /// `a·b + c`.
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64;

    /// `exp(i·angle)`, as the fourth power of the series for a quarter of the angle.
    #[inline(always)]
    fn phasor(self, angle: f64) -> Complex64 {
        let quarter = self.mul_add(nearest(angle * TAU.recip()), -FRAC_PI_2, 0.25 * angle);
        let square = quarter * quarter;
        let cos = self.polynomial(&SERIES[0], square);
        let sin = quarter * self.polynomial(&SERIES[1], square);
        let (cos, sin) = (self.mul_add(cos, cos, -sin * sin), 2.0 * sin * cos);
        Complex64::new(self.mul_add(cos, cos, -sin * sin), 2.0 * sin * cos)
    }

    /// The argument of `z`; NaN if it is zero.
    #[inline(always)]
    fn argument(self, z: Complex64) -> f64 {
        let (x, y) = (z.re.abs(), z.im.abs());
        let ratio = if y > x { x } else { y } / if y > x { y } else { x };
        let square = ratio * ratio;
        let octant = self.mul_add(ratio * square, self.polynomial(f64::ATAN, square), ratio);
        let quadrant = if y > x { FRAC_PI_2 - octant } else { octant };
        (if z.re < 0.0 { PI - quadrant } else { quadrant }).copysign(z.im)
    }

    /// Highest power first. Four terms are taken at a time, since by Horner's rule alone each would
    /// wait for the last.
    #[inline(always)]
    fn polynomial(self, coefficients: &[f64], x: f64) -> f64 {
        let ((highest, fours), square) = (coefficients.as_rchunks(), x * x);
        let mut sum = highest.iter().fold(0.0, |sum, &next| self.mul_add(sum, x, next));
        for &[a, b, c, d] in fours {
            let four = self.mul_add(self.mul_add(a, x, b), square, self.mul_add(c, x, d));
            sum = self.mul_add(sum, square * square, four);
        }
        sum
    }
}

/// For a CPU that multiplies and adds in one instruction. Any other would emulate that, slowly.
#[derive(Clone, Copy)]
pub(super) struct Fused;

impl Arithmetic for Fused {
    #[inline(always)]
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        a.mul_add(b, c)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Separate;

impl Arithmetic for Separate {
    #[inline(always)]
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        a * b + c
    }
}
