//! Images that are made row by row, blurred and interpolated.

use std::ops::{Add, Mul};

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::angles::wrap;
use crate::maps::Grid;
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// The kernel ends at this many σ, where 0.3% of its weight is left.
const REACH: f64 = 3.0;
/// Values in each piece of work, which stays in a first-level cache.
pub(super) const PIECE: usize = 512;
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

    /// `fill` gets each row's number and zeros, and must be `#[inline(always)]`.
    pub(super) fn from_rows(
        grid: Grid,
        runner: &mut Runner,
        fill: impl Fn(usize, &mut [T]) + Sync,
    ) -> Result<Self, Error> {
        let mut image = Self::zeros(grid)?;
        runner.for_chunks(
            (&mut image.values, grid.columns),
            VALUE_COST * grid.columns,
            || (),
            #[inline(always)]
            |(), row, out| fill(row, out),
        )?;
        Ok(image)
    }

    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> &[T] {
        &self.values[row * self.grid.columns..][..self.grid.columns]
    }

    /// The rest of a row from a column on. It is empty outside the image.
    #[inline(always)]
    pub(super) fn row_from(&self, row: usize, column: usize) -> &[T] {
        if row < self.grid.rows { self.row(row).get(column..).unwrap_or_default() } else { &[] }
    }

    /// The sums of `part` of each value, under a Gaussian whose peak is 1.
    pub(super) fn blurred<
        Part: Pod + Send + Sync + Add<Output = Part> + Mul<f64, Output = Part>,
    >(
        &self,
        sigma: f64,
        runner: &mut Runner,
        part: impl Fn(&T) -> Part + Sync,
    ) -> Result<Image<Part>, Error> {
        let (grid, gaussian) = (self.grid, Gaussian::new(sigma, self.grid));
        let mut image = Image::zeros(grid)?;
        runner.for_chunks(
            (&mut image.values, grid.columns),
            gaussian.cost() * grid.columns,
            || vec![Part::zeroed(); grid.columns],
            #[inline(always)]
            |sums, row, out| {
                sums.fill(Part::zeroed());
                for (source, weight) in gaussian.around(row, grid.rows) {
                    for (sum, value) in sums.iter_mut().zip(self.row(source)) {
                        *sum = *sum + part(value) * weight;
                    }
                }
                gaussian.along(sums, out);
            },
        )?;
        Ok(image)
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
        let at = |column: usize| upper[column] + down * wrap(lower[column] - upper[column]);

        let (mut left, mut start, len) = (at(0), 0, out.len());
        for column in 0..(columns - 1).max(1) {
            let right = at((column + 1).min(columns - 1));
            let end = if column + 2 < columns { (column + 1) * ZOOM + ZOOM / 2 } else { len };
            let step = wrap(right - left) / ZOOM as f64;
            let mut angle = left + step * ZOOM as f64 * fraction(start, column);
            for out in &mut out[start..end] {
                *out = angle;
                angle += step;
            }
            (left, start) = (right, end);
        }
    }
}

pub(super) struct Gaussian {
    /// By distance from the centre, where it is 1.
    weights: Vec<f64>,
}

impl Gaussian {
    pub(super) fn new(sigma: f64, grid: Grid) -> Self {
        let radius = ((REACH * sigma).ceil() as usize).min(grid.rows.max(grid.columns) - 1);
        let weight = |distance| (-0.5 * (distance as f64 / sigma).powi(2)).exp();
        Self { weights: std::iter::once(1.0).chain((1..=radius).map(weight)).collect() }
    }

    /// In samples for each pixel.
    pub(super) fn cost(&self) -> usize {
        VALUE_COST + 2 * self.weights.len()
    }

    /// The places in `0..len` that it reaches from `centre`, with their weights.
    #[inline(always)]
    pub(super) fn around(&self, centre: usize, len: usize) -> impl Iterator<Item = (usize, f64)> {
        let places = (centre + 1).saturating_sub(self.weights.len())..centre + self.weights.len();
        (places.start..places.end.min(len))
            .map(move |place| (place, self.weights[place.abs_diff(centre)]))
    }

    /// Convolves a line of real or complex numbers, with zeros past its ends.
    #[inline(always)]
    pub(super) fn along<T: Pod>(&self, line: &[T], out: &mut [T]) {
        out.copy_from_slice(line);
        for (piece, out) in out.chunks_mut(PIECE).enumerate() {
            let first = piece * PIECE;
            for (distance, &weight) in self.weights.iter().enumerate().skip(1) {
                let skipped = distance.saturating_sub(first).min(out.len());
                add(&mut out[skipped..], weight, &line[first.saturating_sub(distance)..]);
                add(out, weight, line.get(first + distance..).unwrap_or_default());
            }
        }
    }
}

/// Adds a multiple of real or complex `terms`, as far as both go.
#[inline(always)]
pub(super) fn add<T: Pod>(sums: &mut [T], weight: f64, terms: &[T]) {
    for (sum, term) in cast_slice_mut::<T, f64>(sums).iter_mut().zip(cast_slice::<T, f64>(terms)) {
        *sum += weight * term;
    }
}
