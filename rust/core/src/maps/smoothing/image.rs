//! Images that are made row by row, and interpolated.

use bytemuck::Zeroable;

use super::angles::wrap;
use crate::maps::Grid;
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// Values in each piece of work. Fewer are not worth waking a thread for.
const BAND_VALUES: usize = 1 << 13;
/// What working out one value costs, roughly, in samples.
pub(super) const VALUE_COST: usize = 32;

pub(super) struct Image<T> {
    pub grid: Grid,
    pub values: Vec<T>,
}

impl<T: Zeroable + Copy + Send + Sync> Image<T> {
    pub(super) fn zeros(grid: Grid) -> Result<Self, Error> {
        Ok(Self { grid, values: zeroed(grid.pixels())? })
    }

    /// `fill` gets a state from `start`, and each row's number and zeros. It must be
    /// `#[inline(always)]`.
    pub(super) fn from_rows<State>(
        grid: Grid,
        runner: &mut Runner,
        start: impl Fn() -> State + Sync,
        fill: impl Fn(&mut State, usize, &mut [T]) + Sync,
    ) -> Result<Self, Error> {
        let (mut image, rows) = (Self::zeros(grid)?, BAND_VALUES.div_ceil(grid.columns));
        runner.for_chunks(
            (&mut image.values, rows * grid.columns),
            VALUE_COST * rows * grid.columns,
            start,
            #[inline(always)]
            |state, band, out| {
                for (out, row) in out.chunks_mut(grid.columns).zip(band * rows..) {
                    fill(state, row, out);
                }
            },
        )?;
        Ok(image)
    }
}

impl<T> Image<T> {
    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> &[T] {
        &self.values[row * self.grid.columns..][..self.grid.columns]
    }

    /// The rest of a row from a column on. It is empty outside the image.
    #[inline(always)]
    pub(super) fn row_from(&self, row: usize, column: usize) -> &[T] {
        if row < self.grid.rows { self.row(row).get(column..).unwrap_or_default() } else { &[] }
    }
}

impl Image<f64> {
    /// A row of these angles on a grid `ZOOM` times as fine: linear between the centres of the
    /// coarse pixels, the short way round, and continued past the outermost.
    #[inline(always)]
    pub(super) fn interpolate<const ZOOM: usize>(&self, row: usize, out: &mut [f64]) {
        let fraction =
            |fine: usize, coarse: usize| (fine as f64 + 0.5) / ZOOM as f64 - (coarse as f64 + 0.5);
        let Grid { rows, columns } = self.grid;
        let above = (row.saturating_sub(ZOOM / 2) / ZOOM).min(rows.saturating_sub(2));
        let (upper, lower) = (self.row(above), self.row((above + 1).min(rows - 1)));
        let down = fraction(row, above);
        let at = |upper: f64, lower: f64| upper + down * wrap(lower - upper);
        let at_column = |column: usize| at(upper[column], lower[column]);

        // A whole step lies between each two centres. The ends continue the nearest one.
        let (start, len) = (out.len().min(ZOOM / 2), out.len());
        let steps = out[start..].as_chunks_mut::<ZOOM>().0;
        let end = start + ZOOM * steps.len().min(columns - 1);
        let (lefts, rights) = (upper.iter().zip(lower), upper[1..].iter().zip(&lower[1..]));
        for (out, (left, right)) in steps.iter_mut().zip(lefts.zip(rights)) {
            let left = at(*left.0, *left.1);
            let rise = wrap(at(*right.0, *right.1) - left);
            for (fine, out) in out.iter_mut().enumerate() {
                *out = left + rise * fraction(ZOOM / 2 + fine, 0);
            }
        }
        for (pixels, column) in [(0..start, 0), (end..len, columns.saturating_sub(2))] {
            let left = at_column(column);
            let rise = wrap(at_column((column + 1).min(columns - 1)) - left);
            pixels.for_each(|fine| out[fine] = left + rise * fraction(fine, column));
        }
    }
}
