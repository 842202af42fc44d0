//! Each pixel against the thresholds of its tile.

use std::ops::Range;

use super::{Tiling, greater, lesser, median};
use crate::maps::Grid;
use crate::maps::regions::{Corners, Regions};
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// Rows in each piece of work.
const BAND: usize = 32;

// What is known of a pixel. Zero is left out wherever it lies.
const KEPT: u8 = 1;
const KEPT_IN_A_HOLE: u8 = 2;

/// Modulations are in units of the level.
pub struct Thresholds<'a> {
    /// At the centre of each tile: the modulation at which the part ends.
    pub edge: &'a [f64],
    /// Likewise, that which is enough in a hole.
    pub in_a_hole: &'a [f64],
    /// Likewise, that of the part.
    pub expected: &'a [f64],
    /// For each tile. Pixels below the edge are a hole unless they reach one that is outside.
    pub outside: &'a [bool],
    /// With under this share of that, and of its neighbours' median, a pixel has no fringes.
    pub dead: f32,
}

/// Sets `out` to 1 where there are fringes, and else to 0.
pub fn keep_pixels(
    tiling: &Tiling,
    thresholds: &Thresholds,
    out: &mut [u8],
    runner: &mut Runner,
) -> Result<(), Error> {
    let (Tiling { grid, side, .. }, [rows, columns]) = (*tiling, tiling.tiles());
    grid.check([tiling.phase.pixels(), tiling.modulation.pixels(), out.len()])?;
    let maps = [thresholds.edge, thresholds.in_a_hole, thresholds.expected];
    for found in maps.map(<[f64]>::len).into_iter().chain([thresholds.outside.len()]) {
        Error::check_size("a map of tiles", found, rows * columns)?;
    }
    let [edge, in_a_hole, expected] = maps.map(|values| along_rows(tiling, values));
    let lines = [edge?, in_a_hole?, expected?];
    runner.for_chunks(
        (&mut *out, BAND * grid.columns),
        8 * BAND * grid.columns,
        || (),
        #[inline(always)]
        |(), band, flags| judge(tiling, &lines, thresholds.dead, band * BAND, flags),
    )?;

    let dark = Regions::find(grid, out, Corners::Separate, |flag| flag != KEPT)?;
    let tiles_outside = dark.totals(|Range { start, end }| {
        let row = &thresholds.outside[start / grid.columns / side * columns..];
        let tiles = start % grid.columns / side..=(end - 1) % grid.columns / side;
        row[tiles].iter().filter(|&&is_outside| is_outside).count()
    })?;
    for (label, pixels) in dark.iter() {
        if tiles_outside[label] > 0 {
            out[pixels].fill(0);
        } else {
            out[pixels].iter_mut().for_each(|flag| *flag = u8::from(*flag == KEPT_IN_A_HOLE));
        }
    }
    Ok(())
}

/// Each row of tiles, interpolated to every column of pixels.
fn along_rows(tiling: &Tiling, values: &[f64]) -> Result<Vec<f32>, Error> {
    let [rows, columns] = tiling.tiles();
    let places: Vec<_> =
        (0..tiling.grid.columns).map(|pixel| between(pixel, tiling.side, columns)).collect();
    let mut lines = zeroed(rows * places.len())?;
    for (line, values) in lines.chunks_exact_mut(places.len()).zip(values.chunks_exact(columns)) {
        for (out, &([before, after], share)) in line.iter_mut().zip(&places) {
            *out = blend(values[before] as f32, values[after] as f32, share);
        }
    }
    Ok(lines)
}

/// The tiles whose centres lie on each side of a pixel, and how far it is from one to the other.
fn between(pixel: usize, side: usize, tiles: usize) -> ([usize; 2], f32) {
    let place = ((pixel as f64 + 0.5) / side as f64 - 0.5).max(0.0);
    let before = place as usize;
    ([before, (before + 1).min(tiles - 1)], place.fract() as f32)
}

#[inline(always)]
fn blend(before: f32, after: f32, share: f32) -> f32 {
    before + share * (after - before)
}

/// Sets the flags of the rows from `first` on.
#[inline(always)]
fn judge(tiling: &Tiling, thresholds: &[Vec<f32>; 3], dead: f32, first: usize, flags: &mut [u8]) {
    let Grid { rows, columns } = tiling.grid;
    let mut phase = vec![0.0; columns];
    // The rows above, at and below the one in hand, with the outermost pixels repeated.
    let mut lines = [(); 3].map(|()| vec![0.0; columns + 2]);
    advance(tiling, first.saturating_sub(1), &mut phase, &mut lines);
    advance(tiling, first, &mut phase, &mut lines);
    for (flags, row) in flags.chunks_exact_mut(columns).zip(first..) {
        advance(tiling, (row + 1).min(rows - 1), &mut phase, &mut lines);
        let (tiles, share) = between(row, tiling.side, tiling.tiles()[0]);
        let [edges, holes, parts] =
            thresholds.each_ref().map(|all| tiles.map(|tile| &all[tile * columns..][..columns]));
        let taps: [&[f32]; 9] = std::array::from_fn(|tap| &lines[tap / 3][tap % 3..][..columns]);
        for (n, flag) in flags[..columns].iter_mut().enumerate() {
            let (own, edge) = (taps[4][n], blend(edges[0][n], edges[1][n], share));
            // A rank filter keeps edges where they are.
            let local = median([
                [taps[0][n], taps[1][n], taps[2][n]],
                [taps[3][n], taps[4][n], taps[5][n]],
                [taps[6][n], taps[7][n], taps[8][n]],
            ]);
            let in_a_hole = blend(holes[0][n], holes[1][n], share);
            let below_edge = KEPT_IN_A_HOLE * u8::from(local > in_a_hole);
            let if_alive = if greater(own, local) > edge { KEPT } else { below_edge };
            let expected = blend(parts[0][n], parts[1][n], share);
            *flag = if_alive * u8::from(own > dead * lesser(local, expected));
        }
    }
}

/// Drops the first of the `lines`, and makes this row's modulation the last.
#[inline(always)]
fn advance(tiling: &Tiling, row: usize, phase: &mut [f32], lines: &mut [Vec<f32>; 3]) {
    lines.rotate_left(1);
    let (line, columns) = (&mut lines[2], tiling.grid.columns);
    tiling.load(row, phase, &mut line[1..=columns]);
    (line[0], line[columns + 1]) = (line[1], line[columns]);
}
