//! Angle and magnitude of a vector of complex numbers.

use std::f64::consts::{FRAC_PI_2, PI};

use fearless_simd::prelude::*;

use super::sweep::{Block, UNROLL, each};
use crate::samples::real::{Real, Vector};

/// The smaller of `|re|` and `|im|` over the larger, or zero if both are.
///
/// Angle and magnitude both come from this ratio, so nothing large or tiny is ever squared.
#[inline(always)]
pub(crate) fn ratio<S: Simd, T: Real>(re: Vector<S, T>, im: Vector<S, T>) -> Vector<S, T> {
    let (x, y) = (re.abs(), im.abs());
    let (smaller, larger) = (x.min(y), x.max(y));
    let one = splat::<S, T>(re.token(), 1.0);
    smaller / larger.simd_eq(T::default()).select(one, larger)
}

/// `hypot(re, im)`, given their [`ratio`].
#[inline(always)]
pub(crate) fn magnitude<S: Simd, T: Real>(
    re: Vector<S, T>,
    im: Vector<S, T>,
    ratio: Vector<S, T>,
) -> Vector<S, T> {
    re.abs().max(im.abs()) * ratio.mul_add(ratio, T::of(1.0)).sqrt()
}

/// `atan2(im, re)` of finite numbers, with `atan2(0, 0) = 0`.
///
/// Each step is taken for the whole block, so that the CPU always has independent work at hand.
#[inline(always)]
pub(crate) fn angles<S: Simd, T: Real>(
    re: Block<S, T>,
    im: Block<S, T>,
    ratios: Block<S, T>,
) -> Block<S, T> {
    let simd = re[0].token();
    let squares = each!(k => ratios[k] * ratios[k]);
    let mut series = [Vector::<S, T>::splat(simd, T::ATAN[0]); UNROLL];
    for &coefficient in &T::ATAN[1..] {
        series = each!(k => series[k].mul_add(squares[k], coefficient));
    }
    let octants = each!(k => series[k].mul_add(squares[k] * ratios[k], ratios[k]));
    each!(k => {
        let (re, im, octant) = (re[k], im[k], octants[k]);
        let quadrant = im.abs().simd_gt(re.abs()).select(splat::<S, T>(simd, FRAC_PI_2) - octant, octant);
        let half = re.is_sign_negative().select(splat::<S, T>(simd, PI) - quadrant, quadrant);
        // `half` is not negative, so this is `copysign` with one operation fewer.
        let sign = im.to_bits() & splat::<S, T>(simd, -0.0).to_bits();
        Vector::<S, T>::from_bits(half.to_bits() | sign)
    })
}

#[inline(always)]
pub(crate) fn splat<S: Simd, T: Real>(simd: S, value: f64) -> Vector<S, T> {
    Vector::<S, T>::splat(simd, T::of(value))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::level::{Level, Vectorised};

    struct Check<T>(T, T, f64);

    impl<T: Real> Vectorised for Check<T> {
        #[inline(always)]
        fn run<S: Simd>(self, simd: S) {
            let (re, im, epsilon) = (self.0.to_f64(), self.1.to_f64(), self.2);
            let (x, y) = (splat::<S, T>(simd, re), splat::<S, T>(simd, im));
            let ratio = ratio::<S, T>(x, y);
            let angle = angles::<S, T>([x; UNROLL], [y; UNROLL], [ratio; UNROLL])[0];
            let magnitude = magnitude::<S, T>(x, y, ratio);
            assert!((angle[0].to_f64() - im.atan2(re)).abs() <= 4.0 * epsilon, "{re} {im}");
            let expected = re.hypot(im);
            assert!((magnitude[0].to_f64() - expected).abs() <= 3.0 * epsilon * expected);
        }
    }

    fn check_all<T: Real>(scales: [f64; 3], epsilon: f64) {
        let axes = [(0., 0.), (1., 0.), (0., 1.), (-1., 0.), (0., -1.), (-1., -0.), (1., 1.)];
        let circle = (0..5000).map(|step| (f64::from(step) * 0.001_3).sin_cos());
        for (re, im) in circle.chain(axes) {
            for &level in Level::available() {
                for scale in scales {
                    level.run(Check(T::of(re * scale), T::of(im * scale), epsilon));
                }
            }
        }
    }

    #[test]
    fn single_precision_matches_the_standard_library() {
        check_all::<f32>([1e-30, 1.0, 1e38], f32::EPSILON.into());
    }

    #[test]
    fn double_precision_matches_the_standard_library() {
        check_all::<f64>([1e-300, 1.0, 1e308], f64::EPSILON);
    }
}
