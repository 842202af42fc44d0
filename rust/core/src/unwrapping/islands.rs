//! Sums the differences along each run of valid pixels, and fits the runs together.

use bytemuck::cast;

use super::wrapped::{TURN, Wrapped, difference};
use crate::maps::forest::Forest;
use crate::maps::nearest;
use crate::maps::regions::{Corners, Runs};
use crate::runtime::memory::{push, zeroed};
use crate::runtime::pool::Shared;
use crate::{Error, Runner};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Differences {
    /// Those of the wrapped phase, within half a turn.
    Wrapped,
    /// The output holds them: across and down for each pixel.
    Solved,
}

pub(super) struct Islands {
    /// The turns between the runs of each island.
    pub forest: Forest,
    /// Whether every loop closed.
    pub is_consistent: bool,
    /// The mean of each run, in turns.
    means: Vec<f32>,
}

impl Islands {
    /// Leaves each run in `out`, unwrapped from its first pixel, with `TURN` to a turn.
    pub(super) fn integrate(
        wrapped: &Wrapped,
        runs: &Runs,
        differences: Differences,
        out: &mut [f64],
        runner: &mut Runner,
    ) -> Result<Self, Error> {
        let (columns, angles) = (wrapped.grid.columns, wrapped.angles());
        // These are about to be overwritten.
        let mut downwards = Vec::new();
        for [.., pixel] in runs.contacts(Corners::Separate) {
            let step = match differences {
                Differences::Wrapped => difference(angles[pixel], angles[pixel + columns]),
                Differences::Solved => cast::<f64, [i32; 2]>(out[pixel])[1],
            };
            push(&mut downwards, step)?;
        }

        let mut means = zeroed(runs.len())?;
        let shared_means = Shared::new(&mut means);
        runner.for_chunks(
            (&mut *out, columns),
            4 * columns,
            || (),
            #[inline(always)]
            |(), row, out| {
                // SAFETY: rows have disjoint runs, and each is handed to one thread once.
                let means = unsafe { shared_means.part(runs.in_row(row)) };
                for (mean, run) in means.iter_mut().zip(runs.in_row(row)) {
                    let out = &mut out[runs.columns(run)];
                    let [own, next, ..] =
                        wrapped.corners(row * columns + runs.columns(run).start, out.len());
                    let (mut value, mut sum) = (i64::from(own[0]), 0i128);
                    for (out, (&own, &next)) in out.iter_mut().zip(own.iter().zip(next)) {
                        let step = match differences {
                            Differences::Wrapped => difference(own, next),
                            Differences::Solved => cast::<f64, [i32; 2]>(*out)[0],
                        };
                        (*out, sum) = (value as f64, sum + i128::from(value));
                        value += i64::from(step);
                    }
                    *mean = sum as f32 / (out.len() as f32 * TURN as f32);
                }
            },
        )?;

        let (mut forest, mut is_consistent) = (Forest::new(runs.len())?, true);
        for ([upper, lower, pixel], step) in runs.contacts(Corners::Separate).zip(downwards) {
            let lacking = out[pixel] + f64::from(step) - out[pixel + columns];
            is_consistent &= forest.join(upper, lower, (lacking / f64::from(TURN)) as i32);
        }
        Ok(Self { forest, is_consistent, means })
    }

    /// The turns to add to each run so that its island's mean is nearest to zero, and the number
    /// of islands.
    pub(super) fn centred(mut self, runs: &Runs) -> Result<(Vec<i32>, usize), Error> {
        let (mut sums, mut areas) = (zeroed::<f64>(runs.len())?, zeroed::<i32>(runs.len())?);
        for (run, &mean) in self.means.iter().enumerate() {
            let ((first, turns), len) = (self.forest.find(run), runs.columns(run).len());
            sums[first] += len as f64 * (f64::from(mean) + f64::from(turns));
            areas[first] += len as i32;
        }
        let count = areas.iter().filter(|&&area| area > 0).count();
        // An island's first run comes before the others, so its area can give way to its turns.
        let mut turns = areas;
        for run in 0..turns.len() {
            turns[run] = match self.forest.find(run) {
                (first, _) if first == run => -nearest(sums[run] / f64::from(turns[run])) as i32,
                (first, offset) => turns[first] + offset,
            };
        }
        Ok((turns, count))
    }
}
