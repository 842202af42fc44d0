//! One pass over every sample, which finds the pixels that need a closer look.

use std::sync::atomic::Ordering;

use fearless_simd::prelude::*;

use super::glance::{SPAN, glance};
use super::{Expected, Glance, ROUNDING};
use crate::correlation::cos_sin;
use crate::correlation::field::{Line, Model};
use crate::correlation::polar::splat;
use crate::correlation::sweep::{MAX_BLOCK, Summed, UNROLL, each, load, store};
use crate::maps::stream;
use crate::runtime::level::Vectorised;
use crate::runtime::memory::Aligned;
use crate::runtime::pool::Shared;
use crate::samples::real::{Real, Vector};
use crate::{Error, Plane, Runner, Stack};

/// The bit of a pixel whose raw samples vary as its fringes should, and of one with a bad sample.
const VARIES: u8 = 1;
const SUSPECT: u8 = 2;

/// Pixels of a row, and frames, that are converted at a time.
const PIECE: usize = 512;
const GROUP: usize = 8;
/// In standard deviations. Weaker fringes are not worth a refit for being clipped, which spares
/// the dark surround of a pupil.
const WORTH_REFITTING: f64 = 3.0;

/// Writes the bits of each pixel. Those from several parts of a stack combine by OR, provided that
/// the parts share a frame.
///
/// `maps` are the phase, the modulation and the background. Correcting the frames can make false
/// fringes, so to vary, the samples must span the limit of the noise or `swing[0]·|a| + swing[1]`.
pub fn screen(
    stack: &Stack,
    expected: &Expected,
    (maps, swing): ([&Plane; 3], [f64; 2]),
    quick: Option<&Glance>,
    out: &mut [u8],
    runner: &mut Runner,
) -> Result<(), Error> {
    expected.field.check(stack.pixels)?;
    Error::check_size("the stack", stack.frames.len(), expected.field.frames.len())?;
    for size in maps.map(Plane::pixels).into_iter().chain([out.len()]) {
        Error::check_size("a map", size, stack.pixels)?;
    }
    if stack.fits_f32() {
        Screen::<f32>::new(stack, expected, maps, swing)?.run(quick, out, runner)
    } else {
        Screen::<f64>::new(stack, expected, maps, swing)?.run(quick, out, runner)
    }
}

struct Screen<'a, T> {
    stack: &'a Stack<'a>,
    expected: &'a Expected<'a>,
    maps: [&'a Plane<'a>; 3],
    swing: [f64; 2],
    model: Model<'a, T>,
    /// The harmonics as a polynomial in `cos u`, from the highest power down. Their sines are
    /// slight, and are left to the refit.
    overtones: Vec<T>,
}

/// One thread's working memory. Each table has rows of `PIECE` values.
struct Workspace<T> {
    line: Line<T>,
    /// cos φ, b, a and sin φ.
    local: Aligned<T>,
    samples: Aligned<T>,
    /// The least and the greatest sample, and the greatest misfit.
    extremes: Aligned<T>,
}

impl<'a, T: Summed> Screen<'a, T> {
    fn new(
        stack: &'a Stack,
        expected: &'a Expected,
        maps: [&'a Plane; 3],
        swing: [f64; 2],
    ) -> Result<Self, Error> {
        // cos ku is a Chebyshev polynomial of cos u.
        let (mut earlier, mut last, mut sum) = (vec![1.0], vec![0.0, 1.0], Vec::new());
        for harmonic in expected.harmonics {
            let mut next: Vec<f64> = [0.0].iter().chain(&last).map(|term| 2.0 * term).collect();
            next.iter_mut().zip(&earlier).for_each(|(next, earlier)| *next -= earlier);
            sum.resize(next.len(), 0.0);
            sum.iter_mut().zip(&next).for_each(|(sum, term)| *sum += harmonic.re * term);
            earlier = std::mem::replace(&mut last, next);
        }
        let overtones = sum.into_iter().rev().map(T::of).collect();
        Ok(Self { stack, expected, maps, swing, model: Model::new(&expected.field)?, overtones })
    }

    fn run(
        &self,
        quick: Option<&Glance>,
        out: &mut [u8],
        runner: &mut Runner,
    ) -> Result<(), Error> {
        let (width, level, out) = (self.expected.field.x.len(), runner.level, Shared::new(out));
        let fails = quick.map(|test| glance::<T>(self.stack, test, runner)).transpose()?;
        let per_row = width.div_ceil(PIECE);
        let start = || {
            let [local, samples, extremes] = [4, GROUP, 3].map(|rows| Aligned::new(rows * PIECE));
            Workspace { line: Line::default(), local, samples, extremes }
        };
        let (count, cost) = (per_row * self.expected.field.y.len(), self.stack.frames.len());
        runner.for_each(count, 2 * PIECE * cost, start, |space, pieces| {
            for (row, left) in pieces.map(|piece| (piece / per_row, piece % per_row * PIECE)) {
                let first = row * width + left;
                // SAFETY: pieces are disjoint, and each is handed to one thread once.
                let flags = unsafe { out.part(first..first + PIECE.min(width - left)) };
                let mut spans = first / SPAN..(first + flags.len()).div_ceil(SPAN);
                if fails
                    .as_ref()
                    .is_some_and(|fails| !spans.any(|n| fails[n].load(Ordering::Relaxed)))
                {
                    flags.fill(VARIES);
                    continue;
                }
                self.model.along_row(row, &mut space.line);
                level.run(Piece { screen: self, space, first, left, flags });
            }
        })
    }
}

struct Piece<'a, T> {
    screen: &'a Screen<'a, T>,
    space: &'a mut Workspace<T>,
    /// The number and the column of the first pixel.
    first: usize,
    left: usize,
    flags: &'a mut [u8],
}

impl<T: Real> Vectorised for Piece<'_, T> {
    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) {
        let blocks =
            (0..self.flags.len().next_multiple_of(MAX_BLOCK)).step_by(UNROLL * Vector::<S, T>::LEN);
        let Workspace { local, extremes, .. } = &mut *self.space;
        read(self.screen.maps, self.first, self.flags.len(), local);
        for at in blocks.clone() {
            let phase = load::<S, T>(simd, &local[at..]);
            let turns = each!(k => phase[k] * T::of(std::f64::consts::TAU.recip()));
            let [cos, sin] = cos_sin::<S, T>(turns);
            store::<S, T>(cos, &mut local[at..]);
            store::<S, T>(sin, &mut local[3 * PIECE + at..]);
        }
        for (row, start) in extremes.chunks_mut(PIECE).zip([f64::INFINITY, -f64::INFINITY, 0.0]) {
            row.fill(T::of(start));
        }
        for (group, planes) in self.screen.stack.frames.chunks(GROUP).enumerate() {
            read(planes, self.first, self.flags.len(), &mut self.space.samples);
            for at in blocks.clone() {
                self.compare(simd, group * GROUP..group * GROUP + planes.len(), at);
            }
        }
        self.conclude();
    }
}

/// Converts `len` pixels of each plane into a row of `out`.
#[inline(always)]
fn read<'a, T: Real>(
    planes: impl IntoIterator<Item = &'a Plane<'a>>,
    first: usize,
    len: usize,
    out: &mut [T],
) {
    for (plane, row) in planes.into_iter().zip(out.chunks_mut(PIECE)) {
        stream(plane, first, &mut row[..len]);
    }
}

impl<T: Real> Piece<'_, T> {
    /// Updates the extremes of the block from pixel `at` on, with the samples of these frames.
    #[inline(always)]
    fn compare<S: Simd>(&mut self, simd: S, frames: std::ops::Range<usize>, at: usize) {
        let Screen { model, overtones, expected, .. } = self.screen;
        let Workspace { line, local, samples, extremes } = &mut *self.space;
        let [cos, b, a, sin] = each!(j => load::<S, T>(simd, &local[j * PIECE + at..]));
        let [mut least, mut greatest, mut worst] =
            each!(j in [0, 1, 2] => load::<S, T>(simd, &extremes[j * PIECE + at..]));
        let place = model.place(simd, line, self.left + at);
        for (number, row) in frames.zip(samples.as_chunks::<PIECE>().0) {
            let [re, im] = model.fundamental(line, number, &place);
            let mut wave = each!(k => re[k].mul_add(cos[k], im[k] * sin[k]));
            if !overtones.is_empty() {
                let amplitude = expected.field.frames[number].amplitude;
                let unit = each!(k => wave[k] * T::of(amplitude.recip()));
                let mut sum = [splat::<S, T>(simd, 0.0); UNROLL];
                for &term in overtones {
                    sum = each!(k => sum[k].mul_add(unit[k], term));
                }
                wave = each!(k => sum[k].mul_add(T::of(amplitude), wave[k]));
            }
            let ([flux, offset], own) = (model.levels[number], load::<S, T>(simd, &row[at..]));
            let misfit = each!(k => b[k].mul_add(wave[k], a[k].mul_add(flux, offset)) - own[k]);
            worst = each!(k => worst[k].max(misfit[k].abs()));
            least = each!(k => least[k].min(own[k]));
            greatest = each!(k => greatest[k].max(own[k]));
        }
        for (j, values) in [least, greatest, worst].into_iter().enumerate() {
            store::<S, T>(values, &mut extremes[j * PIECE + at..]);
        }
    }

    #[inline(always)]
    fn conclude(&mut self) {
        let Expected { noise, clipping, limit, .. } = *self.screen.expected;
        let len = self.flags.len();
        let [b, a] = [1, 2].map(|row| &self.space.local[row * PIECE..][..len]);
        let [least, greatest, worst] =
            [0, 1, 2].map(|row| &self.space.extremes[row * PIECE..][..len]);
        let ([of_light, of_offsets], [black, white]) =
            (self.screen.swing.map(T::of), clipping.map(T::of));
        let [per_limit, per_background, per_modulation] =
            [limit * noise.deviation, noise.background, noise.modulation]
                .map(|unit| T::of(unit.recip()));
        let [one, rounding, worth] = [1.0, ROUNDING, WORTH_REFITTING * noise.deviation].map(T::of);
        for (n, flag) in self.flags.iter_mut().enumerate() {
            let light = if a[n] < T::default() { T::default() - a[n] } else { a[n] };
            // The noise grows as in `Noise::at`, but no root need be taken.
            let (by_light, by_fringes) = (light * per_background, b[n] * per_modulation);
            let exceeds_noise = |size: T| {
                let ratio = size * per_limit;
                (ratio > one) & (ratio > by_fringes) & (ratio * ratio > by_light)
            };
            let span = greatest[n] - least[n];
            let varies = (b[n] > rounding * light)
                & ((span > of_light * light + of_offsets) | exceeds_noise(span));
            let is_clipped = ((least[n] <= black) | (greatest[n] >= white)) & (b[n] > worth);
            let is_suspect = is_clipped | exceeds_noise(worst[n]);
            *flag = (VARIES * u8::from(varies)) | (SUSPECT * u8::from(is_suspect));
        }
    }
}
