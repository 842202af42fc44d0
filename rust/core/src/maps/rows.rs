//! The two passes of a least-squares fit by shapes that are sums of products `f(row)·g(column)`.
//!
//! `basis` holds each `g` in turn, with a value for every column.

use super::{Grid, stream};
use crate::{Error, Plane, Runner};

/// Columns that are converted at a time.
const PIECE: usize = 1024;
/// Independent partial sums, which the compiler keeps in vectors.
const LANES: usize = 16;

/// For each row: the sum of each `g` over its valid pixels, then that of the values times each of
/// the first `fitted` of them.
pub fn project_rows(
    values: &Plane,
    grid: Grid,
    (basis, fitted): (&[f64], usize),
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let count = basis.len() / grid.columns;
    grid.check([values.pixels()])?;
    Error::check_size("the output", out.len(), grid.rows * (count + fitted))?;
    runner.for_chunks(
        (out, count + fitted),
        grid.columns * count,
        || [[0.0f64; PIECE]; 2],
        #[inline(always)]
        |[valid, line], row, sums| {
            sums.fill(0.0);
            for first in (0..grid.columns).step_by(PIECE) {
                let len = PIECE.min(grid.columns - first);
                stream(values, row * grid.columns + first, &mut line[..len]);
                for (valid, value) in valid.iter_mut().zip(&mut line[..len]) {
                    (*valid, *value) = if value.is_finite() { (1.0, *value) } else { (0.0, 0.0) };
                }
                for (k, shape) in basis.chunks_exact(grid.columns).enumerate() {
                    sums[k] += dot(&valid[..len], &shape[first..][..len]);
                    if k < fitted {
                        sums[count + k] += dot(&line[..len], &shape[first..][..len]);
                    }
                }
            }
        },
    )
}

/// `out = values − Σ coefficients[row, k]·g_k`, and NaN where there is no value. Without
/// `values`, they are those in `out`.
pub fn subtract_rows(
    values: Option<&Plane>,
    grid: Grid,
    [basis, coefficients]: [&[f64]; 2],
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let count = basis.len() / grid.columns;
    grid.check([values.map_or(out.len(), Plane::pixels), out.len()])?;
    Error::check_size("the list of coefficients", coefficients.len(), grid.rows * count)?;
    runner.for_chunks(
        (out, grid.columns),
        grid.columns * count,
        || (),
        #[inline(always)]
        |(), row, out| {
            for (piece, out) in out.chunks_mut(PIECE).enumerate() {
                if let Some(values) = values {
                    stream(values, row * grid.columns + piece * PIECE, out);
                }
                let shapes = basis.chunks_exact(grid.columns).map(|shape| &shape[piece * PIECE..]);
                for (shape, coefficient) in shapes.zip(&coefficients[row * count..]) {
                    out.iter_mut().zip(shape).for_each(|(out, g)| *out -= coefficient * g);
                }
                out.iter_mut().for_each(|out| *out = if out.is_finite() { *out } else { f64::NAN });
            }
        },
    )
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}
