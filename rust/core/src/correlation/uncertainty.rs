//! The misfit of each pixel to a sinusoid, and the phase noise that follows from it.

use fearless_simd::prelude::*;

use super::finish::{Screen, write};
use super::harmonics::{Harmonics, room, times};
use super::polar::splat;
use super::solve::{Blocks, entry};
use super::sweep::{Block, MAX_BLOCK, Summed, UNROLL, blocks, each, load};
use super::tiles::{Limits, Tile, converted, f32_will_do};
use crate::runtime::level::Vectorised;
use crate::runtime::memory::Aligned;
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
    /// What in the residual is not noise. Only without a `variance`.
    pub harmonics: Option<(&'a Harmonics, Waves<'a>)>,
}

/// Each harmonic's two parts, `cos(kθ + α)` and `−sin(kθ + α)`. Tables are given row by row.
pub struct Waves<'a> {
    /// For each frame: what a sinusoid leaves of every part.
    pub residuals: &'a [f64],
    /// The square table of the products of those.
    pub products: &'a [f64],
    /// For each part: the `z` that the algorithm makes of it.
    pub responses: &'a [[f64; 2]],
}

impl Waves<'_> {
    fn check(&self, parts: usize, frames: usize) -> Result<(), Error> {
        Error::check_size("the table of waves", self.residuals.len(), frames * parts)?;
        Error::check_size("the table of products", self.products.len(), parts * parts)?;
        Error::check_size("the list of responses", self.responses.len(), parts)
    }

    /// The residuals as weights, three parts at a time.
    fn weights<T: Summed>(&self) -> Vec<Vec<[T; 3]>> {
        let parts = self.responses.len();
        let three = |row: &[f64]| std::array::from_fn(|part| T::of(*row.get(part).unwrap_or(&0.0)));
        let weights =
            |first| self.residuals.chunks(parts).map(|row| three(&row[first..])).collect();
        (0..parts).step_by(3).map(weights).collect()
    }
}

/// One thread's working memory.
#[derive(Default)]
struct Workspace<T> {
    buffers: [Vec<T>; 3],
    /// For each three parts of the waves, their sums.
    parts: Vec<Vec<T>>,
    system: Option<Aligned<T>>,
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
    if let Some((harmonics, waves)) = &fit.harmonics {
        waves.check(2 * harmonics.terms.len(), stack.frames.len())?;
    }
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
    let part_weights = fit.harmonics.as_ref().map_or(Vec::new(), |(_, waves)| waves.weights());
    Tile::for_each(stack, runner, |tile, space: &mut Workspace<T>| {
        let Workspace { buffers, parts, system, keep, results } = space;
        let [sums, spare, squares] = buffers.each_mut().map(|buffer| tile.room(buffer));
        tile.correlate(&weights, false, limits.saturation, sums);
        tile.correlate(&basis, true, None, spare);
        tile.misfit(&basis, spare, squares);
        let shot = (per_count != 0.0).then(|| {
            tile.correlate(&products, true, None, spare);
            &*spare
        });
        let split = fit.harmonics.as_ref().map(|(harmonics, waves)| {
            parts.resize(part_weights.len(), Vec::new());
            let sums = parts.iter_mut().zip(&part_weights).enumerate().map(
                |(index, (buffer, weights))| {
                    let sums = tile.room(buffer);
                    tile.correlate(weights, 3 * index + 3 <= waves.responses.len(), None, sums);
                    &*sums
                },
            );
            let len = (room(harmonics.terms.len()) + waves.responses.len()) * MAX_BLOCK;
            let system = system.get_or_insert_with(|| Aligned::new(len));
            Split {
                harmonics,
                waves,
                sums: sums.collect(),
                system,
                freedom: basis.len().saturating_sub(3),
            }
        });
        let (len, screen) = (tile.len(), Screen::new(tile.keep(limits, keep), limits, true));
        // SAFETY: tiles are disjoint, and each is handed to one thread once.
        unsafe {
            target.fill(tile.pixels.clone(), len, results, |maps| {
                tile.level.run(Deviation { sums, squares, shot, noise, split, len, maps, screen });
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

/// What tells a tile's harmonics from its noise.
struct Split<'a, T> {
    harmonics: &'a Harmonics,
    waves: &'a Waves<'a>,
    /// Of the samples times the parts' residuals, three parts at a time.
    sums: Vec<&'a [T]>,
    /// That of `Harmonics::deviation`, then the cosine and sine of each multiple of φ.
    system: &'a mut [T],
    freedom: usize,
}

impl<T: Real> Split<'_, T> {
    /// `Harmonics::deviation` for block `number`, whose `exp(iφ)` is `turn`.
    #[inline(always)]
    fn deviation<S: Simd>(
        &mut self,
        size: usize,
        number: usize,
        turn: [Block<S, T>; 2],
        modulation: Block<S, T>,
        squares: Block<S, T>,
        gain: Block<S, T>,
    ) -> Block<S, T> {
        let Self { harmonics, waves, ref sums, freedom, .. } = *self;
        let (simd, block) = (turn[0][0].token(), UNROLL * Vector::<S, T>::LEN);
        let (powers, products) = (room(size), &waves.products[..4 * size * size]);
        let mut system = Blocks(simd, &mut self.system[..(powers + 2 * size) * block]);
        let (mut power, mut reached) = (turn, 1);
        for (row, term) in harmonics.terms[..size].iter().enumerate() {
            for _ in std::mem::replace(&mut reached, term.order)..term.order {
                power = times::<S, T>(power, turn);
            }
            system.set(powers + 2 * row, power[0]);
            system.set(powers + 2 * row + 1, power[1]);
            let parts = [2 * row, 2 * row + 1];
            for column in 0..=row {
                let table = each!(j in [0, 1] => &products[parts[j] * 2 * size + 2 * column..]);
                let [a, b] = each!(j in [0, 1] => mixed::<S, T>(power, [table[0][j], table[1][j]]));
                let (cos, sin) =
                    (system.get(powers + 2 * column), system.get(powers + 2 * column + 1));
                system.set(entry(row, column), each!(k => a[k].mul_add(cos[k], b[k] * sin[k])));
            }
            let [a, b] = each!(j in [0, 1] => {
                load::<S, T>(simd, &sums[parts[j] / 3][(3 * number + parts[j] % 3) * block..])
            });
            system.set(entry(size, row), each!(k => a[k].mul_add(power[0][k], b[k] * power[1][k])));
            let z = each!(j in [0, 1] => waves.responses[parts[j]]);
            let [re, im] = each!(j in [0, 1] => mixed::<S, T>(power, [z[0][j], z[1][j]]));
            system.set(
                entry(size + 1, row),
                each!(k => im[k].mul_sub(turn[0][k], re[k] * turn[1][k])),
            );
        }
        system.set(entry(size, size), squares);
        harmonics.deviation(size, &mut system, modulation, gain, freedom)
    }
}

/// What a wave has of something, from how much each of its two parts has.
#[inline(always)]
fn mixed<S: Simd, T: Real>([cos, sin]: [Block<S, T>; 2], parts: [f64; 2]) -> Block<S, T> {
    each!(k => cos[k].mul_add(T::of(parts[0]), sin[k] * T::of(parts[1])))
}

struct Deviation<'a, T> {
    sums: &'a mut [T],
    squares: &'a [T],
    /// The covariance of `z` if each sample were its own variance.
    shot: Option<&'a [T]>,
    noise: Noise<T>,
    split: Option<Split<'a, T>>,
    len: usize,
    maps: [&'a mut [T]; 3],
    screen: Screen<'a, T>,
}

impl<T: Real> Vectorised for Deviation<'_, T> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self { sums, squares, shot, noise, mut split, len, mut maps, screen } = self;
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
            let deviation = if let Some(split) = &mut split {
                let unit = each!(k => splat::<S, T>(simd, 1.0) / norm[k].sqrt());
                let turn = [each!(k => x[k] * unit[k]), each!(k => y[k] * unit[k])];
                let modulation = each!(k => re[k].mul_add(turn[0][k], im[k] * turn[1][k]));
                let gain = each!(k => gain[k] * unit[k] * unit[k]);
                // The commonest sizes are compiled apart.
                let size = match split.harmonics.terms.len() {
                    1 => split.deviation::<S>(1, number, turn, modulation, squares, gain),
                    2 => split.deviation::<S>(2, number, turn, modulation, squares, gain),
                    3 => split.deviation::<S>(3, number, turn, modulation, squares, gain),
                    any => split.deviation::<S>(any, number, turn, modulation, squares, gain),
                };
                each!(k => size[k] * scale[k] * unit[k])
            } else {
                each!(k => {
                    let across = gain[k].sqrt();
                    let size = if noise.is_residual { across * residual[k] } else { across };
                    size * scale[k] / norm[k]
                })
            };
            let deviation = each!(k => scale[k].is_infinite().select(scale[k], deviation[k]));
            write::<S, T>(deviation, &mut maps[0][first..]);
            screen.apply(simd, sums, first, &mut maps);
        }
    }
}
