//! Sums over cells of 4 × 4 pixels, each with the variance that the scatter of its terms shows.

use num_complex::Complex64;

use super::angles::phasor;
use super::coarser;
use super::field::Field;
use super::image::{Image, VALUE_COST};
use super::pyramid::Resultant;
use crate::{Error, Runner};

/// Pixels a side.
pub(super) const CELL: usize = 4;
/// From a cell's first pixel to its centre.
pub(super) const CENTRE: f64 = (CELL - 1) as f64 / 2.0;
/// Cells that are summed at a time, and their width in pixels.
const STRIP: usize = 64;
const WIDTH: usize = STRIP * CELL;

/// A number for each pixel of a strip of cells, with room for one more row and cell.
type Block = [[f64; WIDTH + CELL]; CELL + 1];

/// The terms of a strip of cells.
struct Terms {
    angles: Block,
    sizes: Block,
}

/// For each cell, the products of its pixels with those so many rows and columns further on.
pub(super) fn pixel_products(
    field: &Field,
    (down, across): (usize, usize),
    runner: &mut Runner,
) -> Result<Image<Resultant>, Error> {
    sum_strips(
        field,
        CELL + down,
        runner,
        #[inline(always)]
        |_, _, Terms { angles, sizes }| {
            for y in 0..CELL {
                let (next_angles, next_sizes) = (angles[y + down], sizes[y + down]);
                for (angle, next) in angles[y].iter_mut().zip(&next_angles[across..]) {
                    *angle = next - *angle;
                }
                for (size, next) in sizes[y].iter_mut().zip(&next_sizes[across..]) {
                    *size *= next;
                }
            }
        },
    )
}

/// For each cell, its pixels with its slopes across and down taken out about its centre.
pub(super) fn cell_sums(
    field: &Field,
    slopes: &[Image<f64>; 2],
    runner: &mut Runner,
) -> Result<Image<Resultant>, Error> {
    sum_strips(
        field,
        CELL,
        runner,
        #[inline(always)]
        |row, first, terms| {
            let slopes = slopes[0].row_from(row, first).iter().zip(slopes[1].row_from(row, first));
            for (y, angles) in terms.angles[..CELL].iter_mut().enumerate() {
                let cells = angles.as_chunks_mut::<CELL>().0;
                for (cell, (across, down)) in cells.iter_mut().zip(slopes.clone()) {
                    for (x, angle) in cell.iter_mut().enumerate() {
                        *angle -= across * (x as f64 - CENTRE) + down * (y as f64 - CENTRE);
                    }
                }
            }
        },
    )
}

/// `prepare` makes terms of so many `rows` of pixels. It takes the row and the first column of
/// their strip, in cells, and must be `#[inline(always)]`.
fn sum_strips(
    field: &Field,
    rows: usize,
    runner: &mut Runner,
    prepare: impl Fn(usize, usize, &mut Terms) + Sync,
) -> Result<Image<Resultant>, Error> {
    let mut sums = Image::zeros(coarser(field.grid, CELL))?;
    runner.for_chunks(
        (&mut sums.values, sums.grid.columns),
        VALUE_COST * field.grid.columns,
        || Terms { angles: [[0.0; _]; _], sizes: [[0.0; _]; _] },
        #[inline(always)]
        |terms, row, sums| {
            for (strip, sums) in sums.chunks_mut(STRIP).enumerate() {
                for y in 0..rows {
                    let (angles, sizes) = (&mut terms.angles[y], &mut terms.sizes[y]);
                    field.load(row * CELL + y, strip * WIDTH, angles, sizes);
                }
                prepare(row, strip * STRIP, terms);
                sum_cells(terms, sums);
            }
        },
    )?;
    Ok(sums)
}

/// Only the terms' parts at right angles to their total count as noise: their sizes may differ.
#[inline(always)]
fn sum_cells(terms: &mut Terms, sums: &mut [Resultant]) {
    // The parts take the place of the angles and sizes.
    let Terms { angles: re, sizes: im } = terms;
    let width = WIDTH.min(CELL * sums.len());
    for (re, im) in re.iter_mut().zip(&mut *im).take(CELL) {
        for (re, im) in re[..width].iter_mut().zip(im) {
            Complex64 { re: *re, im: *im } = phasor(*re) * *im;
        }
    }
    let (total_re, total_im) = (cell_totals(re), cell_totals(im));
    let mut scatters = [0.0; WIDTH];
    for x in 0..WIDTH {
        for y in 0..CELL {
            scatters[x] += (im[y][x] * total_re[x] - re[y][x] * total_im[x]).powi(2);
        }
    }
    for (cell, (sum, [a, b, c, d])) in sums.iter_mut().zip(scatters.as_chunks().0).enumerate() {
        let total = Complex64::new(total_re[cell * CELL], total_im[cell * CELL]);
        let variance = (a + b + c + d) / total.norm_sqr().max(f64::MIN_POSITIVE);
        *sum = Resultant { total, variance };
    }
}

/// For each column of pixels, the sum over its cell.
#[inline(always)]
fn cell_totals([a, b, c, d, _]: &Block) -> [f64; WIDTH] {
    let mut totals = [0.0; WIDTH];
    for x in 0..WIDTH {
        totals[x] = (a[x] + b[x]) + (c[x] + d[x]);
    }
    for cell in totals.as_chunks_mut::<CELL>().0 {
        *cell = [(cell[0] + cell[1]) + (cell[2] + cell[3]); CELL];
    }
    totals
}
