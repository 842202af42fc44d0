//! The local mean slope, against which differences are measured where there are residues.
//!
//! Against zero, the cheapest way through noisy fine fringes would be to flatten them.

use std::f32::consts::TAU;

use super::wrapped::{MISSING, PIECE, TILE, TURN, Wrapped, around, tiles};
use crate::maps::Grid;
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// With fewer edges, a slope would cost more accuracy than it gains.
const LEAST_EDGES: i32 = 256;
/// Rayleigh's statistic `|Σ exp(id)|²/n`, which pure noise exceeds with a chance of `exp(−16)`.
const RAYLEIGH: f32 = 16.0;
/// What `sine` gives for a quarter turn.
const UNIT: i32 = 1 << 10;

/// For each tile, the slope across and the slope down. Both are zero far from any residue.
pub(super) struct Slopes {
    tiles: Grid,
    slopes: Vec<[i16; 2]>,
}

impl Slopes {
    pub(super) fn near(
        residues: &[bool],
        wrapped: &Wrapped,
        runner: &mut Runner,
    ) -> Result<Self, Error> {
        let tiles = tiles(wrapped.grid);
        // For each direction: the sum of the differences' cosines, that of their sines, and a count.
        let mut sums = zeroed::<[[i32; 3]; 2]>(tiles.pixels())?;
        runner.for_chunks(
            (&mut sums, tiles.columns),
            2 * TILE * wrapped.grid.columns,
            || (),
            #[inline(always)]
            |(), band, sums| sum_band(wrapped, band, sums),
        )?;
        let mut slopes = zeroed(tiles.pixels())?;
        runner.for_chunks(
            (&mut slopes, tiles.columns),
            64 * tiles.columns,
            || (),
            |(), band, slopes| {
                for (slope, tile) in slopes.iter_mut().zip(band * tiles.columns..) {
                    let block = around(tiles, tile);
                    if block.clone().any(|tile| residues[tile]) {
                        let mut total = [[0; 3]; 2];
                        block.for_each(|tile| {
                            let terms = sums[tile].as_flattened();
                            total
                                .as_flattened_mut()
                                .iter_mut()
                                .zip(terms)
                                .for_each(|(sum, term)| *sum += term);
                        });
                        *slope = total.map(mean_direction);
                    }
                }
            },
        )?;
        Ok(Self { tiles, slopes })
    }

    /// Writes the slopes of a row's pixels from column `first` on, which starts a tile.
    #[inline(always)]
    pub(super) fn spread(&self, row: usize, first: usize, out: &mut [[i16; PIECE]; 2]) {
        let slopes =
            &self.slopes[row / TILE * self.tiles.columns..][first / TILE..self.tiles.columns];
        for (direction, out) in out.iter_mut().enumerate() {
            for (tile, slope) in out.as_chunks_mut().0.iter_mut().zip(slopes) {
                *tile = [slope[direction]; TILE];
            }
        }
    }
}

#[inline(always)]
fn sum_band(wrapped: &Wrapped, band: usize, sums: &mut [[[i32; 3]; 2]]) {
    let Grid { rows, columns } = wrapped.grid;
    for (direction, edges) in [columns - 1, columns].into_iter().enumerate() {
        for first in (0..edges).step_by(PIECE) {
            let len = PIECE.min(edges - first);
            let mut in_column = [[0i16; PIECE]; 3];
            let [cosines, sines, counts] = &mut in_column;
            for row in band * TILE..rows.min((band + 1) * TILE) {
                let corners = wrapped.corners(row * columns + first, len);
                for (i, (&from, &to)) in corners[0].iter().zip(corners[1 + direction]).enumerate() {
                    let (present, angle) =
                        (i16::from(from.min(to) != MISSING), to.wrapping_sub(from));
                    cosines[i] += present * sine(angle.wrapping_add((TURN / 4) as i16));
                    sines[i] += present * sine(angle);
                    counts[i] += present;
                }
            }
            for (part, in_column) in in_column.iter().enumerate() {
                for (sum, tile) in
                    sums[first / TILE..].iter_mut().zip(in_column.as_chunks::<TILE>().0)
                {
                    sum[direction][part] = tile.iter().map(|&term| i32::from(term)).sum();
                }
            }
        }
    }
}

/// Two parabolas, which put a mean direction out by 0.03 rad at most.
#[inline(always)]
fn sine(angle: i16) -> i16 {
    let rest = i16::MAX.wrapping_sub(angle.wrapping_abs());
    ((i32::from(angle) * i32::from(rest)) >> 16) as i16 >> 2
}

fn mean_direction([cosines, sines, count]: [i32; 3]) -> i16 {
    let (x, y) = (cosines as f32 / UNIT as f32, sines as f32 / UNIT as f32);
    if count < LEAST_EDGES || x * x + y * y < RAYLEIGH * count as f32 {
        return 0;
    }
    (y.atan2(x) * (TURN as f32 / TAU)) as i16
}
