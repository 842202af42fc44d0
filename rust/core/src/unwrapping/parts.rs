//! The parts of an unwrapped map within which the turns are known to agree.

use std::f64::consts::TAU;

use super::bridges;
use crate::maps::Grid;
use crate::maps::forest::Forest;
use crate::maps::regions::{Corners, Runs};
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// Numbers the parts of the pixels that are `kept`, from 1 up in order of size; the rest get 0.
///
/// A part is pixels that touch, or that the map joins smoothly across a narrow gap of NaN.
pub fn label_parts(
    values: &[f64],
    kept: &[bool],
    grid: Grid,
    out: &mut [i32],
    runner: &mut Runner,
) -> Result<(), Error> {
    grid.check([values.len(), kept.len(), out.len()])?;
    let runs = Runs::find(grid, kept, |is_kept| is_kept)?;
    let mut forest = Forest::new(runs.len())?;
    for [upper, lower, _] in runs.contacts(Corners::Separate) {
        forest.join(upper, lower, 0);
    }
    let map = bridges::Map {
        grid,
        is_valid: |pixel: usize| kept[pixel],
        is_gap: |pixel: usize| values[pixel].is_nan(),
        runs: &runs,
        values,
        turn: TAU,
        islands: &mut forest,
    };
    bridges::join(map, |turns| turns == 0, runner)?;

    // Each run's area, negated so that the largest sorts first, and its number.
    let mut areas = zeroed::<[i32; 2]>(runs.len())?;
    for (run, pixels) in runs.iter() {
        areas[run][1] = run as i32;
        areas[forest.root(run)][0] -= pixels.len() as i32;
    }
    areas.sort_unstable();
    let mut labels = zeroed::<i32>(runs.len())?;
    areas.iter().zip(1..).for_each(|(&[_, run], label)| labels[run as usize] = label);
    out.fill(0);
    runs.iter().for_each(|(run, pixels)| out[pixels].fill(labels[forest.root(run)]));
    Ok(())
}
