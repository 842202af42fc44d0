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
mod image;
mod pyramid;
mod slopes;

use num_complex::Complex64;

use super::Grid;
use crate::{Error, Plane, Runner};
use angles::{argument, phasor, wrap};
use cells::CELL;
use image::{Gaussian, Image, PIECE, VALUE_COST, add};
use slopes::slopes;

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
    let mut field = phasors(phase, weights, grid, runner)?;
    let [across, down] = slopes(&field, sigma, runner)?;
    let gaussian = Gaussian::new(sigma, grid);
    carrier_down(&down, grid, out, runner)?;
    filter_across(&mut field, &gaussian, (&across, out), runner)?;
    filter_down(&field, &gaussian, phase, out, runner)
}

/// The grid of squares with `side` pixels a side.
fn coarser(grid: Grid, side: usize) -> Grid {
    Grid { rows: grid.rows.div_ceil(side), columns: grid.columns.div_ceil(side) }
}

/// `weights·exp(iφ)`, and zero where either is missing.
fn phasors(
    phase: &Plane,
    weights: Option<&Plane>,
    grid: Grid,
    runner: &mut Runner,
) -> Result<Image<Complex64>, Error> {
    let mut field = Image::zeros(grid)?;
    runner.for_chunks(
        (&mut field.values, PIECE),
        VALUE_COST * PIECE,
        || [[1.0f64; PIECE]; 2],
        #[inline(always)]
        |[angles, sizes], piece, field| {
            phase.gather(piece * PIECE, &mut angles[..field.len()]);
            if let Some(weights) = weights {
                weights.gather(piece * PIECE, &mut sizes[..field.len()]);
            }
            for (z, (&angle, &size)) in field.iter_mut().zip(angles.iter().zip(&*sizes)) {
                let counts = angle.is_finite() & (size > 0.0);
                *z = phasor(if counts { angle } else { 0.0 }) * if counts { size } else { 0.0 };
            }
        },
    )?;
    Ok(field)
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
    field: &mut Image<Complex64>,
    gaussian: &Gaussian,
    (slopes, carrier_down): (&Image<f64>, &[f64]),
    runner: &mut Runner,
) -> Result<(), Error> {
    let columns = field.grid.columns;
    runner.for_chunks(
        (&mut field.values, columns),
        gaussian.cost() * columns,
        || (vec![0.0; columns], vec![Complex64::ZERO; columns]),
        #[inline(always)]
        |(carrier, level), row, line| {
            slopes.interpolate::<CELL>(row, carrier);
            let mut sum = 0.0;
            for piece in carrier.chunks_mut(PIECE) {
                // A long line would lose digits.
                sum = wrap(sum);
                for angle in piece {
                    (*angle, sum) = (sum, sum + *angle);
                }
            }
            take_out(carrier, line);
            level.copy_from_slice(line);
            gaussian.along(level, line);
            for (angle, down) in carrier.iter_mut().zip(&carrier_down[row * columns..]) {
                *angle = down - *angle;
            }
            take_out(carrier, line);
        },
    )
}

#[inline(always)]
fn take_out(carrier: &[f64], line: &mut [Complex64]) {
    for (z, &angle) in line.iter_mut().zip(carrier) {
        *z = *z * phasor(angle).conj();
    }
}

/// Filters each column, and adds its phase to the carrier in `out`.
fn filter_down(
    field: &Image<Complex64>,
    gaussian: &Gaussian,
    phase: &Plane,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let Grid { rows, columns } = field.grid;
    runner.for_chunks(
        (out, columns),
        gaussian.cost() * columns,
        || ([Complex64::ZERO; PIECE], [0.0f64; PIECE]),
        #[inline(always)]
        |(sums, given), row, out| {
            for (piece, out) in out.chunks_mut(PIECE).enumerate() {
                let (first, sums) = (piece * PIECE, &mut sums[..out.len()]);
                sums.fill(Complex64::ZERO);
                for (source, weight) in gaussian.around(row, rows) {
                    add(sums, weight, &field.row(source)[first..]);
                }
                phase.gather(row * columns + first, &mut given[..out.len()]);
                for (angle, (&sum, given)) in out.iter_mut().zip(sums.iter().zip(&*given)) {
                    let filtered = wrap(*angle + argument(sum));
                    *angle = if given.is_finite() { filtered } else { f64::NAN };
                }
            }
        },
    )
}
