//! Trigonometry without calls or branches, so that loops over pixels are vectorised.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use num_complex::Complex64;

use crate::maps::nearest;
use crate::samples::real::Real;

/// `1/n!`. Up to a quarter turn, the next term of the sine or cosine is lost in rounding.
const TAYLOR: [f64; 22] = {
    let (mut terms, mut n) = ([1.0; 22], 1);
    while n < terms.len() {
        terms[n] = terms[n - 1] / n as f64;
        n += 1;
    }
    terms
};

/// The same angle within half a turn of zero.
#[inline(always)]
pub(super) fn wrap(angle: f64) -> f64 {
    (angle - TAU * nearest(angle * TAU.recip())).clamp(-PI, PI)
}

/// `exp(i·angle)`, as the square of the series for half the angle.
#[inline(always)]
pub(super) fn phasor(angle: f64) -> Complex64 {
    let half = 0.5 * wrap(angle);
    let (square, mut cos, mut sin) = (half * half, 0.0, 0.0);
    for [even, odd] in TAYLOR.as_chunks().0.iter().rev() {
        (cos, sin) = (even - square * cos, odd - square * sin);
    }
    sin *= half;
    Complex64::new(cos * cos - sin * sin, 2.0 * sin * cos)
}

/// The argument of `z`; NaN if it is zero.
#[inline(always)]
pub(super) fn argument(z: Complex64) -> f64 {
    let (x, y) = (z.re.abs(), z.im.abs());
    let ratio = if y > x { x } else { y } / if y > x { y } else { x };
    let square = ratio * ratio;
    let series = f64::ATAN.iter().fold(0.0, |sum, coefficient| sum * square + coefficient);
    let octant = ratio + ratio * square * series;
    let quadrant = if y > x { FRAC_PI_2 - octant } else { octant };
    (if z.re < 0.0 { PI - quadrant } else { quadrant }).copysign(z.im)
}
