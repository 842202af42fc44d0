//! The sums that are taken over each block of points while it is in cache.

use fearless_simd::prelude::*;

use super::blocks::{Block, Job, POINTS, Row, Table, ZEROS, run};
use crate::correlation::each;
use crate::samples::real::Vector;
use crate::{Error, Runner};

/// Rows of each side whose products are held in registers. With their operands they fill AVX2's 16.
const TILE: [usize; 2] = [4, 3];
/// Rows of the right side that stay in cache while the left side goes by.
const PANEL: usize = 32 * TILE[1];

/// Adds the inner product of each of `left` with each of `right`, or with each of `left` up to
/// itself. A vector may have several rows.
#[inline(always)]
pub(super) fn add_products<S: Simd, const DEPTH: usize>(
    simd: S,
    left: &[[Row; DEPTH]],
    right: Option<&[[Row; DEPTH]]>,
    sums: &mut [f64],
) {
    let (is_symmetric, right) = (right.is_none(), right.unwrap_or(left));
    for panel in (0..right.len()).step_by(PANEL) {
        for i in (0..left.len()).step_by(TILE[0]) {
            let end = right.len().min(if is_symmetric { i + TILE[0] } else { usize::MAX });
            for j in (panel..end.min(panel + PANEL)).step_by(TILE[1]) {
                // At an edge the last vector stands in for those that are missing.
                let a = each!(k => &left[(i + k).min(left.len() - 1)]);
                let b = each!(k in [0, 1, 2] => &right[(j + k).min(right.len() - 1)]);
                let rows = sums[i * right.len()..].chunks_exact_mut(right.len());
                for (row, products) in rows.zip(tile(simd, a, b)) {
                    row[j..].iter_mut().zip(products).for_each(|(sum, new)| *sum += new);
                }
            }
        }
    }
}

#[inline(always)]
fn tile<S: Simd, const DEPTH: usize>(
    simd: S,
    left: [&[Row; DEPTH]; TILE[0]],
    right: [&[Row; DEPTH]; TILE[1]],
) -> [[f64; TILE[1]]; TILE[0]] {
    let lanes = Vector::<S, f64>::LEN;
    let mut sums = [[Vector::<S, f64>::splat(simd, 0.0); TILE[1]]; TILE[0]];
    for row in 0..DEPTH {
        for vector in 0..POINTS / lanes {
            let span = vector * lanes..(vector + 1) * lanes;
            let b = each!(j in [0, 1, 2] => {
                Vector::<S, f64>::from_slice(simd, &right[j][row].0[span.clone()])
            });
            sums = each!(i => {
                let a = Vector::<S, f64>::from_slice(simd, &left[i][row].0[span.clone()]);
                each!(j in [0, 1, 2] => a.mul_add(b[j], sums[i][j]))
            });
        }
    }
    each!(i => each!(j in [0, 1, 2] => sums[i][j].reduce_sum()))
}

/// Completes a symmetric matrix from its lower triangle.
pub(super) fn mirror(matrix: &mut [f64], side: usize) {
    for i in 0..side {
        for j in 0..i {
            matrix[j * side + i] = matrix[i * side + j];
        }
    }
}

#[inline(always)]
pub(super) fn combination(amounts: &[f64], rows: &[Row]) -> Row {
    let mut sum = ZEROS;
    for (&amount, row) in amounts.iter().zip(rows) {
        sum.add_scaled(amount, row);
    }
    sum
}

struct Classes<'a> {
    rows: Table<'a>,
    factors: Table<'a>,
    classes: &'a [usize],
}

impl Job for Classes<'_> {
    fn scratch(&self) -> usize {
        self.rows.rows
    }

    #[inline(always)]
    fn run<S: Simd>(&self, _: S, block: &Block, scratch: &mut [Row], sums: &mut [f64]) {
        let (rows, factors) = (self.rows.read_all(block, scratch), self.factors.get(0, block));
        let (squares, sums) = sums.split_at_mut(rows.len());
        for (p, class) in self.classes[block.span()].iter().enumerate() {
            let sums = sums[class * rows.len()..].iter_mut().zip(&mut *squares);
            for ((sum, square), row) in sums.zip(&*rows) {
                *sum += factors[p] * row[p];
                *square += (factors[p] * row[p]).powi(2);
            }
        }
    }
}

/// With a column for each of `rows` times the `factors`: its sum of squares, and then its sum over
/// the points of each class.
pub fn class_sums(
    [rows, factors]: [Table; 2],
    classes: &[usize],
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    factors.check("the factors", [1, rows.columns])?;
    Error::check_size("the list of classes", classes.len(), rows.columns)?;
    let count = classes.iter().max().map_or(0, |last| last + 1);
    Error::check_size("the output", out.len(), (count + 1) * rows.rows)?;
    run(&Classes { rows, factors, classes }, rows.columns, out, runner)
}
