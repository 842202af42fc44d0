//! Gaussian windows, whose peak is 1, over real or complex numbers. Outside the image are zeros.

use std::ops::Range;

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::angles::Arithmetic;
use super::image::{Image, VALUE_COST};
use crate::maps::Grid;

/// The kernel ends at this many σ, where 0.3% of its weight is left.
const REACH: f64 = 3.0;
/// Sums that stay in registers while every term is added.
const LANES: usize = 32;

pub(super) struct Gaussian<A> {
    pub math: A,
    grid: Grid,
    /// By distance from the centre.
    weights: Vec<f64>,
}

impl<A: Arithmetic> Gaussian<A> {
    pub(super) fn new(math: A, sigma: f64, grid: Grid) -> Self {
        let radius = ((REACH * sigma).ceil() as usize).min(grid.rows.max(grid.columns) - 1);
        let weight = |distance| (-0.5 * (distance as f64 / sigma).powi(2)).exp();
        let weights = std::iter::once(1.0).chain((1..=radius).map(weight)).collect();
        Self { math, grid, weights }
    }

    /// In samples for each pixel.
    pub(super) fn cost(&self) -> usize {
        VALUE_COST + 2 * self.weights.len()
    }

    /// The rows that it reaches from one.
    fn rows_around(&self, row: usize) -> Range<usize> {
        (row + 1).saturating_sub(self.weights.len())..self.grid.rows.min(row + self.weights.len())
    }

    /// Convolves the columns, at one row. `line` gives any row by its number.
    #[inline(always)]
    pub(super) fn down<'a, T: Pod>(
        &self,
        row: usize,
        line: impl Fn(usize) -> &'a [T],
        out: &mut [T],
    ) {
        let term = |source: usize| (self.weights[source.abs_diff(row)], cast_slice(line(source)));
        let terms: Vec<_> = self.rows_around(row).map(term).collect();
        weighted_sum(self.math, &terms, cast_slice_mut(out));
    }

    /// Zeros for a row, and for as far as the window reaches past its ends.
    pub(super) fn padded<T: Pod>(&self) -> Padded<T> {
        let margin = self.weights.len().min(self.grid.columns) - 1;
        Padded { values: vec![T::zeroed(); self.grid.columns + 2 * margin], margin }
    }

    /// Convolves a row.
    #[inline(always)]
    pub(super) fn along<T: Pod>(&self, line: &Padded<T>, out: &mut [T]) {
        let Padded { values, margin } = line;
        let term = |at: usize| (self.weights[at.abs_diff(*margin)], cast_slice(&values[at..]));
        let terms: Vec<_> = (0..=2 * margin).map(term).collect();
        weighted_sum(self.math, &terms, cast_slice_mut(out));
    }
}

/// A row between margins of zeros.
pub(super) struct Padded<T> {
    values: Vec<T>,
    margin: usize,
}

impl<T> Padded<T> {
    #[inline(always)]
    pub(super) fn row(&mut self) -> &mut [T] {
        let end = self.values.len() - self.margin;
        &mut self.values[self.margin..end]
    }
}

/// Blurs an image that is never whole. Its rows are made as they come within reach, and kept while
/// they stay there, so a run of rows makes each once.
pub(super) struct Blur<T, A> {
    gaussian: Gaussian<A>,
    /// Each row has the slot of its number, modulo their count. With it is that number.
    slots: Vec<(Option<usize>, Vec<T>)>,
    sums: Padded<T>,
    blurred: Vec<T>,
}

impl<T: Pod, A: Arithmetic> Blur<T, A> {
    pub(super) fn new(math: A, sigma: f64, grid: Grid) -> Self {
        let (gaussian, zeros) = (Gaussian::new(math, sigma, grid), vec![T::zeroed(); grid.columns]);
        let slots = vec![(None, zeros.clone()); grid.rows.min(2 * gaussian.weights.len() - 1)];
        Self { slots, sums: gaussian.padded(), blurred: zeros, gaussian }
    }

    /// `make` writes any row of the image by its number, and must be `#[inline(always)]`.
    #[inline(always)]
    pub(super) fn row(&mut self, row: usize, mut make: impl FnMut(usize, &mut [T])) -> &[T] {
        let count = self.slots.len();
        for source in self.gaussian.rows_around(row) {
            let (held, values) = &mut self.slots[source % count];
            if held.replace(source) != Some(source) {
                make(source, values);
            }
        }
        self.gaussian.down(row, |source| &self.slots[source % count].1, self.sums.row());
        self.gaussian.along(&self.sums, &mut self.blurred);
        &self.blurred
    }

    /// The same, where the image is one `part` of each value of another.
    #[inline(always)]
    pub(super) fn row_of<Whole>(
        &mut self,
        image: &Image<Whole>,
        row: usize,
        part: impl Fn(&Whole) -> T,
    ) -> &[T] {
        self.row(
            row,
            #[inline(always)]
            |row, out| {
                out.iter_mut().zip(image.row(row)).for_each(|(out, whole)| *out = part(whole))
            },
        )
    }
}

/// Each of the `terms` is a weight, and a line at least as long as `out`.
#[inline(always)]
fn weighted_sum(math: impl Arithmetic, terms: &[(f64, &[f64])], out: &mut [f64]) {
    let (blocks, rest) = out.as_chunks_mut::<LANES>();
    for (block, out) in blocks.iter_mut().enumerate() {
        let mut sums = [0.0; LANES];
        for (weight, line) in terms {
            for (sum, value) in sums.iter_mut().zip(&line[block * LANES..][..LANES]) {
                *sum = math.mul_add(*weight, *value, *sum);
            }
        }
        *out = sums;
    }
    for (out, at) in rest.iter_mut().zip(blocks.len() * LANES..) {
        *out = terms.iter().fold(0.0, |sum, (weight, line)| math.mul_add(*weight, line[at], sum));
    }
}
