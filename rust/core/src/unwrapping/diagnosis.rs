//! Finds where an unwrapped map cannot be trusted, tile by tile. `mainland` says how much of it.

use std::f32::consts::PI;

use super::mainland::Mainland;
use super::parts::Parts;
use super::tallies::{Tally, tally_tiles};
use super::wrapped::{around, tiles};
use crate::maps::Grid;
use crate::maps::regions::{Corners, Regions};
use crate::runtime::memory::{push, zeroed};
use crate::{Error, Runner};

/// A cliff is a jump of over a fifth of a turn. Once found, it is followed down to a fiftieth.
const CLIFF_HEIGHT: f32 = 0.4 * PI;
const FAINT_HEIGHT: f32 = 0.04 * PI;
/// Edges of a cliff or a fold that mark a tile: most of a line across it.
const LINE_EDGES: u8 = 5;
/// Marked tiles that must touch. Dust and dead pixels mark fewer.
const LINE_TILES: u32 = 4;
/// The share of jumps over half a turn at which one pixel in a thousand is a turn off.
const NOISY_EDGES: f32 = 0.04;
/// Noise that affects a smaller share of the pixels is stray residues.
const NOISY_AREA: f64 = 0.02;
/// A line scan has so few edges that pure noise may leave none torn in this many tiles.
const UNSEEN_NOISE: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Diagnosis {
    pub noise: bool,
    pub undersampling: bool,
    pub cliff: bool,
    /// The most of the valid pixels that these, and islands, may have put off by whole turns.
    pub share: f64,
}

// What is known of a tile.
const OCCUPIED: u8 = 1;
const NOISE: u8 = 2;
const FOLD: u8 = 4;
const CLIFF: u8 = 8;
/// Closes the gaps that noise leaves in a line.
const NEAR_LINE: u8 = 16;
const FAINT: u8 = 32;
const NEAR_FAINT: u8 = 64;
const NEAR_NOISE: u8 = 128;

/// `is_joined` says that the map is one island.
pub fn diagnose_turns(
    values: &[f64],
    grid: Grid,
    is_joined: bool,
    runner: &mut Runner,
) -> Result<Diagnosis, Error> {
    grid.check([values.len()])?;
    let tiles = tiles(grid);
    let islands = match is_joined {
        true => None,
        false => Some(Parts::find(values, grid, &valid(values)?, runner)?),
    };
    let tallies = tally_tiles(values, grid, islands.as_ref(), CLIFF_HEIGHT, runner)?;
    let is_sound = |tally: &Tally| tally.torn == 0 && tally.cliffs.max(tally.folds) < LINE_EDGES;
    if is_joined && tallies.iter().all(is_sound) {
        return Ok(Diagnosis::default());
    }

    let mut flags = zeroed::<u8>(tallies.len())?;
    for (flag, tally) in flags.iter_mut().zip(&tallies) {
        *flag = (OCCUPIED * u8::from(tally.pixels > 0))
            | (FOLD * u8::from(tally.folds >= LINE_EDGES))
            | (CLIFF * u8::from(tally.cliffs >= LINE_EDGES));
    }
    mark_around(tiles, &mut flags, CLIFF | FOLD, NEAR_LINE);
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

    let [all, noisy, steep] = [OCCUPIED, NOISE, CLIFF].map(|flag| area(&tallies, &flags, flag));
    let noise = noisy > 0.0 && 1.0 - largest_parts(tiles, &tallies, &flags)? / all >= NOISY_AREA;
    // Unwrapping through noise leaves short cliffs behind.
    let cliff = steep > if noise { noisy } else { 0.0 };
    if is_joined && !(noise || undersampling || cliff) {
        return Ok(Diagnosis::default());
    }

    mark_around(tiles, &mut flags, NOISE, NEAR_NOISE);
    if tiles.rows == 1 {
        widen_noise(&mut flags);
    }
    let mut cliffs = Vec::new();
    if steep > 0.0 {
        let faint = tally_tiles(values, grid, islands.as_ref(), FAINT_HEIGHT, runner)?;
        cliffs = follow_cliffs(tiles, &faint, &mut flags)?;
    }
    let is_faulty = |tile: usize| flags[tile] & (NEAR_NOISE | NEAR_LINE) != 0;
    let mainland = Mainland::find(values, grid, valid(values)?, is_faulty, runner)?;
    let may_be_aliased = undersampling && !mainland.has_the_broad_fringes();
    let sound = if may_be_aliased { 0.0 } else { mainland.area_despite(&cliffs, runner)? };
    Ok(Diagnosis { noise, undersampling, cliff, share: 1.0 - sound / all.max(1.0) })
}

fn valid(values: &[f64]) -> Result<Vec<bool>, Error> {
    let mut valid = zeroed(values.len())?;
    valid.iter_mut().zip(values).for_each(|(is_valid, value)| *is_valid = !value.is_nan());
    Ok(valid)
}

/// The valid pixels in the tiles that have `flag`.
fn area(tallies: &[Tally], flags: &[u8], flag: u8) -> f64 {
    let marked = tallies.iter().zip(flags).filter(|(_, flags)| *flags & flag != 0);
    marked.map(|(tally, _)| f64::from(tally.pixels)).sum()
}

/// Sets `mark` on the tiles that have any of `wanted`, and on their neighbours.
fn mark_around(tiles: Grid, flags: &mut [u8], wanted: u8, mark: u8) {
    for tile in 0..flags.len() {
        if flags[tile] & wanted != 0 {
            around(tiles, tile).for_each(|near| flags[near] |= mark);
        }
    }
}

/// For a map that is one row of tiles.
fn widen_noise(flags: &mut [u8]) {
    for tile in 0..flags.len() {
        if flags[tile] & NOISE != 0 {
            let near = tile.saturating_sub(UNSEEN_NOISE)..flags.len().min(tile + UNSEEN_NOISE + 1);
            flags[near].iter_mut().for_each(|flags| *flags |= NEAR_NOISE);
        }
    }
}

/// The tiles of each cliff, with the `faint` ones that continue it, which are marked as lines too.
fn follow_cliffs(tiles: Grid, faint: &[Tally], flags: &mut [u8]) -> Result<Vec<Vec<usize>>, Error> {
    for (flags, tally) in flags.iter_mut().zip(faint) {
        *flags |= FAINT * u8::from(tally.cliffs >= LINE_EDGES);
    }
    mark_around(tiles, flags, FAINT, NEAR_FAINT);
    let regions = Regions::find(tiles, flags, Corners::Connect, |flags| flags & NEAR_FAINT != 0)?;
    // Those beside noise are the cuts that it left, and go no further than it does.
    let is_clear = |flags: &&u8| *flags & (CLIFF | NEAR_NOISE) == CLIFF;
    let clear = regions.totals(|run| flags[run].iter().filter(is_clear).count())?;
    let (mut cliffs, mut numbers) = (Vec::new(), zeroed::<usize>(clear.len())?);
    for (label, run) in regions.iter().filter(|&(label, _)| clear[label] > 0) {
        if numbers[label] == 0 {
            push(&mut cliffs, Vec::new())?;
            numbers[label] = cliffs.len();
        }
        for tile in run {
            flags[tile] |= NEAR_LINE;
            if flags[tile] & FAINT != 0 {
                push(&mut cliffs[numbers[label] - 1], tile)?;
            }
        }
    }
    Ok(cliffs)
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

/// The pixels in the largest part of each island that no noisy tile divides.
fn largest_parts(tiles: Grid, tallies: &[Tally], flags: &[u8]) -> Result<f64, Error> {
    let islands = Regions::find(tiles, flags, Corners::Separate, |flags| flags & OCCUPIED != 0)?;
    let parts = Regions::find(tiles, flags, Corners::Separate, |flags| {
        flags & (OCCUPIED | NOISE) == OCCUPIED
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
