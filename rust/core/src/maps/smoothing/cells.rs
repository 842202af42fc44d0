//! Sums over cells of 4 × 4 pixels, each with the variance that the scatter of its terms shows.

use num_complex::Complex64;

use super::angles::Arithmetic;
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

/// The rows and the columns from a pixel to the next: across, then down.
pub(super) const AXES: [(usize, usize); 2] = [(0, 1), (1, 0)];

/// For each cell: its pixels' products with the next along each of the `AXES`, and last the pixels.
pub(super) fn plain_sums(
    math: impl Arithmetic,
    field: &Field,
    runner: &mut Runner,
) -> Result<[Image<Resultant>; 3], Error> {
    sum_strips(
        field,
        runner,
        #[inline(always)]
        |[pixels, products], row, first, [across, down, level]| {
            pixels.load(math, field, row, first, CELL + 1, |_, _| {});
            for (axis, sums) in AXES.into_iter().zip([across, down]) {
                pixels.multiply_by_next(axis, products);
                products.sum_cells(sums);
            }
            pixels.sum_cells(level);
        },
    )
}

/// For each cell, its pixels with its slopes across and down taken out about its centre.
pub(super) fn cell_sums(
    math: impl Arithmetic,
    field: &Field,
    slopes: &[Image<f64>; 2],
    runner: &mut Runner,
) -> Result<Image<Resultant>, Error> {
    let [sums] = sum_strips(
        field,
        runner,
        #[inline(always)]
        |[pixels, _], row, first, [sums]| {
            let slopes = slopes[0].row_from(row, first).iter().zip(slopes[1].row_from(row, first));
            pixels.load(
                math,
                field,
                row,
                first,
                CELL,
                #[inline(always)]
                |y, angles| {
                    let cells = angles.as_chunks_mut::<CELL>().0;
                    for (cell, (across, down)) in cells.iter_mut().zip(slopes.clone()) {
                        for (x, angle) in cell.iter_mut().enumerate() {
                            *angle -= across * (x as f64 - CENTRE) + down * (y as f64 - CENTRE);
                        }
                    }
                },
            );
            pixels.sum_cells(sums);
        },
    )?;
    Ok(sums)
}

/// `fill` gets room for terms, the row and the first column of a strip in cells, and that strip of
/// each image. It must be `#[inline(always)]`.
fn sum_strips<const N: usize>(
    field: &Field,
    runner: &mut Runner,
    fill: impl Fn(&mut [Terms; 2], usize, usize, [&mut [Resultant]; N]) + Sync,
) -> Result<[Image<Resultant>; N], Error> {
    let grid = coarser(field.grid, CELL);
    let mut images = [(); N].map(|()| Image { grid, values: Vec::new() });
    for image in &mut images {
        *image = Image::zeros(grid)?;
    }
    let mut rest = images.each_mut().map(|image| image.values.chunks_mut(grid.columns));
    let mut rows: Vec<_> = (0..grid.rows)
        .map(|_| rest.each_mut().map(|rows| rows.next().unwrap_or_default()))
        .collect();
    runner.for_chunks(
        (&mut rows, 1),
        N * VALUE_COST * field.grid.columns,
        || [(); 2].map(|()| Terms { re: [[0.0; _]; _], im: [[0.0; _]; _] }),
        #[inline(always)]
        |terms, row, lines| {
            for first in (0..grid.columns).step_by(STRIP) {
                let strip = first..grid.columns.min(first + STRIP);
                fill(terms, row, first, lines[0].each_mut().map(|line| &mut line[strip.clone()]));
            }
        },
    )?;
    Ok(images)
}

/// A complex number for each pixel of a strip of cells.
struct Terms {
    re: Block,
    im: Block,
}

impl Terms {
    /// So many `rows` of the field from a cell on. `turn` may change the angles of each.
    #[inline(always)]
    fn load(
        &mut self,
        math: impl Arithmetic,
        field: &Field,
        row: usize,
        first: usize,
        rows: usize,
        turn: impl Fn(usize, &mut [f64]),
    ) {
        // Past the image, one cell of zeros is all that is used.
        let width = CELL * (STRIP.min(coarser(field.grid, CELL).columns - first) + 1);
        for (y, (re, im)) in self.re.iter_mut().zip(&mut self.im).take(rows).enumerate() {
            // The angles and sizes lie where the parts will.
            let (angles, sizes) = (&mut re[..width], &mut im[..width]);
            field.load(row * CELL + y, first * CELL, angles, sizes);
            turn(y, angles);
            for (re, im) in angles.iter_mut().zip(sizes) {
                Complex64 { re: *re, im: *im } = math.phasor(*re) * *im;
            }
        }
    }

    /// Writes each term's conjugate times the term so many rows and columns further on.
    #[inline(always)]
    fn multiply_by_next(&self, (down, across): (usize, usize), out: &mut Self) {
        for y in 0..CELL {
            let [re, im] = [&self.re, &self.im].map(|part| &part[y + down][across..][..WIDTH]);
            for x in 0..WIDTH {
                Complex64 { re: out.re[y][x], im: out.im[y][x] } =
                    Complex64::new(re[x], im[x]) * Complex64::new(self.re[y][x], -self.im[y][x]);
            }
        }
    }

    /// Only the terms' parts at right angles to their total count as noise: their sizes may differ.
    #[inline(always)]
    fn sum_cells(&self, sums: &mut [Resultant]) {
        let Self { re, im } = self;
        let (total_re, total_im) = (cell_totals(re), cell_totals(im));
        let mut scatters = [0.0; WIDTH];
        for x in 0..WIDTH {
            for y in 0..CELL {
                scatters[x] += (im[y][x] * total_re[x] - re[y][x] * total_im[x]).powi(2);
            }
        }
        let cells = sums.iter_mut().zip(scatters.as_chunks().0);
        for (cell, (sum, [a, b, c, d])) in cells.enumerate() {
            let total = Complex64::new(total_re[cell * CELL], total_im[cell * CELL]);
            let variance = (a + b + c + d) / total.norm_sqr().max(f64::MIN_POSITIVE);
            *sum = Resultant { total, variance };
        }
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
