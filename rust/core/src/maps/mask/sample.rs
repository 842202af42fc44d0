//! The local modulation at a grid of pixels, from which the caller finds the level.

use super::median;
use crate::maps::Grid;
use crate::{Error, Plane, Runner};

/// For every `step`th row and column, writes the median modulation of the 3 × 3 pixels round it,
/// in which invalid ones count as zero. It is NaN where the pixel itself is invalid.
pub fn sample_modulation(
    [phase, modulation]: [&Plane; 2],
    grid: Grid,
    step: usize,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let Grid { rows, columns } = grid;
    grid.check([phase.pixels(), modulation.pixels()])?;
    Error::check_size("the output", out.len(), rows.div_ceil(step) * columns.div_ceil(step))?;
    runner.for_chunks(
        (out, columns.div_ceil(step)),
        8 * columns,
        || [(); 3].map(|()| [vec![0.0f64; columns], vec![0.0; columns]]),
        #[inline(always)]
        |lines, number, out| {
            for ([angles, strengths], row) in lines.iter_mut().zip(around(number * step, rows)) {
                phase.gather(row * columns, angles);
                modulation.gather(row * columns, strengths);
                for (strength, angle) in strengths.iter_mut().zip(angles) {
                    let valid = angle.is_finite() & strength.is_finite() & (*strength > 0.0);
                    *strength = if valid { *strength } else { 0.0 };
                }
            }
            for (out, column) in out.iter_mut().zip((0..).step_by(step)) {
                let places = around(column, columns);
                let block = lines.each_ref().map(|[_, strengths]| places.map(|at| strengths[at]));
                *out = if block[1][1] > 0.0 { median(block) } else { f64::NAN };
            }
        },
    )
}

/// A place and its neighbours, with the outermost repeated.
#[inline(always)]
fn around(place: usize, len: usize) -> [usize; 3] {
    [place.saturating_sub(1), place, (place + 1).min(len - 1)]
}
