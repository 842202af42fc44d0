//! Finds where an unwrapped map cannot be trusted, tile by tile.
//!
//! The jump at an edge is the part of its difference that neither the difference before it nor the
//! one after it explains. It is zero on a smooth surface of any slope, and at a kink.

use std::f32::consts::PI;

use bytemuck::Zeroable;

use super::wrapped::{TILE, around, tiles};
use crate::maps::Grid;
use crate::maps::regions::{Corners, Regions};
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// A cliff is a jump of over a fifth of a turn, which is also this many times the tile's mean one.
const CLIFF_HEIGHT: f32 = 0.4 * PI;
const CLIFF_CONTRAST: f32 = 5.0;
/// Aliasing folds the slope over, from more than this to less than its opposite.
const FOLD_SLOPE: f32 = 0.6 * PI;
/// Edges of a cliff or a fold that mark a tile: most of a line across it.
const LINE_EDGES: u8 = 5;
/// Marked tiles that must touch. Dust and dead pixels mark fewer.
const LINE_TILES: u32 = 4;
/// The share of jumps over half a turn at which one pixel in a thousand is a turn off.
const NOISY_EDGES: f32 = 0.04;
/// Noise that affects a smaller share of the pixels is stray residues.
const NOISY_AREA: f64 = 0.02;

/// Tiles that are examined at a time.
const STRIP: usize = 64;
const WIDTH: usize = STRIP * TILE;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Doubts {
    pub noise: bool,
    pub undersampling: bool,
    pub cliff: bool,
    /// The share of the valid pixels that these touch, or cut off from the rest.
    pub share: f64,
}

#[derive(Clone, Copy, Zeroable)]
struct Tally {
    pixels: u8,
    edges: u8,
    /// Edges that jump by over half a turn, that are part of a cliff, and that are a fold.
    torn: u8,
    cliffs: u8,
    folds: u8,
}

// What is known of a tile.
const OCCUPIED: u8 = 1;
const NOISE: u8 = 2;
const FOLD: u8 = 4;
const CLIFF: u8 = 8;

pub fn doubts(values: &[f64], grid: Grid, runner: &mut Runner) -> Result<Doubts, Error> {
    grid.check([values.len()])?;
    let tiles = tiles(grid);
    let mut tallies = zeroed::<Tally>(tiles.pixels())?;
    runner.for_chunks(
        (&mut tallies, tiles.columns),
        4 * TILE * grid.columns,
        Strip::new,
        #[inline(always)]
        |strip, band, tallies| {
            for (number, tallies) in tallies.chunks_mut(STRIP).enumerate() {
                strip.load(values, grid, band * TILE, number * WIDTH);
                strip.tally(tallies);
            }
        },
    )?;
    if tallies.iter().all(|tally| tally.torn == 0 && tally.cliffs.max(tally.folds) < LINE_EDGES) {
        return Ok(Doubts::default());
    }

    let mut flags = zeroed::<u8>(tallies.len())?;
    for (flag, tally) in flags.iter_mut().zip(&tallies) {
        *flag = (OCCUPIED * u8::from(tally.pixels > 0))
            | (FOLD * u8::from(tally.folds >= LINE_EDGES))
            | (CLIFF * u8::from(tally.cliffs >= LINE_EDGES));
    }
    let undersampling = keep_lines(tiles, &mut flags, FOLD)?;
    keep_lines(tiles, &mut flags, CLIFF)?;
    for tile in (0..tallies.len()).filter(|&tile| tallies[tile].torn > 0) {
        let (mut torn, mut edges) = (0.0, 0.0);
        for near in around(tiles, tile) {
            edges += f32::from(tallies[near].edges);
            torn += f32::from(tallies[near].torn) * f32::from(flags[near] & CLIFF == 0);
        }
        flags[tile] |= NOISE * u8::from(torn > NOISY_EDGES * edges);
    }

    let area = |flag: u8| -> f64 {
        let marked = tallies.iter().zip(&flags).filter(|(_, flags)| *flags & flag != 0);
        marked.map(|(tally, _)| f64::from(tally.pixels)).sum()
    };
    let share = |doubtful: u8| -> Result<f64, Error> {
        Ok(1.0 - mainland(tiles, &tallies, &flags, doubtful)? / area(OCCUPIED))
    };
    let noise = area(NOISE) > 0.0 && share(NOISE)? >= NOISY_AREA;
    // Unwrapping through noise leaves short cliffs behind.
    let cliff = area(CLIFF) > if noise { area(NOISE) } else { 0.0 };
    Ok(Doubts { noise, undersampling, cliff, share: share(NOISE | FOLD | CLIFF)? })
}

/// Clears `flag` from tiles that are not part of a line, and tells whether any are.
fn keep_lines(tiles: Grid, flags: &mut [u8], flag: u8) -> Result<bool, Error> {
    let regions = Regions::find(tiles, flags, Corners::Connect, |flags| flags & flag != 0)?;
    let lengths = regions.totals(|run| run.len())?;
    for (_, run) in regions.iter().filter(|&(label, _)| lengths[label] < LINE_TILES) {
        flags[run].iter_mut().for_each(|flags| *flags &= !flag);
    }
    Ok(lengths.iter().any(|&length| length >= LINE_TILES))
}

/// The pixels in the largest part of each island that no `doubtful` tile divides.
fn mainland(tiles: Grid, tallies: &[Tally], flags: &[u8], doubtful: u8) -> Result<f64, Error> {
    let islands = Regions::find(tiles, flags, Corners::Separate, |flags| flags & OCCUPIED != 0)?;
    let parts = Regions::find(tiles, flags, Corners::Separate, |flags| {
        flags & (OCCUPIED | doubtful) == OCCUPIED
    })?;
    let areas =
        parts.totals(|run| tallies[run].iter().map(|tally| usize::from(tally.pixels)).sum())?;
    let mut largest = zeroed::<u32>(islands.runs.len())?;
    for (part, run) in parts.iter() {
        let island = &mut largest[islands.label_at(run.start)];
        *island = areas[part].max(*island);
    }
    Ok(largest.into_iter().map(f64::from).sum())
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
    fn tally(&mut self, tallies: &mut [Tally]) {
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
                let jump = if a.abs() < b.abs() { a.abs() } else { b.abs() };
                jumps[i] = if a * b > 0.0 { jump } else { 0.0 };
                sums[i] += jumps[i];
                edges[i] += u32::from(!(a * b).is_nan());
                torn[i] += u32::from(jumps[i] > PI);
                let sign = 1.0f32.copysign(own[i]);
                let steep = |slope: f32| sign * slope > FOLD_SLOPE;
                folds[i] += u32::from(
                    steep(-earlier[i]) & steep(-before[i]) & steep(own[i]) & steep(after[i]),
                );
            }
        }
        let mut heights = [0.0f32; WIDTH];
        for (tile, tally) in tallies.iter_mut().enumerate() {
            let columns = tile * TILE..(tile + 1) * TILE;
            let total = |counts: &[u32; WIDTH]| counts[columns.clone()].iter().sum::<u32>() as u8;
            let pixels = self.present[columns.clone()].iter().sum();
            *tally = Tally {
                pixels,
                edges: total(&edges),
                torn: total(&torn),
                cliffs: 0,
                folds: total(&folds),
            };
            let mean = sums[columns.clone()].iter().sum::<f32>() / f32::from(tally.edges.max(1));
            heights[columns].fill(CLIFF_HEIGHT.max(CLIFF_CONTRAST * mean));
        }
        let mut cliffs = [0u32; WIDTH];
        for jumps in &self.jumps {
            for i in 0..len {
                cliffs[i] += u32::from(jumps[i] > heights[i]);
            }
        }
        for (tally, cliffs) in tallies.iter_mut().zip(cliffs.as_chunks::<TILE>().0) {
            tally.cliffs = cliffs.iter().sum::<u32>() as u8;
        }
    }
}
