//! A Gaussian filter of `exp(iφ)` that follows the local slope.
//!
//! A plain filter wipes out fine fringes, and shifts them wherever its window is lopsided. So along
//! each axis in turn, a carrier with the local slope is taken out first and put back afterwards.

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;

use super::Grid;
use crate::runtime::memory::zeroed;
use crate::{Error, Plane, Runner};

/// The kernel ends at this many σ, where 0.3% of its weight is left.
const REACH: f64 = 3.0;
/// The slope is a mean over a wider window than the filter's, so that it adds little noise.
const GUIDE_WIDTH: f64 = 2.0;
/// In pixels. Strong speckle needs about 200 of them to show its slope.
const LEAST_GUIDE_SIGMA: f64 = 4.0;
/// Pixels in each piece of work, which stays in a first-level cache.
const PIECE: usize = 512;

#[derive(Clone, Copy)]
enum Axis {
    Across,
    Down,
}

/// Writes the filtered phase. `weights` are at most 1 and not negative; `sigma` is in pixels.
pub fn smooth(
    phase: &Plane,
    weights: Option<&Plane>,
    grid: Grid,
    sigma: f64,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    grid.check([phase.pixels(), weights.map_or(out.len(), Plane::pixels), out.len()])?;
    let mut field = zeroed::<Complex64>(grid.pixels())?;
    let (mut carrier, mut spare) = (zeroed(field.len())?, zeroed(field.len())?);
    runner.for_chunks(
        (&mut field, PIECE),
        64 * PIECE,
        || (),
        |(), piece, field| {
            let [mut angles, mut sizes] = [[1.0f64; PIECE]; 2];
            phase.gather(piece * PIECE, &mut angles[..field.len()]);
            weights.inspect(|weights| weights.gather(piece * PIECE, &mut sizes[..field.len()]));
            for (z, (angle, size)) in field.iter_mut().zip(angles.into_iter().zip(sizes)) {
                if angle.is_finite() && size > 0.0 {
                    *z = Complex64::from_polar(size, angle);
                }
            }
        },
    )?;

    let guide = LEAST_GUIDE_SIGMA.max(GUIDE_WIDTH * sigma);
    for (axis, step) in [(Axis::Across, 1), (Axis::Down, grid.columns)] {
        update(&mut carrier, runner, |pixel, _| match field.get(pixel + step) {
            Some(next) => next * field[pixel].conj(),
            None => Complex64::ZERO,
        })?;
        if let Axis::Across = axis {
            carrier
                .chunks_mut(grid.columns)
                .for_each(|row| row[grid.columns - 1] = Complex64::ZERO);
        }
        blur(&carrier, grid, (Axis::Across, guide), &mut spare, runner)?;
        blur(&spare, grid, (Axis::Down, guide), &mut carrier, runner)?;
        update(&mut spare, runner, |pixel, _| direction(carrier[pixel]))?;
        carrier[..step].fill(Complex64::ONE);
        for pixel in step..carrier.len() {
            carrier[pixel] = carrier[pixel - step] * spare[pixel - step];
        }
        update(&mut spare, runner, |pixel, _| field[pixel] * carrier[pixel].conj())?;
        blur(&spare, grid, (axis, sigma), &mut field, runner)?;
        update(&mut field, runner, |pixel, z| z * carrier[pixel])?;
    }

    runner.for_chunks(
        (out, PIECE),
        64 * PIECE,
        || (),
        |(), piece, out| {
            phase.gather(piece * PIECE, out);
            for (angle, &z) in out.iter_mut().zip(&field[piece * PIECE..]) {
                *angle = if angle.is_finite() && z != Complex64::ZERO { z.arg() } else { f64::NAN };
            }
        },
    )
}

/// Replaces each value by a function of its pixel and itself.
fn update(
    values: &mut [Complex64],
    runner: &mut Runner,
    function: impl Fn(usize, Complex64) -> Complex64 + Sync,
) -> Result<(), Error> {
    runner.for_chunks(
        (values, PIECE),
        8 * PIECE,
        || (),
        #[inline(always)]
        |(), piece, values| {
            for (value, pixel) in values.iter_mut().zip(piece * PIECE..) {
                *value = function(pixel, *value);
            }
        },
    )
}

#[inline(always)]
fn direction(z: Complex64) -> Complex64 {
    let square = z.norm_sqr();
    if square.is_normal() { z * square.sqrt().recip() } else { Complex64::ONE }
}

/// Convolves along one axis, with zeros outside the image.
fn blur(
    values: &[Complex64],
    grid: Grid,
    (axis, sigma): (Axis, f64),
    out: &mut [Complex64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let Grid { rows, columns } = grid;
    let len = if let Axis::Across = axis { columns } else { rows };
    let radius = ((REACH * sigma).ceil() as usize).min(len - 1) as isize;
    let taps: Vec<_> = (-radius..=radius)
        .map(|shift| (shift, (-0.5 * (shift as f64 / sigma.max(f64::MIN_POSITIVE)).powi(2)).exp()))
        .collect();
    runner.for_chunks(
        (out, columns),
        taps.len() * columns,
        || (),
        #[inline(always)]
        |(), row, out| {
            out.fill(Complex64::ZERO);
            for first in (0..columns).step_by(PIECE) {
                for &(shift, weight) in &taps {
                    let (down, across) =
                        if let Axis::Down = axis { (shift, 0) } else { (0, shift) };
                    let start = (first as isize).max(-across);
                    let end = (columns.min(first + PIECE) as isize).min(columns as isize - across);
                    let source = row.wrapping_add_signed(down);
                    if source >= rows || start >= end {
                        continue;
                    }
                    let terms: &[f64] =
                        cast_slice(&values[source * columns + (start + across) as usize..]);
                    let sums: &mut [f64] = cast_slice_mut(&mut out[start as usize..end as usize]);
                    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
                }
            }
        },
    )
}
