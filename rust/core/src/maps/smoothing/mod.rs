//! A Gaussian filter of `exp(iφ)` that follows the local slope.
//!
//! A plain filter wipes out fine fringes, and shifts them wherever its window is lopsided. So along
//! each axis in turn, a carrier with the local slope is taken out first and put back afterwards.
//! Noise in that slope would pass into the result, so `slopes` measures it on a coarser grid, and
//! `pyramid` averages it as widely as the noise needs.

// The assigning operators of `Complex` are not inlined, and a call stops vectorisation.
#![allow(clippy::assign_op_pattern)]

mod angles;
mod cells;
mod field;
mod gaussian;
mod image;
mod pyramid;
mod slopes;

use num_complex::Complex64;

use super::{Grid, stream};
use crate::{Error, Plane, Runner};
use angles::{Arithmetic, Fused, Separate, wrap};
use cells::CELL;
use field::Field;
use gaussian::Gaussian;
use image::{Image, VALUE_COST};
use slopes::slopes;

/// Values in each piece of work, which stays in a first-level cache.
const PIECE: usize = 512;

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
    let field = Field { phase, weights, grid };
    match runner.level.fuses() {
        true => filter(Fused, &field, sigma, out, runner),
        false => filter(Separate, &field, sigma, out, runner),
    }
}

fn filter(
    math: impl Arithmetic,
    field: &Field,
    sigma: f64,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let [across, down] = slopes(math, field, sigma, runner)?;
    let gaussian = Gaussian::new(math, sigma, field.grid);
    carrier_down(&down, field.grid, out, runner)?;
    let rows = filter_across(field, &gaussian, (&across, out), runner)?;
    filter_down(&rows, &gaussian, field.phase, out, runner)
}

/// The grid of squares with `side` pixels a side.
fn coarser(grid: Grid, side: usize) -> Grid {
    Grid { rows: grid.rows.div_ceil(side), columns: grid.columns.div_ceil(side) }
}

/// Writes the angle of the carrier for columns: the sum of the slopes above each pixel.
fn carrier_down(
    slopes: &Image<f64>,
    grid: Grid,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let (first, rest) = out.split_at_mut(grid.columns);
    first.fill(0.0);
    runner.for_chunks(
        (&mut *rest, grid.columns),
        VALUE_COST * grid.columns,
        || (),
        #[inline(always)]
        |(), row, out| slopes.interpolate::<CELL>(row, out),
    )?;
    let mut above = &*first;
    for row in rest.chunks_mut(grid.columns) {
        row.iter_mut().zip(above).for_each(|(angle, above)| *angle = wrap(*angle + above));
        above = row;
    }
    Ok(())
}

/// Filters each row, and leaves it with the carrier for columns taken out.
fn filter_across(
    field: &Field,
    gaussian: &Gaussian<impl Arithmetic>,
    (slopes, carrier_down): (&Image<f64>, &[f64]),
    runner: &mut Runner,
) -> Result<Image<Complex64>, Error> {
    let (math, columns) = (gaussian.math, field.grid.columns);
    Image::from_rows(
        field.grid,
        runner,
        || ([(); 3].map(|()| vec![0.0; columns]), gaussian.padded()),
        #[inline(always)]
        |([carrier, angles, sizes], level), row, out| {
            slopes.interpolate::<CELL>(row, carrier);
            let mut sum = 0.0;
            for piece in carrier.chunks_mut(PIECE) {
                // A long line would lose digits.
                sum = wrap(sum);
                for angle in piece {
                    (*angle, sum) = (sum, sum + *angle);
                }
            }
            field.load(row, 0, angles, sizes);
            let pixels = angles.iter().zip(&*sizes).zip(&*carrier);
            for (z, ((angle, size), carrier)) in level.row().iter_mut().zip(pixels) {
                *z = math.phasor(angle - carrier) * *size;
            }
            gaussian.along(level, out);
            let carriers = carrier.iter().zip(&carrier_down[row * columns..]);
            for (z, (across, down)) in out.iter_mut().zip(carriers) {
                *z = *z * math.phasor(across - down);
            }
        },
    )
}

/// Filters each column, and adds its phase to the carrier in `out`.
fn filter_down(
    field: &Image<Complex64>,
    gaussian: &Gaussian<impl Arithmetic>,
    phase: &Plane,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let (math, columns) = (gaussian.math, field.grid.columns);
    runner.for_chunks(
        (out, columns),
        gaussian.cost() * columns,
        || ([Complex64::ZERO; PIECE], [0.0f64; PIECE]),
        #[inline(always)]
        |(sums, given), row, out| {
            for (piece, out) in out.chunks_mut(PIECE).enumerate() {
                let (first, sums) = (piece * PIECE, &mut sums[..out.len()]);
                gaussian.down(row, |source| &field.row(source)[first..], sums);
                stream(phase, row * columns + first, &mut given[..out.len()]);
                for (angle, (&sum, given)) in out.iter_mut().zip(sums.iter().zip(&*given)) {
                    let filtered = wrap(*angle + math.argument(sum));
                    *angle = if given.is_finite() { filtered } else { f64::NAN };
                }
            }
        },
    )
}
