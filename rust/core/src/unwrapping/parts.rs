//! The parts of an unwrapped map within which the turns are known to agree.

use std::f64::consts::TAU;
use std::ops::Range;

use super::bridges;
use crate::maps::Grid;
use crate::maps::forest::Forest;
use crate::maps::regions::{Corners, Runs};
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// Pixels that touch, or that the map joins smoothly across a narrow gap.
pub(super) struct Parts {
    columns: usize,
    runs: Runs,
    /// For each run, the first one of its part.
    labels: Vec<u32>,
}

impl Parts {
    /// Among the pixels that are `kept`.
    pub(super) fn find(
        values: &[f64],
        grid: Grid,
        kept: &[bool],
        runner: &mut Runner,
    ) -> Result<Self, Error> {
        let runs = Runs::find(grid, kept, |is_kept| is_kept)?;
        let (mut forest, mut labels) = (Forest::new(runs.len())?, zeroed(runs.len())?);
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
        labels.iter_mut().enumerate().for_each(|(run, label)| *label = forest.root(run) as u32);
        Ok(Self { columns: grid.columns, runs, labels })
    }

    pub(super) fn are_joined(&self, a: usize, b: usize) -> bool {
        let label = |pixel| self.labels[self.runs.at(pixel / self.columns, pixel % self.columns)];
        label(a) == label(b)
    }

    /// The runs of all parts but the largest.
    pub(super) fn lesser(&self) -> Result<impl Iterator<Item = Range<usize>>, Error> {
        let mut areas = zeroed::<u32>(self.labels.len())?;
        for (run, pixels) in self.runs.iter() {
            areas[self.labels[run] as usize] += pixels.len() as u32;
        }
        let largest = (0..areas.len()).max_by_key(|&label| areas[label]);
        let others =
            self.runs.iter().filter(move |&(run, _)| Some(self.labels[run] as usize) != largest);
        Ok(others.map(|(_, pixels)| pixels))
    }
}
