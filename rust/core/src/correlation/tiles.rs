//! Takes a tile of pixels through all the frames, a group of them at a time.

use std::ops::Range;

use super::staging::{Coming, Plan, Stage};
use super::sweep::{MAX_BLOCK, Pass, Summed, Work};
use crate::runtime::level::CACHE_LINE;
use crate::{Error, Level, Plane, Runner, Stack};

/// Passes between spills of the running sums, so that rounding stays small over thousands of frames.
const SPILL_PASSES: usize = 32;
/// `Σ|c|` is about 2 for a sound algorithm. Past this, `f32` sums would cost 1e-5 rad.
pub const F32_WEIGHT_LIMIT: f64 = 4.0;

/// What makes a pixel invalid, besides a sample that is not finite.
#[derive(Default)]
pub struct Limits<'a> {
    /// A plane of bytes that is zero at the pixels to discard.
    pub keep: Option<Plane<'a>>,
    pub min_modulation: Option<f64>,
    pub saturation: Option<f64>,
}

impl Limits<'_> {
    pub(super) fn check(&self, pixels: usize) -> Result<(), Error> {
        Error::check_size("the mask", self.keep.as_ref().map_or(pixels, Plane::pixels), pixels)
    }
}

/// Whether sums in `f32` keep the accuracy of outputs of type `O`.
pub(super) fn f32_will_do<O>(stack: &Stack, weights: &[[f64; 3]]) -> bool {
    let total_weight: f64 = weights.iter().map(|[re, im, _]| (re * re + im * im).sqrt()).sum();
    size_of::<O>() == 4 && stack.fits_f32() && total_weight <= F32_WEIGHT_LIMIT
}

pub(super) fn converted<T: Summed>(weights: &[[f64; 3]]) -> Vec<[T; 3]> {
    weights.iter().map(|weights| weights.map(T::of)).collect()
}

/// One thread's place in a stack.
pub(super) struct Tile<'a, T> {
    stack: &'a Stack<'a>,
    plan: &'a Plan<T>,
    pub level: Level,
    pub pixels: Range<usize>,
    /// Whether this thread goes on with the pixels that follow.
    has_next: bool,
    stage: Stage<T>,
    spilled: Vec<T>,
}

impl<'a, T: Summed> Tile<'a, T> {
    /// Calls `work` on every tile, with a `State` for each thread.
    pub(super) fn for_each<State: Default>(
        stack: &Stack,
        runner: &mut Runner,
        work: impl Fn(&mut Tile<T>, &mut State) + Sync,
    ) -> Result<(), Error> {
        let (plan, level) = (&Plan::new(stack), runner.level);
        let start = || {
            let tile = Tile {
                stack,
                plan,
                level,
                pixels: 0..0,
                has_next: false,
                stage: Stage::new(),
                spilled: Vec::new(),
            };
            (tile, State::default())
        };
        runner.for_each(
            plan.tiles,
            plan.capacity() * stack.frames.len(),
            start,
            |(tile, state), tiles| {
                for number in tiles.clone() {
                    tile.pixels = plan.pixels(number);
                    tile.has_next = number + 1 < tiles.end;
                    work(tile, state);
                }
            },
        )
    }

    /// The pixels that the kernel works on, which for a tiny stack include padding.
    pub(super) fn len(&self) -> usize {
        self.pixels.len().max(MAX_BLOCK)
    }

    pub(super) fn coming(&self) -> Option<Coming> {
        if self.has_next { self.plan.coming(self.stack, self.pixels.end) } else { None }
    }

    /// Room in `buffer` for three sums of each pixel.
    pub(super) fn room<'b>(&self, buffer: &'b mut Vec<T>) -> &'b mut [T] {
        let len = 3 * self.len().next_multiple_of(MAX_BLOCK);
        buffer.resize(buffer.len().max(len + CACHE_LINE), T::default());
        let misalignment = buffer.as_ptr().align_offset(CACHE_LINE);
        &mut buffer[misalignment..][..len]
    }

    /// The tile's part of the mask, or nothing if there is none.
    pub(super) fn keep<'b>(&self, limits: &Limits, buffer: &'b mut Vec<u8>) -> &'b [u8] {
        if let Some(plane) = &limits.keep {
            buffer.resize(self.len(), 0);
            plane.gather_bytes(self.pixels.start, &mut buffer[..self.pixels.len()]);
        }
        buffer
    }

    /// Leaves the first two, or all three, weighted sums over the frames in `sums`. The first is
    /// NaN where a sample reaches `saturation`.
    pub(super) fn correlate(
        &mut self,
        weights: &[[T; 3]],
        all_three: bool,
        saturation: Option<f64>,
        sums: &mut [T],
    ) {
        let mut spilled = std::mem::take(&mut self.spilled);
        spilled.clear();
        let saturation = saturation.map(T::at_least);
        self.passes(
            weights,
            sums,
            |number, sums| {
                let resume = number % SPILL_PASSES != 0;
                if !resume && number > 0 {
                    spilled.resize(sums.len(), T::default());
                    add(&mut spilled, sums);
                }
                Work::Sums { all_three, resume, saturation }
            },
            &[],
        );
        add(sums, &spilled);
        self.spilled = spilled;
    }

    /// Leaves in the first of the sums `squares` that of `(sample − basis·amounts)²`.
    pub(super) fn misfit(&mut self, basis: &[[T; 3]], amounts: &[T], squares: &mut [T]) {
        self.passes(basis, squares, |number, _| Work::Misfit { resume: number > 0 }, amounts);
    }

    fn passes(
        &mut self,
        weights: &[[T; 3]],
        carry: &mut [T],
        mut work: impl FnMut(usize, &[T]) -> Work<T>,
        amounts: &[T],
    ) {
        let Plan { batch, group, kernel, .. } = *self.plan;
        let (len, mut number) = (self.len(), 0);
        for (index, weights) in weights.chunks(batch).enumerate() {
            let frames = index * batch..index * batch + weights.len();
            let (rows, ahead) =
                self.stage.rows(self.level, self.stack, self.plan, frames, self.pixels.clone());
            for (rows, weights) in rows.chunks(group).zip(weights.chunks(group)) {
                let work = work(number, carry);
                number += 1;
                // SAFETY: the stage gives rows of `len` samples in the type of the plan's kernel.
                unsafe {
                    kernel(self.level, Pass { rows, weights, len, ahead, carry, amounts, work })
                };
            }
        }
    }
}

fn add<T: Summed>(sums: &mut [T], terms: &[T]) {
    sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += term);
}
