//! Weighted sums over the frames of every pixel, tile by tile.

use std::any::TypeId;
use std::ops::Range;

use super::finish::Finish;
use super::staging::{Plan, Stage};
use super::sweep::{MAX_BLOCK, Pass, Summed};
use crate::runtime::level::CACHE_LINE;
use crate::samples::real::Real;
use crate::{Error, Level, Plane, Runner, Stack, Target};

/// `Σ|c|` is about 2 for a sound algorithm. Past this, `f32` sums would cost 1e-5 rad.
const F32_WEIGHT_LIMIT: f64 = 4.0;
/// Passes between spills of the running sums, so that rounding stays small over thousands of frames.
const SPILL_PASSES: usize = 32;

/// What makes a pixel invalid, besides a sample that is not finite.
#[derive(Default)]
pub struct Limits<'a> {
    /// A plane of bytes that is zero at the pixels to discard.
    pub keep: Option<Plane<'a>>,
    pub min_modulation: Option<f64>,
    pub saturation: Option<f64>,
}

impl Limits<'_> {
    pub(crate) fn check(&self, pixels: usize) -> Result<(), Error> {
        Error::check_size("the mask", self.keep.as_ref().map_or(pixels, Plane::pixels), pixels)
    }
}

/// Correlates every pixel with `weights`: a real, an imaginary and a background weight per frame.
pub fn demodulate<O: Real>(
    stack: &Stack,
    weights: &[[f64; 3]],
    limits: &Limits,
    target: &Target<O>,
    runner: &mut Runner,
) -> Result<(), Error> {
    Error::check_size("the list of weights", weights.len(), stack.frames.len())?;
    limits.check(stack.pixels)?;
    target.check(stack.pixels)?;
    let total_weight: f64 = weights.iter().map(|[re, im, _]| re.hypot(*im)).sum();
    if size_of::<O>() == 4 && stack.fits_f32() && total_weight <= F32_WEIGHT_LIMIT {
        Job::<f32, O>::new(stack, weights, limits, target, runner.level).run(runner)
    } else {
        Job::<f64, O>::new(stack, weights, limits, target, runner.level).run(runner)
    }
}

/// A demodulation with sums of type `T` and outputs of type `O`.
struct Job<'a, 'out, T, O> {
    stack: &'a Stack<'a>,
    weights: Vec<[T; 3]>,
    limits: &'a Limits<'a>,
    target: &'a Target<'out, O>,
    plan: Plan<T>,
    level: Level,
    /// Whether sums can fail to be finite.
    suspect: bool,
}

/// One thread's working memory.
struct Scratch<T> {
    stage: Stage<T>,
    carry: Vec<T>,
    spilled: Vec<T>,
    keep: Vec<u8>,
    results: [Vec<T>; 3],
}

impl<'a, 'out, T: Summed, O: Real> Job<'a, 'out, T, O> {
    fn new(
        stack: &'a Stack,
        weights: &[[f64; 3]],
        limits: &'a Limits,
        target: &'a Target<'out, O>,
        level: Level,
    ) -> Self {
        // Integers, under weights of any ordinary size, cannot overflow.
        let suspect = limits.saturation.is_some()
            || !stack.is_integer()
            || !weights.as_flattened().iter().all(|weight| weight.abs() < 1e10);
        let weights = weights.iter().map(|weights| weights.map(T::of)).collect();
        Self { stack, weights, limits, target, plan: Plan::new(stack), level, suspect }
    }

    fn run(&self, runner: &mut Runner) -> Result<(), Error> {
        let start = || Scratch {
            stage: Stage::new(),
            carry: vec![T::default(); 3 * self.plan.capacity() + CACHE_LINE],
            spilled: Vec::new(),
            keep: Vec::new(),
            results: Default::default(),
        };
        let cost = self.plan.capacity() * self.weights.len();
        runner.for_each(self.plan.tiles, cost, start, |scratch, tiles| {
            for tile in tiles {
                let pixels = self.plan.pixels(tile);
                // SAFETY: tiles are disjoint, and each is handed to one thread once.
                let parts = unsafe { self.target.parts(pixels.clone()) };
                self.tile(scratch, pixels, parts);
            }
        })
    }

    fn tile(&self, scratch: &mut Scratch<T>, pixels: Range<usize>, mut parts: [&mut [O]; 3]) {
        let Scratch { stage, carry, spilled, keep, results } = scratch;
        let len = pixels.len().max(MAX_BLOCK);
        let polar = self.target.is_polar();
        let direct = polar && len == pixels.len() && TypeId::of::<T>() == TypeId::of::<O>();
        let maps = if direct {
            // SAFETY: `T` and `O` are the same type.
            parts.each_mut().map(|part| unsafe { &mut *(&raw mut **part as *mut [T]) })
        } else {
            results.each_mut().map(|row| {
                row.resize(len, T::default());
                row.as_mut_slice()
            })
        };
        let misalignment = carry.as_ptr().align_offset(CACHE_LINE);
        let sums = &mut carry[misalignment..][..3 * len.next_multiple_of(MAX_BLOCK)];
        self.correlate(stage, pixels.clone(), sums, spilled);

        if let Some(plane) = &self.limits.keep {
            keep.resize(len, 0);
            plane.gather_bytes(pixels.start, &mut keep[..pixels.len()]);
        }
        let min_modulation = self.limits.min_modulation.map(T::at_least);
        let suspect = self.suspect;
        self.level.run(Finish { sums, len, maps, polar, keep, min_modulation, suspect });
        if !direct {
            self.target.deliver(results, parts);
        }
    }

    /// Leaves the sums over all frames in `sums`, taking a group of frames at a time.
    fn correlate(
        &self,
        stage: &mut Stage<T>,
        pixels: Range<usize>,
        sums: &mut [T],
        spilled: &mut Vec<T>,
    ) {
        let Plan { batch, group, ahead, kernel, .. } = self.plan;
        let mut done = 0;
        spilled.clear();
        for (index, weights) in self.weights.chunks(batch).enumerate() {
            let frames = index * batch..index * batch + weights.len();
            let rows = stage.rows(self.level, self.stack, &self.plan, frames, pixels.clone());
            for (rows, weights) in rows.chunks(group).zip(weights.chunks(group)) {
                let resume = done % SPILL_PASSES != 0;
                if !resume && done > 0 {
                    spilled.resize(sums.len(), T::default());
                    add(spilled, sums);
                }
                done += 1;
                let pass = Pass {
                    rows,
                    weights,
                    len: pixels.len().max(MAX_BLOCK),
                    ahead,
                    carry: sums,
                    resume,
                    saturation: self.limits.saturation.map(T::at_least),
                };
                // SAFETY: the stage gives rows of `len` samples in the type of the plan's kernel.
                unsafe { kernel(self.level, pass) };
            }
        }
        add(sums, spilled);
    }
}

fn add<T: Real>(sums: &mut [T], terms: &[T]) {
    sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += term);
}
