//! The misfit of each pixel to a sinusoid, and the phase noise that follows from it.

use fearless_simd::prelude::*;

use super::finish::{Screen, write};
use super::polar::splat;
use super::sweep::{Block, Summed, UNROLL, blocks, each, load};
use super::tiles::{Limits, Tile, converted, f32_will_do};
use crate::runtime::level::Vectorised;
use crate::samples::real::{Real, Vector};
use crate::{Error, Runner, Stack, Target};

/// An algorithm, and the model that its frames should follow.
pub struct Fit<'a> {
    /// As for `demodulate`.
    pub weights: &'a [[f64; 3]],
    /// Each frame's entries in three orthonormal vectors that span the model.
    pub basis: &'a [[f64; 3]],
    /// A sample `I` has the variance `[0] + [1]·I`; that of its pixel's residual if `None`.
    pub variance: Option<[f64; 2]>,
}

/// One thread's working memory.
#[derive(Default)]
struct Workspace<T> {
    buffers: [Vec<T>; 3],
    keep: Vec<u8>,
    results: [Vec<T>; 3],
}

/// Writes each pixel's phase deviation and residual.
///
/// The residual takes a second pass: the shortcut `ΣI² − Σfit²` cancels at low visibility.
pub fn uncertainty<O: Real>(
    stack: &Stack,
    fit: &Fit,
    limits: &Limits,
    maps: [&mut [O]; 2],
    runner: &mut Runner,
) -> Result<(), Error> {
    Error::check_size("the list of weights", fit.weights.len(), stack.frames.len())?;
    Error::check_size("the basis", fit.basis.len(), stack.frames.len())?;
    limits.check(stack.pixels)?;
    let target = Target::pair(maps);
    target.check(stack.pixels)?;
    // Squares of floats may leave the range of `f32`, and their misfit may be below its rounding.
    if stack.is_integer() && f32_will_do::<O>(stack, fit.weights) {
        summed_as::<f32, O>(stack, fit, limits, &target, runner)
    } else {
        summed_as::<f64, O>(stack, fit, limits, &target, runner)
    }
}

fn summed_as<T: Summed, O: Real>(
    stack: &Stack,
    fit: &Fit,
    limits: &Limits,
    target: &Target<O>,
    runner: &mut Runner,
) -> Result<(), Error> {
    // With these weights, the samples' variances sum to the covariance of `z`.
    let products: Vec<_> =
        fit.weights.iter().map(|[re, im, _]| [re * re, re * im, im * im]).collect();
    let [constant, per_count] = fit.variance.unwrap_or([1.0, 0.0]);
    let noise = Noise {
        covariance: [0, 1, 2]
            .map(|part| T::of(constant * products.iter().map(|row| row[part]).sum::<f64>())),
        per_count: T::of(per_count),
        is_residual: fit.variance.is_none(),
        per_freedom: T::of(if fit.basis.len() > 3 {
            1.0 / (fit.basis.len() - 3) as f64
        } else {
            f64::NAN
        }),
    };
    let [weights, basis, products] = [fit.weights, fit.basis, &products].map(converted::<T>);
    Tile::for_each(stack, runner, |tile, space: &mut Workspace<T>| {
        let Workspace { buffers, keep, results } = space;
        let [sums, spare, squares] = buffers.each_mut().map(|buffer| tile.room(buffer));
        tile.correlate(&weights, false, limits.saturation, sums);
        tile.correlate(&basis, true, None, spare);
        tile.misfit(&basis, spare, squares);
        let shot = (per_count != 0.0).then(|| {
            tile.correlate(&products, true, None, spare);
            &*spare
        });
        let (len, screen) = (tile.len(), Screen::new(tile.keep(limits, keep), limits, true));
        // SAFETY: tiles are disjoint, and each is handed to one thread once.
        unsafe {
            target.fill(tile.pixels.clone(), len, results, |maps| {
                tile.level.run(Deviation { sums, squares, shot, noise, len, maps, screen });
            });
        }
    })
}

#[derive(Clone, Copy)]
struct Noise<T> {
    /// Of `z`, from the constant part of the variance.
    covariance: [T; 3],
    per_count: T,
    /// Whether the covariance is still to be scaled by each pixel's residual.
    is_residual: bool,
    per_freedom: T,
}

struct Deviation<'a, T> {
    sums: &'a mut [T],
    squares: &'a [T],
    /// The covariance of `z` if each sample were its own variance.
    shot: Option<&'a [T]>,
    noise: Noise<T>,
    len: usize,
    maps: [&'a mut [T]; 3],
    screen: Screen<'a, T>,
}

impl<T: Real> Vectorised for Deviation<'_, T> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self { sums, squares, shot, noise, len, mut maps, screen } = self;
        let (block, zero) = (UNROLL * Vector::<S, T>::LEN, splat::<S, T>(simd, 0.0));
        for (number, (first, sums)) in blocks::<S, T>(len, sums).enumerate() {
            let [re, im] = [load::<S, T>(simd, sums), load::<S, T>(simd, &sums[block..])];
            let squares = load::<S, T>(simd, &squares[3 * block * number..]);
            let residual = each!(k => (squares[k] * noise.per_freedom).sqrt());
            write::<S, T>(residual, &mut maps[1][first..]);

            let mut covariance: [Block<S, T>; 3] = [[zero; UNROLL]; 3];
            for (part, covariance) in covariance.iter_mut().enumerate() {
                *covariance = [Vector::<S, T>::splat(simd, noise.covariance[part]); UNROLL];
                if let Some(shot) = shot {
                    let shot = load::<S, T>(simd, &shot[(3 * number + part) * block..]);
                    *covariance = each!(k => shot[k].mul_add(noise.per_count, covariance[k]));
                }
            }
            let [re_re, re_im, im_im] = covariance;
            // Only the noise at right angles to z turns it. z is scaled, so that it can be squared.
            let scale = each!(k => splat::<S, T>(simd, 1.0) / re[k].abs().max(im[k].abs()));
            let [x, y] = [each!(k => re[k] * scale[k]), each!(k => im[k] * scale[k])];
            let gain = each!(k => {
                let diagonal = (y[k] * y[k]).mul_add(re_re[k], x[k] * x[k] * im_im[k]);
                (x[k] * y[k]).mul_add(re_im[k] * T::of(-2.0), diagonal).max(zero)
            });
            let norm = each!(k => x[k].mul_add(x[k], y[k] * y[k]));
            let deviation = each!(k => {
                let across = gain[k].sqrt();
                let size = if noise.is_residual { across * residual[k] } else { across };
                size * scale[k] / norm[k]
            });
            let deviation = each!(k => scale[k].is_infinite().select(scale[k], deviation[k]));
            write::<S, T>(deviation, &mut maps[0][first..]);
            screen.apply(simd, sums, first, &mut maps);
        }
    }
}
