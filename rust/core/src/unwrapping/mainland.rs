//! Bounds the share of a map that is off by whole turns, by the largest part that is not.
//!
//! That part, the mainland, is what is left when faulty tiles are taken out, with all that they
//! cut off and all other islands. Two faults reach further than they show:
//!
//! - A cliff is invisible where it is a whole number of turns high. So one that ends in the open
//!   may go on, and all is given up that lies within its `REACH`, or that this cuts off.
//!   But `n` cliffs from shore to shore leave a piece of at least `1/(n + 1)`.
//! - The two sides of a fold look alike, and on the aliased one no two fringes have the same turn.
//!   So the mainland stands only if it has the broad fringes.

use std::f32::consts::SQRT_2;
use std::f64::consts::FRAC_PI_3;

use super::parts::Parts;
use super::wrapped::{TILE, tiles};
use crate::maps::Grid;
use crate::maps::regions::{Corners, Regions};
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// In tiles: from a cliff to the first sound ones on both sides, past its margin.
const SIDE: usize = 3;
/// In radians a pixel. Aliased fringes look this broad only when they have five times that slope.
const BROAD: f64 = FRAC_PI_3;
/// The mainland has the broad fringes if it has this many times those of the rest. In a bowl, an
/// aliased null is up to twice as wide as a true one at the border, each way.
const BROAD_ODDS: usize = 4;
/// How far a cliff may go on unseen, in its own lengths.
const REACH: f64 = 1.5;
/// Of the cliffs that cross the mainland, this share at least is taken to show.
const SEEN: f64 = 0.5;

// What most of a tile is, unless it is empty or on a cliff.
const MAIN: u8 = 1;
const CUT_OFF: u8 = 2;
const FAULTY: u8 = 3;

pub(super) struct Mainland<'a> {
    values: &'a [f64],
    grid: Grid,
    pixels: Vec<bool>,
    tiles: Vec<u8>,
}

impl<'a> Mainland<'a> {
    /// `valid` says which `values` are numbers, and `is_faulty` takes a tile.
    pub(super) fn find(
        values: &'a [f64],
        grid: Grid,
        valid: Vec<bool>,
        is_faulty: impl Fn(usize) -> bool,
        runner: &mut Runner,
    ) -> Result<Self, Error> {
        let mut land = Self { values, grid, pixels: valid, tiles: zeroed(tiles(grid).pixels())? };
        for (tile, area) in land.tile_areas()?.into_iter().enumerate() {
            land.tiles[tile] = if area > 0 { FAULTY } else { 0 };
        }
        land.give_up(is_faulty);
        let sound = land.tile_areas()?;
        land.keep_largest(runner)?;
        for (tile, (main, sound)) in land.tile_areas()?.into_iter().zip(sound).enumerate() {
            if sound > 0 {
                land.tiles[tile] = if main > sound / 2 { MAIN } else { CUT_OFF };
            }
        }
        Ok(land)
    }

    fn area(&self) -> f64 {
        self.pixels.iter().filter(|&&is_kept| is_kept).count() as f64
    }

    pub(super) fn has_the_broad_fringes(&self) -> bool {
        let broad = |land| {
            (0..self.tiles.len()).filter(|&at| self.tiles[at] == land && self.is_broad(at)).count()
        };
        broad(MAIN) > BROAD_ODDS * broad(CUT_OFF)
    }

    /// The area that is left if those `cliffs`, each a list of tiles, that end in the open go on.
    pub(super) fn area_despite(
        mut self,
        cliffs: &[Vec<usize>],
        runner: &mut Runner,
    ) -> Result<f64, Error> {
        let (tiles, area) = (tiles(self.grid), self.area());
        let (mut reach, mut open_length) = (zeroed::<f32>(tiles.pixels())?, 0.0);
        self.find_pockets(cliffs)?;
        for cliff in cliffs {
            let (length, mut open) = (extent(tiles, cliff), 0.0);
            for &tile in cliff.iter().filter(|&&tile| self.is_open(tile)) {
                reach[tile] = (REACH * length) as f32;
                open += 1.0;
            }
            open_length += length.min(open) * TILE as f64;
        }
        if open_length == 0.0 {
            return Ok(area);
        }
        spread(tiles, &mut reach);
        self.give_up(|tile| reach[tile] > 0.0);
        self.keep_largest(runner)?;
        let width = area.sqrt().min(self.grid.rows.min(self.grid.columns) as f64);
        let crossings = (open_length / (SEEN * width)).max(1.0);
        Ok(self.area().max(area / (crossings + 1.0)))
    }

    /// Marks as cut off what `cliffs` enclose so tightly that none of it is past their margin.
    fn find_pockets(&mut self, cliffs: &[Vec<usize>]) -> Result<(), Error> {
        cliffs.iter().flatten().for_each(|&tile| self.tiles[tile] = 0);
        let regions =
            Regions::find(tiles(self.grid), &self.tiles, Corners::Separate, |land| land != 0)?;
        let main = regions.totals(|run| usize::from(self.tiles[run].contains(&MAIN)))?;
        for (_, run) in regions.iter().filter(|&(label, _)| main[label] == 0) {
            self.tiles[run].fill(CUT_OFF);
        }
        Ok(())
    }

    /// Whether a tile of a cliff borders the mainland, and parts nothing from it.
    fn is_open(&self, tile: usize) -> bool {
        let Grid { rows, columns } = tiles(self.grid);
        let near = |place: usize, len: usize| place.saturating_sub(SIDE)..len.min(place + SIDE + 1);
        let borders = |land| {
            let across = near(tile % columns, columns);
            near(tile / columns, rows)
                .any(|row| self.tiles[row * columns..][across.clone()].contains(&land))
        };
        borders(MAIN) && !borders(CUT_OFF)
    }

    fn is_broad(&self, tile: usize) -> bool {
        let (Grid { rows, columns }, in_row) = (self.grid, tiles(self.grid).columns);
        let (top, left) = (tile / in_row * TILE, tile % in_row * TILE);
        let (last, first) = (TILE - 1, top * columns + left);
        let rise = |step: usize| (self.values[first + last * step] - self.values[first]).abs();
        let limit = BROAD * last as f64;
        top + last < rows && left + last < columns && rise(1) < limit && rise(columns) < limit
    }

    fn give_up(&mut self, is_lost: impl Fn(usize) -> bool) {
        let in_row = tiles(self.grid).columns;
        for (row, pixels) in self.pixels.chunks_mut(self.grid.columns).enumerate() {
            for (pixels, tile) in pixels.chunks_mut(TILE).zip(row / TILE * in_row..) {
                if is_lost(tile) {
                    pixels.fill(false);
                }
            }
        }
    }

    fn keep_largest(&mut self, runner: &mut Runner) -> Result<(), Error> {
        let parts = Parts::find(self.values, self.grid, &self.pixels, runner)?;
        parts.lesser()?.for_each(|run| self.pixels[run].fill(false));
        Ok(())
    }

    fn tile_areas(&self) -> Result<Vec<u8>, Error> {
        let (in_row, mut areas) = (tiles(self.grid).columns, zeroed::<u8>(self.tiles.len())?);
        for (row, pixels) in self.pixels.chunks(self.grid.columns).enumerate() {
            for (pixels, area) in pixels.chunks(TILE).zip(&mut areas[row / TILE * in_row..]) {
                *area += pixels.iter().map(|&is_kept| u8::from(is_kept)).sum::<u8>();
            }
        }
        Ok(areas)
    }
}

/// The diagonal of the box round these tiles.
fn extent(tiles: Grid, members: &[usize]) -> f64 {
    let span = |place: &dyn Fn(&usize) -> usize| {
        let (least, most) = (members.iter().map(place).min(), members.iter().map(place).max());
        most.zip(least).map_or(0.0, |(most, least)| (most - least + 1) as f64)
    };
    span(&|tile| tile / tiles.columns).hypot(span(&|tile| tile % tiles.columns))
}

/// Raises each value to the greatest of any other less its distance: a chamfer transform.
fn spread(tiles: Grid, reach: &mut [f32]) {
    // Reversing the tiles turns them by half a turn, so the same sweep serves twice.
    for _ in 0..2 {
        for tile in 0..reach.len() {
            let (row, column) = (tile / tiles.columns, tile % tiles.columns);
            for (up, across, step) in [(0, -1, 1.0), (1, -1, SQRT_2), (1, 0, 1.0), (1, 1, SQRT_2)] {
                let column = column.wrapping_add_signed(across);
                if row >= up && column < tiles.columns {
                    reach[tile] =
                        reach[tile].max(reach[(row - up) * tiles.columns + column] - step);
                }
            }
        }
        reach.reverse();
    }
}
