//! Phase unwrapping as a minimum-cost flow (Costantini, IEEE Trans. Geosci. Remote Sens. 36, 1998).
//!
//! Whole turns are added to the differences `d` between neighbours so that they sum to zero round
//! every loop, and `Σ w·(d − g)²` is least. `w` is the edge's weight and `g` the local mean slope.
//! The output holds the edges, then the differences, then the phase.

mod bridges;
mod flow;
mod islands;
mod network;
mod parts;
mod queue;
mod seams;
mod search;
mod slopes;
mod spanning;
mod tallies;
mod wrapped;

use std::f64::consts::TAU;

use bytemuck::cast_slice_mut;

pub use network::Weights;
pub use parts::label_parts;
pub use tallies::{Tally, tally_tiles};
pub use wrapped::TILE;

use crate::maps::regions::Runs;
use crate::maps::{Grid, nearest};
use crate::{Error, Plane, Runner};
use islands::{Differences, Islands};
use network::Network;
use slopes::Slopes;
use wrapped::{MISSING, PIECE, TURN, Wrapped};

/// Writes the unwrapped phase, and returns the number of islands that could not be joined.
pub fn unwrap(
    phase: &Plane,
    weights: Option<&Weights>,
    grid: Grid,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<usize, Error> {
    let weight_count = weights.map(|weights| weights.values.pixels());
    grid.check([phase.pixels(), out.len()].into_iter().chain(weight_count))?;
    let wrapped = Wrapped::new(phase, grid, runner)?;
    let runs = Runs::find(grid, wrapped.angles(), |angle| angle != MISSING)?;
    let residues = wrapped.tiles_with_residues(runner)?;
    // Without residues, only a loop round a hole can fail to close.
    let mut islands = None;
    if !residues.contains(&true) {
        let found = Islands::integrate(&wrapped, &runs, Differences::Wrapped, out, runner)?;
        islands = found.is_consistent.then_some(found);
    }
    let mut islands = match islands {
        Some(islands) => islands,
        None => {
            let slopes = Slopes::near(&residues, &wrapped, runner)?;
            let edges = cast_slice_mut(out);
            flow::balance(Network::new(&wrapped, &slopes, weights, edges, runner)?, runner)?;
            network::to_differences(&wrapped, &slopes, cast_slice_mut(out), runner)?;
            Islands::integrate(&wrapped, &runs, Differences::Solved, out, runner)?
        }
    };
    let map = bridges::Map {
        grid,
        is_valid: |pixel: usize| wrapped.angles()[pixel] != MISSING,
        is_gap: |_| true,
        runs: &runs,
        values: out,
        turn: f64::from(TURN),
        islands: &mut islands.forest,
    };
    bridges::join(map, |_| true, runner)?;
    let (turns, count) = islands.centred(&runs)?;
    add_turns(phase, grid, (&runs, &turns), out, runner)?;
    Ok(count)
}

/// Turns the integrated phase in `out` into the input plus whole turns, so no precision is lost.
fn add_turns(
    phase: &Plane,
    grid: Grid,
    (runs, turns): (&Runs, &[i32]),
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    runner.for_chunks(
        (out, grid.columns),
        2 * grid.columns,
        || [0.0f64; PIECE],
        #[inline(always)]
        |line, row, out| {
            let mut done = 0;
            for run in runs.in_row(row) {
                let (columns, turns) = (runs.columns(run), f64::from(turns[run]));
                out[done..columns.start].fill(f64::NAN);
                done = columns.end;
                for (piece, out) in out[columns.clone()].chunks_mut(PIECE).enumerate() {
                    let first = row * grid.columns + columns.start + piece * PIECE;
                    phase.gather(first, &mut line[..out.len()]);
                    for (out, angle) in out.iter_mut().zip(&*line) {
                        let lacking = *out * f64::from(TURN).recip() - angle * TAU.recip();
                        *out = angle + TAU * (nearest(lacking) + turns);
                    }
                }
            }
            out[done..].fill(f64::NAN);
        },
    )
}
