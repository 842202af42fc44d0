//! Each tile of `z = modulation·exp(iφ)` as a plane wave with noise.
//!
//! The slope along an axis is the angle of `P = Σ z[n+1]·conj(z[n])`. Noise shortens `P` against
//! `Σ |z[n+1]|·|z[n]|` by its variance for each pair, whatever the slope and however the modulation
//! varies. The phase at the centre is the angle of the sum of `z`, once the slope is taken out.

use std::f32::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::{Tiling, lesser};
use crate::{Error, Runner};

/// The mean modulation of the valid pixels, the slopes down and across, the phase at the centre, the
/// coherence of neighbours from 0 to 1, and the noise in each part of `z`, or infinity if unknown.
pub const TILE_FIGURES: usize = 6;
/// In units of the level. A hot pixel counts for no more.
const GREATEST_STRENGTH: f32 = 8.0;
/// So many rows across the middle of a larger tile fix it as well as a small tile is fixed.
const MOST_ROWS: usize = 12;

/// Writes `TILE_FIGURES` numbers for each tile.
pub fn describe_tiles(tiling: &Tiling, out: &mut [f64], runner: &mut Runner) -> Result<(), Error> {
    let (Tiling { grid, side, .. }, [rows, columns]) = (*tiling, tiling.tiles());
    grid.check([tiling.phase.pixels(), tiling.modulation.pixels()])?;
    Error::check_size("the output", out.len(), rows * columns * TILE_FIGURES)?;
    // Fewer, as at the rim of a mask, could show far too little noise by chance.
    let least_pairs = (side.min(grid.rows).min(MOST_ROWS) * side.min(grid.columns)) as f32 / 2.0;
    runner.for_chunks(
        (out, columns * TILE_FIGURES),
        16 * side * grid.columns,
        Band::default,
        #[inline(always)]
        |band, number, out| {
            let rows = side.min(grid.rows - number * side);
            let skipped = rows.saturating_sub(MOST_ROWS) / 2;
            let first = number * side + skipped;
            band.load(tiling, first..first + rows.min(MOST_ROWS));
            band.describe([side, skipped], least_pairs, out.as_chunks_mut().0);
        },
    )
}

/// The pixels of one row of tiles. Sums run down its columns first, which vectorises.
#[derive(Default)]
struct Band {
    columns: usize,
    re: Vec<f32>,
    im: Vec<f32>,
    strength: Vec<f32>,
}

/// For each column, sums over pairs of neighbours along one axis.
struct Pairs {
    re: Vec<f32>,
    im: Vec<f32>,
    size: Vec<f32>,
    count: Vec<f32>,
}

impl Band {
    #[inline(always)]
    fn load(&mut self, tiling: &Tiling, rows: Range<usize>) {
        self.columns = tiling.grid.columns;
        for values in [&mut self.re, &mut self.im, &mut self.strength] {
            values.resize(rows.len() * self.columns, 0.0);
        }
        for (line, row) in rows.enumerate() {
            let pixels = line * self.columns..(line + 1) * self.columns;
            tiling.load(row, &mut self.re[pixels.clone()], &mut self.strength[pixels]);
        }
        for ((re, im), strength) in self.re.iter_mut().zip(&mut self.im).zip(&mut self.strength) {
            let turns = *re * TAU.recip();
            *strength = lesser(*strength, GREATEST_STRENGTH);
            let (cos, sin) = (cosine(turns), cosine(turns - 0.25));
            // An error in the length would pass for noise, so a step of Newton's method takes it out.
            let length = *strength * (1.5 - 0.5 * (cos * cos + sin * sin));
            (*re, *im) = (length * cos, length * sin);
        }
    }

    #[inline(always)]
    fn describe(
        &self,
        [side, skipped]: [usize; 2],
        least_pairs: f32,
        out: &mut [[f64; TILE_FIGURES]],
    ) {
        let (columns, rows) = (self.columns, self.re.len() / self.columns);
        let down = self.pairs(columns, [rows - 1, columns]);
        let across = self.pairs(1, [rows, columns - 1]);
        let (mut strength, mut valid) = (vec![0.0; columns], vec![0.0; columns]);
        for line in self.strength.chunks_exact(columns) {
            for ((sum, valid), own) in strength.iter_mut().zip(&mut valid).zip(line) {
                (*sum, *valid) = (*sum + own, *valid + f32::from(*own > 0.0));
            }
        }

        let span = |tile: usize| tile * side..columns.min((tile + 1) * side);
        let mut slopes = Vec::with_capacity(out.len());
        for (tile, out) in out.iter_mut().enumerate() {
            // The last pair across reaches into the next tile.
            let (all, inner) = (span(tile), span(tile).start..span(tile).end - 1);
            let both = |of: fn(&Pairs) -> &[f32]| {
                [sum(&of(&down)[all.clone()]), sum(&of(&across)[inner.clone()])]
            };
            let (re, im) = (both(|pairs| &pairs.re), both(|pairs| &pairs.im));
            let size = sum(&both(|pairs| &pairs.size)).max(f32::MIN_POSITIVE);
            let count = sum(&both(|pairs| &pairs.count));
            let products = [0, 1].map(|axis| Complex32::new(re[axis], im[axis]));
            let coherent = sum(&products.map(Complex32::norm));
            let mean = sum(&strength[all.clone()]) / sum(&valid[all]).max(1.0);
            let variance = (size - coherent).max(0.0) / count;
            let noise = if count >= least_pairs { variance.sqrt() } else { f32::INFINITY };
            let [down, across] = products.map(Complex32::arg);
            slopes.push([down, across]);
            *out = [mean, down, across, 0.0, coherent / size, noise].map(f64::from);
        }

        // Horner's rule takes out the slopes from the last pixel, first down and then across.
        let mut turns = [vec![0.0; columns], vec![0.0; columns]];
        for (tile, [down, _]) in slopes.iter().enumerate() {
            turns[0][span(tile)].fill(down.cos());
            turns[1][span(tile)].fill(down.sin());
        }
        let (mut re, mut im) = (vec![0.0f32; columns], vec![0.0f32; columns]);
        for line in self.re.chunks_exact(columns).zip(self.im.chunks_exact(columns)) {
            let terms = line.0.iter().zip(line.1).zip(turns[0].iter().zip(&turns[1]));
            for ((re, im), ((x, y), (cos, sin))) in re.iter_mut().zip(&mut im).zip(terms) {
                (*re, *im) = (*re * cos - *im * sin + x, *re * sin + *im * cos + y);
            }
        }
        for (tile, (out, [down, across])) in out.iter_mut().zip(slopes).enumerate() {
            let turn = Complex32::cis(across);
            let at_last = span(tile).fold(Complex32::ZERO, |total, column| {
                total * turn + Complex32::new(re[column], im[column])
            });
            // Of a whole tile, so that centres are evenly spaced.
            let back = |pixels: usize| pixels as f32 - 1.0 - (side as f32 - 1.0) / 2.0;
            out[3] = f64::from(
                at_last.arg() - down * back(skipped + rows) - across * back(span(tile).len()),
            );
        }
    }

    /// Pixels `step` apart, of which the first is in so many rows and columns.
    #[inline(always)]
    fn pairs(&self, step: usize, [rows, len]: [usize; 2]) -> Pairs {
        let [mut re, mut im, mut size, mut count] = [(); 4].map(|()| vec![0.0; self.columns]);
        for first in (0..rows).map(|row| row * self.columns) {
            // Cut here, and not in a closure, so that the compiler sees their lengths.
            let (own, next) = (first..first + len, first + step..first + step + len);
            let (x, u) = (&self.re[own.clone()], &self.re[next.clone()]);
            let (y, v) = (&self.im[own.clone()], &self.im[next.clone()]);
            let (a, b) = (&self.strength[own], &self.strength[next]);
            let (re, im) = (&mut re[..len], &mut im[..len]);
            let (size, count) = (&mut size[..len], &mut count[..len]);
            for n in 0..len {
                re[n] += u[n] * x[n] + v[n] * y[n];
                im[n] += v[n] * x[n] - u[n] * y[n];
                size[n] += a[n] * b[n];
                count[n] += f32::from(a[n] * b[n] > 0.0);
            }
        }
        Pairs { re, im, size, count }
    }
}

/// `Iterator::sum` starts from −0, so that the slope of no pairs would be −π.
#[inline(always)]
fn sum(values: &[f32]) -> f32 {
    values.iter().fold(0.0, |total, value| total + value)
}

/// `cos(2π·turns)`, within 1e-4.
#[inline(always)]
fn cosine(turns: f32) -> f32 {
    const WHOLE: f32 = (3 << 22) as f32;
    let x = 0.25 - (turns - ((turns + WHOLE) - WHOLE)).abs();
    x * (6.281_28 + x * x * (-41.095_3 + x * x * 73.585_5))
}
