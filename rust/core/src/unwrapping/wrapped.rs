//! The wrapped phase as 16-bit angles, whose differences wrap by themselves.

use std::f64::consts::TAU;

use crate::maps::{Grid, WHOLE};
use crate::runtime::memory::zeroed;
use crate::{Error, Plane, Runner};

pub(super) const TURN: i32 = 1 << 16;
pub(super) const MISSING: i16 = i16::MIN;
/// Pixels a side of the tiles in which residues, slopes and faults are kept.
pub const TILE: usize = 8;
/// Pixels that are converted at a time.
pub(super) const PIECE: usize = 1024;

pub(super) fn tiles(grid: Grid) -> Grid {
    Grid { rows: grid.rows.div_ceil(TILE), columns: grid.columns.div_ceil(TILE) }
}

/// The tiles of the 3 × 3 block round one.
pub(super) fn around(tiles: Grid, tile: usize) -> impl Iterator<Item = usize> + Clone {
    let near = |place: usize, len: usize| place.saturating_sub(1)..len.min(place + 2);
    let columns = near(tile % tiles.columns, tiles.columns);
    near(tile / tiles.columns, tiles.rows)
        .flat_map(move |row| columns.clone().map(move |column| row * tiles.columns + column))
}

pub(super) struct Wrapped {
    pub grid: Grid,
    /// With a row and a pixel of `MISSING` after the image, so that every pixel has neighbours.
    padded: Vec<i16>,
}

impl Wrapped {
    pub(super) fn new(phase: &Plane, grid: Grid, runner: &mut Runner) -> Result<Self, Error> {
        let mut padded = zeroed(grid.pixels() + grid.columns + 1)?;
        let (angles, padding) = padded.split_at_mut(grid.pixels());
        padding.fill(MISSING);
        runner.for_chunks(
            (angles, PIECE),
            2 * PIECE,
            || [0.0f64; PIECE],
            #[inline(always)]
            |line, piece, angles| {
                phase.gather(piece * PIECE, &mut line[..angles.len()]);
                for (angle, radians) in angles.iter_mut().zip(&*line) {
                    let nearest = (radians * (f64::from(TURN) / TAU) + WHOLE).to_bits() as i16;
                    *angle = if radians.is_finite() { nearest.max(MISSING + 1) } else { MISSING };
                }
            },
        )?;
        Ok(Self { grid, padded })
    }

    pub(super) fn angles(&self) -> &[i16] {
        &self.padded[..self.grid.pixels()]
    }

    /// For `len` pixels from `first`: their own angles, then those to the right, below, and both.
    /// To the right of the last column is the next row's first.
    #[inline(always)]
    pub(super) fn corners(&self, first: usize, len: usize) -> [&[i16]; 4] {
        let from = |offset: usize| &self.padded[first + offset..][..len];
        [from(0), from(1), from(self.grid.columns), from(self.grid.columns + 1)]
    }

    /// For each tile, whether the differences round any loop of four pixels fail to sum to zero.
    pub(super) fn tiles_with_residues(&self, runner: &mut Runner) -> Result<Vec<bool>, Error> {
        let (Grid { rows, columns }, tiles) = (self.grid, tiles(self.grid));
        let mut found = zeroed(tiles.pixels())?;
        runner.for_chunks(
            (&mut found, tiles.columns),
            TILE * columns,
            || (),
            #[inline(always)]
            |(), band, found| {
                for first in (0..columns - 1).step_by(PIECE) {
                    let mut in_column = [0u16; PIECE];
                    let in_column = &mut in_column[..PIECE.min(columns - 1 - first)];
                    for row in band * TILE..rows.min((band + 1) * TILE) {
                        let [a, b, c, d] = self.corners(row * columns + first, in_column.len());
                        for (i, any) in in_column.iter_mut().enumerate() {
                            let whole = a[i].min(b[i]).min(c[i]).min(d[i]) != MISSING;
                            let sum = difference(a[i], b[i]) + difference(b[i], d[i])
                                - difference(c[i], d[i])
                                - difference(a[i], c[i]);
                            *any |= u16::from(whole & (sum != 0));
                        }
                    }
                    for (found, columns) in
                        found[first / TILE..].iter_mut().zip(in_column.chunks(TILE))
                    {
                        *found = columns.contains(&1);
                    }
                }
            },
        )?;
        Ok(found)
    }
}

/// Within half a turn.
#[inline(always)]
pub(super) fn difference(from: i16, to: i16) -> i32 {
    to.wrapping_sub(from).into()
}
