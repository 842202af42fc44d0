//! Counts the signs of trouble in each tile of an unwrapped map.
//!
//! The jump at an edge is the part of its difference that neither the difference before it nor the
//! one after it explains. It is zero on a smooth surface of any slope, and at a kink.

use std::f32::consts::PI;

use bytemuck::{Pod, Zeroable};

use super::seams::torn_seams;
use super::wrapped::{TILE, tiles};
use crate::maps::Grid;
use crate::{Error, Runner};

/// A cliff's jumps are so many times the mean of the tile's others. Less will do for the mean of a whole row
/// or column of edges, as that has less noise.
const CLIFF_CONTRAST: f32 = 7.0;
const LINE_CONTRAST: f32 = 2.5;
/// Aliasing folds the slope over, from more than this to less than its opposite.
const FOLD_SLOPE: f32 = 0.6 * PI;
/// No slope explains a difference of this size, though two cuts side by side look like one.
const CUT: f32 = 1.5 * PI;

/// Tiles that are examined at a time.
const STRIP: usize = 64;
const WIDTH: usize = STRIP * TILE;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Tally {
    pub pixels: u8,
    pub edges: u8,
    /// Edges that jump by over half a turn, that are part of a cliff, and that are a fold.
    pub torn: u8,
    pub cliffs: u8,
    pub folds: u8,
    /// Rows and columns that jump by over half a turn across a few missing pixels.
    pub seams: u8,
}

/// Writes a tally for each tile. A cliff counts from this `height`, in radians.
pub fn tally_tiles(
    values: &[f64],
    grid: Grid,
    height: f32,
    tallies: &mut [Tally],
    runner: &mut Runner,
) -> Result<(), Error> {
    grid.check([values.len()])?;
    Error::check_size("the output", tallies.len(), tiles(grid).pixels())?;
    runner.for_chunks(
        (tallies, tiles(grid).columns),
        4 * TILE * grid.columns,
        Strip::new,
        #[inline(always)]
        |strip, band, tallies| {
            for (number, tallies) in tallies.chunks_mut(STRIP).enumerate() {
                strip.load(values, grid, band * TILE, number * WIDTH);
                strip.tally(tallies, height);
            }
            for (tile, tally) in tallies.iter_mut().enumerate() {
                if (1..TILE * TILE).contains(&usize::from(tally.pixels)) {
                    tally.seams = torn_seams(values, grid, band * TILE, tile * TILE);
                }
            }
        },
    )
}

/// The size of the jump at an edge whose difference exceeds its neighbours' by `a` and `b`.
#[inline(always)]
pub(super) fn jump(a: f32, b: f32) -> f32 {
    let least = if a.abs() < b.abs() { a.abs() } else { b.abs() };
    if a * b > 0.0 { least } else { 0.0 }
}

/// The differences of a strip of tiles, with two before and one after. NaN marks a missing one.
struct Strip {
    present: [u8; WIDTH],
    across: [[f32; WIDTH + 3]; TILE],
    down: [[f32; WIDTH]; TILE + 3],
    jumps: [[f32; WIDTH]; 2 * TILE],
}

impl Strip {
    fn new() -> Box<Self> {
        Box::new(Self {
            present: [0; WIDTH],
            across: [[0.0; WIDTH + 3]; TILE],
            down: [[0.0; WIDTH]; TILE + 3],
            jumps: [[0.0; WIDTH]; 2 * TILE],
        })
    }

    #[inline(always)]
    fn load(&mut self, values: &[f64], grid: Grid, top: usize, left: usize) {
        // The rest of a row from a column on. Rows before the first wrap round, and are empty too.
        let from = |row: usize, column: usize| match row < grid.rows {
            true => &values[row * grid.columns..][column..grid.columns],
            false => &[],
        };
        let subtract = |from: &[f64], to: &[f64], out: &mut [f32]| {
            let (known, rest) = out.split_at_mut(out.len().min(from.len()).min(to.len()));
            known
                .iter_mut()
                .zip(from.iter().zip(to))
                .for_each(|(out, (a, b))| *out = (b - a) as f32);
            rest.fill(f32::NAN);
        };
        self.present.fill(0);
        for (row, out) in (top..).zip(&mut self.across) {
            let (before, out) = out.split_at_mut(2 - left.min(2));
            before.fill(f32::NAN);
            let line = from(row, left.saturating_sub(2));
            subtract(line, line.get(1..).unwrap_or_default(), out);
            for (count, value) in self.present.iter_mut().zip(from(row, left)) {
                *count += u8::from(!value.is_nan());
            }
        }
        for (row, out) in (top..).zip(&mut self.down) {
            subtract(from(row.wrapping_sub(2), left), from(row.wrapping_sub(1), left), out);
        }
    }

    #[inline(always)]
    fn tally(&mut self, tallies: &mut [Tally], height: f32) {
        let len = WIDTH.min(tallies.len() * TILE);
        let (mut edges, mut torn, mut folds) = ([0u32; WIDTH], [0u32; WIDTH], [0u32; WIDTH]);
        let mut sums = [0.0f32; WIDTH];
        for (line, jumps) in self.jumps.iter_mut().enumerate() {
            let series = |step: usize| match line.checked_sub(TILE) {
                None => &self.across[line][step..][..len],
                Some(row) => &self.down[row + step][..len],
            };
            let (earlier, before, own, after) = (series(0), series(1), series(2), series(3));
            for i in 0..len {
                let (a, b) = (own[i] - before[i], own[i] - after[i]);
                let is_known = !(a * b).is_nan();
                jumps[i] = if is_known & (own[i].abs() > CUT) { own[i].abs() } else { jump(a, b) };
                sums[i] += jumps[i];
                edges[i] += u32::from(is_known);
                torn[i] += u32::from(jumps[i] > PI);
                let sign = 1.0f32.copysign(own[i]);
                let steep = |slope: f32| sign * slope > FOLD_SLOPE;
                folds[i] += u32::from(
                    steep(-earlier[i]) & steep(-before[i]) & steep(own[i]) & steep(after[i]),
                );
            }
        }
        for (tile, tally) in tallies.iter_mut().enumerate() {
            let columns = tile * TILE..(tile + 1) * TILE;
            let total = |counts: &[u32; WIDTH]| counts[columns.clone()].iter().sum::<u32>() as u8;
            let pixels = self.present[columns.clone()].iter().sum();
            let (edges, torn, folds) = (total(&edges), total(&torn), total(&folds));
            let sum: f32 = sums[columns].iter().sum();
            // Most tiles are too smooth to need a closer look.
            let is_rough = sum > height * (TILE / 2) as f32;
            let cliffs =
                if is_rough { self.cliffs(tile, height, sum, f32::from(edges)) } else { 0 };
            *tally = Tally { pixels, edges, torn, cliffs, folds, seams: 0 };
        }
    }

    #[inline(always)]
    fn cliffs(&self, tile: usize, least: f32, sum: f32, edges: f32) -> u8 {
        let mean_jump = sum / edges;
        let jumps = self.jumps.each_ref().map(|jumps| &jumps.as_chunks::<TILE>().0[tile]);
        // An oblique cliff has up to an eighth of the edges, and would set the mean itself.
        let is_low = |jump: &&f32| **jump < CLIFF_CONTRAST / 2.0 * mean_jump;
        let low: f32 = jumps.iter().copied().flatten().filter(is_low).sum();
        let height = least.max(CLIFF_CONTRAST * low / edges);
        let high = |line: &&[f32; TILE]| line.iter().filter(|&&jump| jump > height).count();
        // The sums of each column of differences across, and of each row of those down.
        let mut sums = [[0.0; TILE + 3]; 2];
        for row in &self.across {
            sums[0].iter_mut().zip(&row[tile * TILE..]).for_each(|(sum, term)| *sum += term);
        }
        sums[1] = self.down.each_ref().map(|row| row[tile * TILE..][..TILE].iter().sum());
        let mut lines = sums.iter().flat_map(|sums| sums[1..].windows(3));
        let line_height = TILE as f32 * least.max(LINE_CONTRAST * mean_jump);
        let is_cliff = |line: &[f32]| jump(line[1] - line[0], line[1] - line[2]) > line_height;
        let in_line = if lines.any(is_cliff) { TILE } else { 0 };
        in_line.max(jumps.iter().map(high).sum()) as u8
    }
}
