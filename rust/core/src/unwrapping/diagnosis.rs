//! Finds where an unwrapped map cannot be trusted, tile by tile.

use super::tallies::{Tally, tally_tiles};
use super::wrapped::{around, tiles};
use crate::maps::Grid;
use crate::maps::regions::{Corners, Regions};
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// Edges of a cliff or a fold that mark a tile: most of a line across it.
const LINE_EDGES: u8 = 5;
/// Marked tiles that must touch. Dust and dead pixels mark fewer.
const LINE_TILES: u32 = 4;
/// The share of jumps over half a turn at which one pixel in a thousand is a turn off.
const NOISY_EDGES: f32 = 0.04;
/// Noise that affects a smaller share of the pixels is stray residues.
const NOISY_AREA: f64 = 0.02;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Diagnosis {
    pub noise: bool,
    pub undersampling: bool,
    pub cliff: bool,
    /// The share of the valid pixels that these touch, or cut off from the rest.
    pub share: f64,
}

// What is known of a tile.
const OCCUPIED: u8 = 1;
const NOISE: u8 = 2;
const FOLD: u8 = 4;
const CLIFF: u8 = 8;
/// Closes the gaps that noise leaves in a line.
const NEAR_LINE: u8 = 16;

/// `is_joined` says that the map is one island, so that a jump across a gap means something.
pub fn diagnose_turns(
    values: &[f64],
    grid: Grid,
    is_joined: bool,
    runner: &mut Runner,
) -> Result<Diagnosis, Error> {
    grid.check([values.len()])?;
    let tiles = tiles(grid);
    let tallies = tally_tiles(values, grid, is_joined, runner)?;
    if tallies.iter().all(|tally| tally.torn == 0 && tally.cliffs.max(tally.folds) < LINE_EDGES) {
        return Ok(Diagnosis::default());
    }

    let mut flags = zeroed::<u8>(tallies.len())?;
    for (flag, tally) in flags.iter_mut().zip(&tallies) {
        *flag = (OCCUPIED * u8::from(tally.pixels > 0))
            | (FOLD * u8::from(tally.folds >= LINE_EDGES))
            | (CLIFF * u8::from(tally.cliffs >= LINE_EDGES));
    }
    for tile in 0..flags.len() {
        if flags[tile] & (CLIFF | FOLD) != 0 {
            around(tiles, tile).for_each(|near| flags[near] |= NEAR_LINE);
        }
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
    let share = |suspect: u8| -> Result<f64, Error> {
        Ok(1.0 - mainland(tiles, &tallies, &flags, suspect)? / area(OCCUPIED))
    };
    let noise = area(NOISE) > 0.0 && share(NOISE)? >= NOISY_AREA;
    // Unwrapping through noise leaves short cliffs behind.
    let cliff = area(CLIFF) > if noise { area(NOISE) } else { 0.0 };
    Ok(Diagnosis { noise, undersampling, cliff, share: share(NOISE | NEAR_LINE)? })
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

/// The pixels in the largest part of each island that no `suspect` tile divides.
fn mainland(tiles: Grid, tallies: &[Tally], flags: &[u8], suspect: u8) -> Result<f64, Error> {
    let islands = Regions::find(tiles, flags, Corners::Separate, |flags| flags & OCCUPIED != 0)?;
    let parts = Regions::find(tiles, flags, Corners::Separate, |flags| {
        flags & (OCCUPIED | suspect) == OCCUPIED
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
