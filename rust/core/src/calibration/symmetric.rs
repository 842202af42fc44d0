//! Solutions and eigenvectors of small symmetric matrices, on the calling thread.
//!
//! A threaded LAPACK makes its threads wait for each other at every few rows, so that on busy cores
//! it takes a hundred times as long. Where these fail, their output is not finite.

use super::blocks::Table;
use crate::{Error, Runner};

/// Sums that stay in registers while every row is added.
const LANES: usize = 16;
/// An eigenvalue usually takes two or three.
const MOST_SWEEPS: usize = 60;

/// `matrix⁻¹·right` for a positive definite matrix, by Cholesky's `Uᵀ·U`.
pub fn solve_positive(
    [matrix, right]: [Table; 2],
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let (size, width) = (matrix.rows, right.columns);
    matrix.check("the matrix", [right.rows; 2])?;
    Error::check_size("the output", out.len(), size * width)?;
    let (mut upper, mut column) = (vec![0.0; size * size], vec![0.0; size]);
    runner.level.vectorise(
        #[inline(always)]
        || {
            for i in 0..size {
                let (above, own) = upper[..(i + 1) * size].split_at_mut(i * size);
                column.iter_mut().zip(above.chunks(size)).for_each(|(out, row)| *out = row[i]);
                own.copy_from_slice(matrix.row(i));
                subtract_rows(&mut own[i..], &column[..i], &above[i.min(above.len())..], size);
                let root = own[i].sqrt();
                own[i..].iter_mut().for_each(|value| *value /= root);

                let (above, own) = out[..(i + 1) * width].split_at_mut(i * width);
                own.copy_from_slice(right.row(i));
                subtract_rows(own, &column[..i], above, width);
                own.iter_mut().for_each(|value| *value /= root);
            }
            for i in (0..size).rev() {
                let (own, below) = out[i * width..].split_at_mut(width);
                let factors = &upper[i * size..][i..size];
                subtract_rows(own, &factors[1..], below, width);
                own.iter_mut().for_each(|value| *value /= factors[0]);
            }
        },
    );
    Ok(())
}

/// Subtracts each of the `amounts` times its row. The `rows` start `stride` apart.
#[inline(always)]
fn subtract_rows(out: &mut [f64], amounts: &[f64], rows: &[f64], stride: usize) {
    let (blocks, rest) = out.as_chunks_mut::<LANES>();
    for (block, out) in blocks.iter_mut().enumerate() {
        let mut sums = *out;
        for (k, amount) in amounts.iter().enumerate() {
            for (sum, value) in sums.iter_mut().zip(&rows[k * stride + block * LANES..][..LANES]) {
                *sum -= amount * value;
            }
        }
        *out = sums;
    }
    for (k, amount) in amounts.iter().enumerate() {
        for (sum, value) in rest.iter_mut().zip(&rows[k * stride + blocks.len() * LANES..]) {
            *sum -= amount * value;
        }
    }
}

/// Writes a row of the eigenvalues, in no order, and then the eigenvector of each as a row.
pub fn eigenvectors(matrix: Table, out: &mut [f64], runner: &mut Runner) -> Result<(), Error> {
    let size = matrix.rows;
    matrix.check("the matrix", [size; 2])?;
    Error::check_size("the output", out.len(), (size + 1) * size)?;
    let (diagonal, axes) = out.split_at_mut(size);
    axes.fill(0.0);
    axes.iter_mut().step_by(size + 1).for_each(|value| *value = 1.0);
    runner.level.vectorise(
        #[inline(always)]
        || {
            let mut beside = tridiagonalise(matrix, diagonal, axes);
            diagonalise(diagonal, &mut beside, axes);
        },
    );
    Ok(())
}

/// By Householder's reflections, which the `axes` undergo too. It returns what lies beside the
/// `diagonal`, and a last zero.
#[inline(always)]
fn tridiagonalise(matrix: Table, diagonal: &mut [f64], axes: &mut [f64]) -> Vec<f64> {
    let size = matrix.rows;
    // From the lower triangle, since rounding may have left the other a little different.
    let lower = |at: usize| matrix.row((at / size).max(at % size))[(at / size).min(at % size)];
    let mut rest: Vec<f64> = (0..size * size).map(lower).collect();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut beside = vec![0.0; size];
    for k in 0..size {
        let (own, below) = rest[k * size..].split_at_mut(size);
        diagonal[k] = own[k];
        let mirror = &mut own[k + 1..];
        let length = dot(mirror, mirror).sqrt();
        if length == 0.0 {
            continue;
        }
        // With a squared length of 2, the reflection is 1 − mirror·mirrorᵀ.
        beside[k] = -length.copysign(mirror[0]);
        mirror[0] -= beside[k];
        let scale = length.sqrt() * mirror[0].abs().sqrt();
        mirror.iter_mut().for_each(|value| *value /= scale);

        let mut change = vec![0.0; mirror.len()];
        subtract_rows(&mut change, mirror, &below[k + 1..], size);
        let half = dot(&change, mirror) / 2.0;
        change.iter_mut().zip(&*mirror).for_each(|(change, mirror)| *change -= half * mirror);
        for (row, (m, c)) in below.chunks_mut(size).zip(mirror.iter().zip(&change)) {
            for (value, (mirror, change)) in row[k + 1..].iter_mut().zip(mirror.iter().zip(&change))
            {
                *value += m * change + c * mirror;
            }
        }
        let (reflected, mut change) = (&mut axes[(k + 1) * size..], vec![0.0; size]);
        subtract_rows(&mut change, mirror, reflected, size);
        for (axis, m) in reflected.chunks_mut(size).zip(&*mirror) {
            axis.iter_mut().zip(&change).for_each(|(value, change)| *value += m * change);
        }
    }
    beside
}

/// By QR sweeps with Wilkinson's shift, which chase a bulge down the diagonal with plane rotations.
#[inline(always)]
fn diagonalise(diagonal: &mut [f64], beside: &mut [f64], axes: &mut [f64]) {
    let size = diagonal.len();
    let largest = diagonal.iter().chain(&*beside).fold(0.0f64, |most, value| most.max(value.abs()));
    let is_negligible = |value: f64| value.abs() <= f64::EPSILON / 2.0 * largest;
    for last in (1..size).rev() {
        for sweep in 0.. {
            if is_negligible(beside[last - 1]) {
                break;
            } else if sweep == MOST_SWEEPS {
                return diagonal.fill(f64::NAN);
            }
            let first = (0..last).rfind(|&k| is_negligible(beside[k])).map_or(0, |k| k + 1);
            let (gap, coupling) = ((diagonal[last - 1] - diagonal[last]) / 2.0, beside[last - 1]);
            let shift =
                diagonal[last] - coupling / (gap + gap.hypot(coupling).copysign(gap)) * coupling;
            let (mut kept, mut bulge) = (diagonal[first] - shift, beside[first]);
            for k in first..last {
                let length = (kept * kept + bulge * bulge).sqrt();
                let (cos, sin) =
                    if length > 0.0 { (kept / length, bulge / length) } else { (1.0, 0.0) };
                if k > first {
                    beside[k - 1] = length;
                }
                let turned = sin * (diagonal[k + 1] - diagonal[k]) + 2.0 * cos * beside[k];
                diagonal[k] += sin * turned;
                diagonal[k + 1] -= sin * turned;
                beside[k] = cos * turned - beside[k];
                (kept, bulge) = (beside[k], sin * beside[k + 1]);
                beside[k + 1] *= cos;
                let (upper, lower) = axes[k * size..].split_at_mut(size);
                for (a, b) in upper.iter_mut().zip(lower) {
                    (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
                }
            }
        }
    }
}
