//! The fit of a piece of one row.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::model::{Line, Model};
use crate::Stack;
use crate::correlation::polar::{magnitude, ratio, splat};
use crate::correlation::solve::{Blocks, entry};
use crate::correlation::sweep::{Block, MAX_BLOCK, UNROLL, each, load, store};
use crate::runtime::level::{Vectorised, prefetch};
use crate::runtime::memory::Aligned;
use crate::samples::real::{Real, Vector};

pub(super) const PIECE: usize = 512;
/// Frames whose columns are tabulated at once.
const GROUP: usize = 16;

/// Pairs of the flux, the fundamental's two columns and the samples.
const PRODUCTS: [[usize; 2]; 9] =
    [[0, 0], [1, 0], [1, 1], [2, 0], [2, 1], [2, 2], [3, 0], [3, 1], [3, 2]];

#[derive(Clone, Copy)]
pub(super) enum Job {
    /// Fills `projections`.
    Sum,
    /// Fills `fit`, from frames or from their sums.
    Solve,
    SolveSums,
    /// Fills `fit` and `spread`.
    Uncertainty(Option<[f64; 2]>),
}

/// One thread's working memory.
pub(super) struct Workspace<T> {
    pub line: Line<T>,
    /// A row for each frame of a group.
    samples: Aligned<T>,
    /// For each of those: where its next piece starts, and the bytes in a sample.
    upcoming: [(*const u8, usize); GROUP],
    /// For each frame of a group, a block of each column and then one of its samples.
    table: Aligned<T>,
    /// For each block: the normal matrix, the right-hand side, and a second one.
    systems: Aligned<T>,
    /// A row for each column.
    pub projections: Aligned<T>,
    /// Laid out as the sums of a tile: real part, imaginary part and background.
    pub fit: Aligned<T>,
    /// Likewise: the phase deviation and the residual.
    pub spread: Aligned<T>,
    pub keep: Vec<u8>,
    pub results: [Vec<T>; 3],
}

impl<T: Real> Workspace<T> {
    pub(super) fn new(model: &Model<T>) -> Self {
        let (size, zeros) = (model.field.columns(), Aligned::new);
        Self {
            line: Line::default(),
            samples: zeros(GROUP * PIECE),
            upcoming: [(std::ptr::null(), 0); GROUP],
            table: zeros(GROUP * (size + 1) * MAX_BLOCK),
            systems: zeros(entry(size, 2 * size) * PIECE),
            projections: zeros(size * PIECE),
            fit: zeros(3 * PIECE),
            spread: zeros(3 * PIECE),
            keep: Vec::new(),
            results: Default::default(),
        }
    }
}

pub(super) struct Piece<'a, T> {
    pub stack: &'a Stack<'a>,
    pub model: &'a Model<'a, T>,
    pub job: Job,
    pub saturation: Option<T>,
    /// The column of the first pixel.
    pub left: usize,
    pub pixels: Range<usize>,
    pub space: &'a mut Workspace<T>,
}

impl<T: Real> Vectorised for Piece<'_, T> {
    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) {
        self.build_systems(simd);
        let (size, block) = (self.model.field.columns(), UNROLL * Vector::<S, T>::LEN);
        let right = entry(size, 0);
        if let Job::SolveSums = self.job {
            for (plane, row) in
                self.stack.frames.iter().zip(self.space.projections.chunks_mut(PIECE))
            {
                plane.gather(self.pixels.start, &mut row[..self.pixels.len()]);
            }
        }
        for first in self.blocks::<S>() {
            let Workspace { systems, projections, fit, .. } = &mut *self.space;
            let mut system = Blocks(simd, &mut systems[first * (right + 2 * size)..]);
            for (column, row) in projections.chunks_mut(PIECE).enumerate() {
                match self.job {
                    Job::Sum => store::<S, T>(system.get(right + column), &mut row[first..]),
                    Job::SolveSums => system.set(right + column, load::<S, T>(simd, &row[first..])),
                    _ => {}
                }
            }
            if !matches!(self.job, Job::Sum) {
                system.factorise(size, self.model.field.harmonics);
                system.solve(size, right);
                for (place, column) in [1, 2, 0].into_iter().enumerate() {
                    store::<S, T>(
                        system.get(right + column),
                        &mut fit[3 * first + place * block..],
                    );
                }
            }
        }
        if let Job::Uncertainty(variance) = self.job {
            self.spread(simd, variance);
        }
    }
}

impl<T: Real> Piece<'_, T> {
    /// The first pixel of each block.
    #[inline(always)]
    fn blocks<S: Simd>(&self) -> impl Iterator<Item = usize> + use<S, T> {
        (0..self.pixels.len().next_multiple_of(MAX_BLOCK)).step_by(UNROLL * Vector::<S, T>::LEN)
    }

    /// Reads the samples of the group from frame `start` on, and returns its frames.
    #[inline(always)]
    fn read(&mut self, start: usize) -> Range<usize> {
        let group = start..self.model.field.frames.len().min(start + GROUP);
        let planes =
            if let Job::SolveSums = self.job { &[] } else { &self.stack.frames[group.clone()] };
        for (upcoming, plane) in self.space.upcoming.iter_mut().zip(planes) {
            *upcoming = (plane.address(self.pixels.end), plane.sample_size());
        }
        for (plane, row) in planes.iter().zip(self.space.samples.chunks_mut(PIECE)) {
            plane.gather(self.pixels.start, &mut row[..self.pixels.len()]);
            if let Some(limit) = self.saturation {
                row.iter_mut().for_each(|sample| {
                    *sample = if *sample < limit { *sample } else { T::of(f64::NAN) }
                });
            }
        }
        group
    }

    /// The sums of the products of the first three columns and the samples, in the order of
    /// `PRODUCTS`, for a group of frames at the block from pixel `first` on. It fills the table too,
    /// if anything else is to be made of them.
    #[inline(always)]
    fn sweep<S: Simd>(&mut self, simd: S, group: Range<usize>, first: usize) -> [Block<S, T>; 9] {
        let (size, block) = (self.model.field.columns(), UNROLL * Vector::<S, T>::LEN);
        let needs_table = size > 3 || matches!(self.job, Job::Uncertainty(..));
        let Workspace { line, samples, upcoming, table, .. } = &mut *self.space;
        let place = self.model.place(simd, line, self.left + first);
        let mut sums = [[splat::<S, T>(simd, 0.0); UNROLL]; 9];
        let mut squared_flux = T::default();
        let rows = samples
            .as_chunks::<PIECE>()
            .0
            .iter()
            .zip(&*upcoming)
            .zip(&self.model.levels[group.clone()]);
        for (index, ((row, &(next, stride)), &[flux, offset])) in rows.enumerate() {
            prefetch(next.wrapping_add(first * stride));
            let [re, im] = self.model.fundamental(line, group.start + index, &place);
            let samples = load::<S, T>(simd, &row[first..]);
            squared_flux += flux * flux;
            let values = [
                [Vector::<S, T>::splat(simd, flux); UNROLL],
                re,
                im,
                each!(k => samples[k] - offset),
            ];
            sums = each!(j in [0, 1, 2, 3, 4, 5, 6, 7, 8] => {
                let [a, b] = PRODUCTS[j];
                each!(k => values[a][k].mul_add(values[b][k], sums[j][k]))
            });
            if needs_table {
                let out = &mut table[index * (size + 1) * block..];
                self.model.tabulate::<S>(group.start + index, [re, im], out);
                store::<S, T>(values[3], &mut out[size * block..]);
            }
        }
        // The same for every pixel, so the compiler drops the sums that this replaces.
        sums[0] = [Vector::<S, T>::splat(simd, squared_flux); UNROLL];
        sums
    }

    #[inline(always)]
    fn build_systems<S: Simd>(&mut self, simd: S) {
        let (size, block) = (self.model.field.columns(), UNROLL * Vector::<S, T>::LEN);
        for start in (0..self.model.field.frames.len()).step_by(GROUP) {
            let group = self.read(start);
            for first in self.blocks::<S>() {
                let sums = self.sweep(simd, group.clone(), first);
                let frames = self.space.table[..group.len() * (size + 1) * block]
                    .chunks_exact((size + 1) * block);
                let mut system =
                    Blocks(simd, &mut self.space.systems[first * entry(size, 2 * size)..]);
                // The samples are one more row, which gives the right-hand side.
                for (&sum, &[row, column]) in sums.iter().zip(&PRODUCTS) {
                    let mut sum = sum;
                    let place = entry(if row < 3 { row } else { size }, column);
                    if start > 0 {
                        let earlier = system.get(place);
                        sum = each!(k => sum[k] + earlier[k]);
                    }
                    system.set(place, sum);
                }
                for row in 3..=size {
                    for column in if row < size { 0..row + 1 } else { 3..size } {
                        let mut sum = [splat::<S, T>(simd, 0.0); UNROLL];
                        if start > 0 {
                            sum = system.get(entry(row, column));
                        }
                        for frame in frames.clone() {
                            let [a, b] = [
                                load::<S, T>(simd, &frame[row * block..]),
                                load::<S, T>(simd, &frame[column * block..]),
                            ];
                            sum = each!(k => a[k].mul_add(b[k], sum[k]));
                        }
                        system.set(entry(row, column), sum);
                    }
                }
            }
        }
    }

    /// A second pass over the frames, for their misfit and for how far each can turn the phase.
    #[inline(always)]
    fn spread<S: Simd>(&mut self, simd: S, variance: Option<[f64; 2]>) {
        let (size, block) = (self.model.field.columns(), UNROLL * Vector::<S, T>::LEN);
        let (right, zero) = (entry(size, 0), [splat::<S, T>(simd, 0.0); UNROLL]);
        let (frames, [constant, per_count]) =
            (&self.model.field.frames, variance.unwrap_or([1.0, 0.0]));
        self.space.spread.fill(T::default());
        for start in (0..frames.len()).step_by(GROUP) {
            let group = self.read(start);
            for first in self.blocks::<S>() {
                self.sweep(simd, group.clone(), first);
                let mut system =
                    Blocks(simd, &mut self.space.systems[first * (right + 2 * size)..]);
                let [re, im] = [system.get(right + 1), system.get(right + 2)];
                let modulation =
                    each!(k => magnitude::<S, T>(re[k], im[k], ratio::<S, T>(re[k], im[k])));
                if start == 0 {
                    for column in 0..size {
                        system.set(right + size + column, zero);
                    }
                    system.set(right + size + 1, each!(k => -im[k] / modulation[k]));
                    system.set(right + size + 2, each!(k => re[k] / modulation[k]));
                    system.solve(size, right + size);
                }
                let mut sums = Blocks(simd, &mut self.space.spread[3 * first..]);
                let (mut across, mut squares) = (sums.get(0), sums.get(1));
                for (frame, table) in frames[group.clone()]
                    .iter()
                    .zip(self.space.table.chunks_mut((size + 1) * block))
                {
                    let table = Blocks(simd, table);
                    let samples = table.get(size);
                    let (mut misfit, mut leverage) = (samples, zero);
                    for column in 0..size {
                        let (own, amount, turn) = (
                            table.get(column),
                            system.get(right + column),
                            system.get(right + size + column),
                        );
                        leverage = each!(k => own[k].mul_add(turn[k], leverage[k]));
                        // Harmonics count as misfit, as they do with uniform shifts.
                        if column < 3 {
                            misfit = each!(k => (-own[k]).mul_add(amount[k], misfit[k]));
                        }
                    }
                    let at_offset = T::of(constant + per_count * frame.offset);
                    let variance = each!(k => samples[k].mul_add(T::of(per_count), at_offset));
                    across =
                        each!(k => (leverage[k] * leverage[k]).mul_add(variance[k], across[k]));
                    squares = each!(k => misfit[k].mul_add(misfit[k], squares[k]));
                }
                if group.end == frames.len() {
                    let per_freedom =
                        if frames.len() > 3 { 1.0 / (frames.len() - 3) as f64 } else { f64::NAN };
                    squares = each!(k => (squares[k] * T::of(per_freedom)).sqrt());
                    across = each!(k => {
                        let size = across[k].max(zero[k]).sqrt() / modulation[k];
                        let deviation = if variance.is_none() { size * squares[k] } else { size };
                        modulation[k].simd_eq(zero[k]).select(splat::<S, T>(simd, f64::INFINITY), deviation)
                    });
                }
                sums.set(0, across);
                sums.set(1, squares);
            }
        }
    }
}
