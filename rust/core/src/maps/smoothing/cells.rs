//! Sums over cells of 4 × 4 pixels, each with the variance that the scatter of its terms shows.

use num_complex::Complex64;

use super::angles::phasor;
use super::coarser;
use super::image::{Image, VALUE_COST};
use super::pyramid::Resultant;
use crate::{Error, Runner};

/// Pixels a side.
pub(super) const CELL: usize = 4;
/// Cells that are summed at a time, and their width in pixels.
const STRIP: usize = 32;
const WIDTH: usize = STRIP * CELL;

/// A number for each pixel of a strip of cells.
type Terms = [[Complex64; WIDTH]; CELL];

/// For each cell, the products of its pixels with those so many rows and columns further on.
pub(super) fn pixel_products(
    field: &Image<Complex64>,
    (down, across): (usize, usize),
    runner: &mut Runner,
) -> Result<Image<Resultant>, Error> {
    sum_strips(
        field,
        runner,
        #[inline(always)]
        |row, first, terms| {
            for (y, terms) in (row * CELL..).zip(terms) {
                let own = field.row_from(y, first * CELL);
                let next = field.row_from(y + down, first * CELL + across);
                multiply(next, own, terms);
            }
        },
    )
}

/// For each cell, its pixels with its slopes across and down taken out about its centre.
pub(super) fn cell_sums(
    field: &Image<Complex64>,
    slopes: &[Image<f64>; 2],
    runner: &mut Runner,
) -> Result<Image<Resultant>, Error> {
    sum_strips(
        field,
        runner,
        #[inline(always)]
        |row, first, terms| {
            let across = carriers(slopes[0].row_from(row, first));
            let down = carriers(slopes[1].row_from(row, first));
            let mut plane = [[Complex64::ZERO; CELL]; STRIP];
            for (y, terms) in terms.iter_mut().enumerate() {
                for (cell, line) in plane.iter_mut().enumerate() {
                    for x in 0..CELL {
                        line[x] = across[cell][x] * down[cell][y];
                    }
                }
                multiply(field.row_from(row * CELL + y, first * CELL), plane.as_flattened(), terms);
            }
        },
    )
}

/// For each cell of a strip, the phasors of a line of pixels that has its slope.
#[inline(always)]
fn carriers(slopes: &[f64]) -> [[Complex64; CELL]; STRIP] {
    let mut halves = [Complex64::ZERO; STRIP];
    for (half, slope) in halves.iter_mut().zip(slopes) {
        *half = phasor(slope / 2.0);
    }
    let mut lines = [[Complex64::ZERO; CELL]; STRIP];
    for (line, inner) in lines.iter_mut().zip(halves) {
        let outer = inner * inner * inner;
        *line = [outer.conj(), inner.conj(), inner, outer];
    }
    lines
}

/// Writes `a·b*` as far as both go, and zeros from there on.
#[inline(always)]
fn multiply(a: &[Complex64], b: &[Complex64], out: &mut [Complex64; WIDTH]) {
    let (known, rest) = out.split_at_mut(WIDTH.min(a.len()).min(b.len()));
    for (out, (&a, b)) in known.iter_mut().zip(a.iter().zip(b)) {
        *out = a * b.conj();
    }
    rest.fill(Complex64::ZERO);
}

/// `fill` takes the row and first column of a strip, in cells, and must be `#[inline(always)]`.
fn sum_strips(
    field: &Image<Complex64>,
    runner: &mut Runner,
    fill: impl Fn(usize, usize, &mut Terms) + Sync,
) -> Result<Image<Resultant>, Error> {
    let mut sums = Image::zeros(coarser(field.grid, CELL))?;
    runner.for_chunks(
        (&mut sums.values, sums.grid.columns),
        VALUE_COST * field.grid.columns,
        || [[Complex64::ZERO; WIDTH]; CELL],
        #[inline(always)]
        |terms, row, sums| {
            for (strip, sums) in sums.chunks_mut(STRIP).enumerate() {
                fill(row, strip * STRIP, terms);
                sum_cells(terms, sums);
            }
        },
    )?;
    Ok(sums)
}

/// Only the terms' parts at right angles to their total count as noise: their sizes may differ.
#[inline(always)]
fn sum_cells([a, b, c, d]: &Terms, sums: &mut [Resultant]) {
    let mut totals = [Complex64::ZERO; WIDTH];
    for x in 0..WIDTH {
        totals[x] = (a[x] + b[x]) + (c[x] + d[x]);
    }
    for cell in totals.as_chunks_mut::<CELL>().0 {
        *cell = [(cell[0] + cell[1]) + (cell[2] + cell[3]); CELL];
    }
    let mut scatters = [0.0; WIDTH];
    for x in 0..WIDTH {
        for line in [a, b, c, d] {
            scatters[x] += (line[x] * totals[x].conj()).im.powi(2);
        }
    }
    for (cell, (sum, [a, b, c, d])) in sums.iter_mut().zip(scatters.as_chunks().0).enumerate() {
        let total = totals[cell * CELL];
        let variance = (a + b + c + d) / total.norm_sqr().max(f64::MIN_POSITIVE);
        *sum = Resultant { total, variance };
    }
}
