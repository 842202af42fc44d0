//! Joins islands across narrow gaps, where the slopes on both sides agree.
//!
//! Each row and column that crosses a gap votes for the turns between its two sides.

use crate::maps::forest::Forest;
use crate::maps::regions::Runs;
use crate::maps::{Grid, nearest};
use crate::runtime::memory::push;
use crate::{Error, Runner};

/// The most missing pixels in a line that a slope is trusted to cross.
const WIDEST_GAP: usize = 16;
/// Pixels over which a slope is taken: as many as it must cross, within these bounds.
const BASELINE: [usize; 2] = [3, 8];
/// In turns: how far the two slopes may differ over the gap, and how far their mean may miss the
/// other side. Within both, a kink anywhere in the gap cannot give the wrong turn.
const DISAGREEMENT: f64 = 0.5;
const MISS: f64 = 0.25;
/// In place of turns, from a line on which the two sides do not fit.
const AGAINST: i32 = i32::MAX;

/// Two islands by their first runs, and the turns from one to the other.
type Vote = ([u32; 2], i32);

/// A map whose runs are each continuous, and fit together by the turns that `islands` holds.
pub(super) struct Map<'a, Valid, Gap> {
    pub grid: Grid,
    pub is_valid: Valid,
    /// Whether a pixel that is not valid may be crossed.
    pub is_gap: Gap,
    pub runs: &'a Runs,
    pub values: &'a [f64],
    /// A turn, in the unit of `values`.
    pub turn: f64,
    pub islands: &'a mut Forest,
}

/// Builds the bridges whose turns are `wanted`, those with the most votes first.
pub(super) fn join(
    mut map: Map<impl Fn(usize) -> bool + Copy, impl Fn(usize) -> bool>,
    wanted: impl Fn(i32) -> bool,
    runner: &mut Runner,
) -> Result<(), Error> {
    let (Grid { rows, columns }, runs, is_valid) = (map.grid, map.runs, map.is_valid);
    if (0..runs.len()).all(|run| map.islands.root(run) == 0) {
        return Ok(());
    }
    let mut votes = Vec::new();
    for row in 0..rows {
        for run in runs.in_row(row).map(|run| runs.columns(run)) {
            let across = std::iter::once(([row, run.end - 1], [0, 1]));
            let shore =
                run.filter(|column| row + 1 < rows && !is_valid((row + 1) * columns + column));
            for (from, direction) in across.chain(shore.map(|column| ([row, column], [1, 0]))) {
                if let Some(vote) = map.vote(from, direction) {
                    push(&mut votes, vote)?;
                }
            }
        }
        runner.poll()?;
    }

    votes.sort_unstable();
    let mut bridges = Vec::new();
    for pair in votes.chunk_by(|a, b| a.0 == b.0) {
        // A majority includes the middle vote.
        let middle = pair[pair.len() / 2];
        let support = pair.iter().filter(|&&vote| vote == middle).count();
        if middle.1 != AGAINST && wanted(middle.1) && 2 * support > pair.len() {
            push(&mut bridges, (support as u32, middle))?;
        }
    }
    bridges.sort_unstable();
    for (_, ([a, b], turns)) in bridges.into_iter().rev() {
        map.islands.join(a as usize, b as usize, turns);
    }
    Ok(())
}

impl<Valid: Fn(usize) -> bool + Copy, Gap: Fn(usize) -> bool> Map<'_, Valid, Gap> {
    /// The vote of the line that leaves an island at `from`, if it reaches another.
    fn vote(&mut self, from: [usize; 2], direction: [isize; 2]) -> Option<Vote> {
        let (Grid { rows, columns }, is_valid) = (self.grid, self.is_valid);
        let pixel = |steps: isize| {
            let [row, column] =
                [0, 1].map(|axis| from[axis].wrapping_add_signed(steps * direction[axis]));
            (row < rows && column < columns && is_valid(row * columns + column))
                .then_some([row, column])
        };
        let (span, to) =
            (2..=WIDEST_GAP as isize + 1).find_map(|steps| Some((steps, pixel(steps)?)))?;
        let ((a, near), (b, far)) = (self.at(from), self.at(to));
        let (first, step) =
            (from[0] * columns + from[1], direction[0] as usize * columns + direction[1] as usize);
        if a == b || !(1..span as usize).all(|steps| (self.is_gap)(first + steps * step)) {
            return None;
        }
        let baseline = (span as usize).clamp(BASELINE[0], BASELINE[1]) as isize;
        let mut slope = |start: isize, value: f64, sign: isize| {
            let inland = (1..=baseline).map_while(|len| Some((len, pixel(start + sign * len)?)));
            inland.last().map(|(len, end)| (self.at(end).1 - value) / (sign * len) as f64)
        };
        let (before, after) = (slope(0, near, -1), slope(span, far, 1));
        let [before, after] =
            [before.or(after)?, after.or(before)?].map(|slope| slope * span as f64);
        let lacking = near + (before + after) / 2.0 - far;
        let fits =
            (before - after).abs() <= DISAGREEMENT && (lacking - nearest(lacking)).abs() <= MISS;
        let turns = nearest(if a < b { lacking } else { -lacking }) as i32;
        Some(([a.min(b) as u32, a.max(b) as u32], if fits { turns } else { AGAINST }))
    }

    /// A valid pixel's island, and its phase in turns.
    fn at(&mut self, [row, column]: [usize; 2]) -> (usize, f64) {
        let (island, turns) = self.islands.find(self.runs.at(row, column));
        let value = self.values[row * self.grid.columns + column];
        (island, value / self.turn + f64::from(turns))
    }
}
