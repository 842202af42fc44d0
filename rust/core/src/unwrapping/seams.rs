//! Finds cliffs that lie under a thin line of missing pixels.
//!
//! A pixel astride a step sees two phases and has weak fringes, so a mask tends to hide the step.

use std::f32::consts::PI;

use super::tallies::jump;
use super::wrapped::TILE;
use crate::maps::Grid;

/// The most missing pixels in a line. Across more, noise in the slopes would pass for a jump.
const WIDEST_SEAM: usize = 4;
/// Pixels over which the slope on each side is taken.
const BASELINE: usize = 3;

/// The rows and columns that enter a seam in this tile, and jump across it by over half a turn.
pub(super) fn torn_seams(values: &[f64], grid: Grid, top: usize, left: usize) -> u8 {
    let mut count = 0;
    for row in top..grid.rows.min(top + TILE) {
        for column in left..grid.columns.min(left + TILE) {
            let pixel = row * grid.columns + column;
            if values[pixel].is_nan() {
                let across = |at: usize| (at < grid.columns).then(|| values[pixel - column + at]);
                let down = |at: usize| (at < grid.rows).then(|| values[at * grid.columns + column]);
                count += u8::from(torn(across, column) == Some(true))
                    + u8::from(torn(down, row) == Some(true));
            }
        }
    }
    count
}

/// Whether the line jumps across the seam that starts at `first`; `None` if no seam does.
fn torn(line: impl Fn(usize) -> Option<f64>, first: usize) -> Option<bool> {
    let valid = |at: usize| line(at).filter(|value| !value.is_nan());
    let start = first.checked_sub(1)?;
    let near = valid(start)?;
    let (end, far) = (first + 1..=first + WIDEST_SEAM).find_map(|at| Some((at, valid(at)?)))?;
    let rises = [near - valid(start.checked_sub(BASELINE)?)?, valid(end + BASELINE)? - far];
    let [a, b] = rises.map(|rise| far - near - rise * (end - start) as f64 / BASELINE as f64);
    Some(jump(a as f32, b as f32) > PI)
}
