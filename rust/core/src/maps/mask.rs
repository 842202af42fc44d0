//! Telling fringes from noise and stray light.

use std::f32::consts::TAU;
use std::ops::Range;

use super::Grid;
use super::regions::{Corners, Regions};
use super::window::{BLOCK_ROWS, PITCH, Window, buffers, filter, greater, lesser, median};
use crate::runtime::memory::zeroed;
use crate::{Error, Plane, Runner};

// Shares of the modulation of the bright fringes that are enough: by themselves, when enclosed by
// bright fringes, and when the fringes are clean.
const BRIGHT_LEVEL: f32 = 0.5;
const ENCLOSED_LEVEL: f32 = 0.2;
const DIM_LEVEL: f32 = 0.02;
/// Pixels a side over which cleanness is judged.
const PATCH: usize = 7;
const PATCH_AREA: f32 = (PATCH * PATCH) as f32;
/// How alike the phase gradients of clean fringes are, from 0 to 1.
const COHERENCE: f32 = 0.98;
/// How far their modulation strays from its local mean.
const ROUGHNESS: f32 = 0.07;
/// A region with a smaller share of the area of the largest is a speck.
const SPECK: f64 = 0.02;
/// Clean fringes with this share of the area of the bright ones count without touching them.
const LARGE: f64 = 0.25;

// What is known of a pixel.
const BRIGHT: u8 = 1;
const ENOUGH_IF_ENCLOSED: u8 = 2;
const ENOUGH_IF_CLEAN: u8 = 4;
const CLEAN: u8 = 8;
const KEPT: u8 = 16;

/// Sets `out` to 1 where there are fringes, and else to 0. `level` is the modulation of bright ones.
pub fn fringe_mask(
    [phase, modulation]: [&Plane; 2],
    grid: Grid,
    level: f64,
    out: &mut [u8],
    runner: &mut Runner,
) -> Result<(), Error> {
    grid.check([phase.pixels(), modulation.pixels(), out.len()])?;
    let fringes = Fringes { phase, modulation, level };
    let (band, mut flags) = (BLOCK_ROWS * grid.columns, zeroed(grid.pixels())?);
    runner.for_chunks(
        (&mut flags, band),
        32 * band,
        buffers,
        #[inline(always)]
        |buffers, band, flags| {
            for window in Window::across(grid, band) {
                fringes.judge(&window, buffers, flags);
            }
        },
    )?;

    let bright_area = drop_specks(grid, &mut flags, BRIGHT)?;
    let dark = Regions::find(grid, &flags, Corners::Separate, |flag| flag & BRIGHT == 0)?;
    for hole in dark.at_border(false)? {
        for flag in flags[hole].iter_mut().filter(|flag| **flag & ENOUGH_IF_ENCLOSED != 0) {
            *flag |= KEPT;
        }
    }
    drop(dark);
    drop_stray_light(grid, &mut flags, bright_area)?;

    runner.for_chunks(
        (&mut *out, band),
        8 * band,
        buffers,
        #[inline(always)]
        |buffers, number, out| {
            for (out, flag) in out.iter_mut().zip(&flags[number * band..]) {
                *out =
                    u8::from((flag & (BRIGHT | KEPT | CLEAN) != 0) & (flag & ENOUGH_IF_CLEAN != 0));
            }
            for window in Window::across(grid, number) {
                fringes.reach_edges(&window, buffers, (&flags, number * band), out);
            }
        },
    )?;
    drop_specks(grid, out, 1).map(drop)
}

struct Fringes<'a> {
    phase: &'a Plane<'a>,
    modulation: &'a Plane<'a>,
    level: f64,
}

impl Fringes<'_> {
    /// The phase, and the modulation in units of the level. Both are zero at invalid pixels.
    #[inline(always)]
    fn load(&self, window: &Window, phase: &mut [f32], strength: &mut [f32]) {
        let (mut line, scale) = ([0.0f64; PITCH], self.level.recip());
        window.load(phase, |first, out| self.phase.gather(first, out));
        window.load(
            strength,
            #[inline(always)]
            |first, out| {
                self.modulation.gather(first, &mut line[..out.len()]);
                out.iter_mut().zip(&line).for_each(|(out, value)| *out = (value * scale) as f32);
            },
        );
        for (phase, strength) in phase.iter_mut().zip(strength) {
            let valid = phase.is_finite() & strength.is_finite() & (*strength > 0.0);
            (*phase, *strength) = if valid { (*phase, *strength) } else { (0.0, 0.0) };
        }
    }

    /// Sets the flags that depend only on a pixel's surroundings.
    #[inline(always)]
    fn judge(&self, window: &Window, buffers: &mut [Vec<f32>; 5], flags: &mut [u8]) {
        let [phase, strength, a, b, spare] = buffers.each_mut().map(|all| &mut all[..window.len()]);
        self.load(window, phase, strength);

        // A rank filter keeps edges where they are.
        median(strength, a);
        for (pixels, places) in window.rows() {
            let pairs = strength[places.clone()].iter().zip(&a[places]);
            for (flag, (&own, &local)) in flags[pixels].iter_mut().zip(pairs) {
                *flag = CLEAN
                    | (BRIGHT * u8::from(greater(own, local) > BRIGHT_LEVEL))
                    | (ENOUGH_IF_ENCLOSED * u8::from(local > ENCLOSED_LEVEL))
                    | (ENOUGH_IF_CLEAN * u8::from(own > DIM_LEVEL));
            }
        }

        local_mean(strength, a, spare);
        b.iter_mut().zip(strength.iter().zip(&*a)).for_each(|(b, (own, a))| *b = (own - a).abs());
        filter::<PATCH>(b, spare, |a, b| a + b);
        require(window, flags, [a, b], |usual, stray| stray < ROUGHNESS * PATCH_AREA * usual);

        // Gradients, not the phase itself, so that fine fringes count too.
        for step in [1, PITCH] {
            let pairs = phase.iter().zip(&phase[step..]);
            for ((cos, sin), (from, to)) in a.iter_mut().zip(b.iter_mut()).zip(pairs) {
                let turns = (to - from) * TAU.recip();
                (*cos, *sin) = (cosine(turns), cosine(turns - 0.25));
            }
            filter::<PATCH>(a, spare, |a, b| a + b);
            filter::<PATCH>(b, spare, |a, b| a + b);
            let least = (COHERENCE * PATCH_AREA).powi(2);
            require(window, flags, [a, b], |cos, sin| cos * cos + sin * sin > least);
        }
    }

    /// Patches stop short of any edge, so this takes in the like pixels that they reached.
    #[inline(always)]
    fn reach_edges(
        &self,
        window: &Window,
        buffers: &mut [Vec<f32>; 4],
        (flags, band_start): (&[u8], usize),
        kept: &mut [u8],
    ) {
        let open = |(kept, flag): (&u8, &u8)| (*kept == 0) & (flag & ENOUGH_IF_CLEAN != 0);
        let mut any_open = false;
        for (pixels, _) in window.rows() {
            let pairs = kept[pixels.clone()].iter().zip(&flags[band_start..][pixels]);
            any_open |= pairs.fold(false, |found, pair| found | open(pair));
        }
        if !any_open {
            return;
        }
        let [floor, strength, usual, spare] =
            buffers.each_mut().map(|all| &mut all[..window.len()]);
        window.load(
            floor,
            #[inline(always)]
            |first, out| {
                for (out, flag) in out.iter_mut().zip(&flags[first..]) {
                    *out = if flag & CLEAN != 0 { 0.0 } else { f32::INFINITY };
                }
            },
        );
        if !floor.iter().fold(false, |found, &value| found | (value == 0.0)) {
            return;
        }
        self.load(window, usual, strength);
        local_mean(strength, usual, spare);
        floor.iter_mut().zip(&*usual).for_each(|(floor, usual)| *floor += usual);
        filter::<{ 2 * PATCH - 1 }>(floor, spare, lesser);
        for (pixels, places) in window.rows() {
            let pairs = strength[places.clone()].iter().zip(&floor[places]);
            for (kept, (&own, &nearby)) in kept[pixels].iter_mut().zip(pairs) {
                *kept |= u8::from(own > greater(nearby / 2.0, DIM_LEVEL));
            }
        }
    }
}

#[inline(always)]
fn local_mean(values: &[f32], out: &mut [f32], spare: &mut [f32]) {
    out.iter_mut().zip(values).for_each(|(out, value)| *out = value * PATCH_AREA.recip());
    filter::<PATCH>(out, spare, |a, b| a + b);
}

/// A pixel stays clean only if its two values pass `test`.
#[inline(always)]
fn require(
    window: &Window,
    flags: &mut [u8],
    [a, b]: [&[f32]; 2],
    test: impl Fn(f32, f32) -> bool,
) {
    for (pixels, places) in window.rows() {
        let pairs = a[places.clone()].iter().zip(&b[places]);
        for (flag, (&a, &b)) in flags[pixels].iter_mut().zip(pairs) {
            *flag &= if test(a, b) { u8::MAX } else { !CLEAN };
        }
    }
}

/// `cos(2π·turns)`, within 1e-4.
#[inline(always)]
fn cosine(turns: f32) -> f32 {
    const WHOLE: f32 = (3 << 22) as f32;
    let x = 0.25 - (turns - ((turns + WHOLE) - WHOLE)).abs();
    x * (6.281_28 + x * x * (-41.095_3 + x * x * 73.585_5))
}

/// Clears `flag` in specks, and returns the area that is left.
fn drop_specks(grid: Grid, flags: &mut [u8], flag: u8) -> Result<usize, Error> {
    let regions = Regions::find(grid, flags, Corners::Separate, |flags| flags & flag != 0)?;
    let areas = regions.totals(|pixels| pixels.len())?;
    let least = SPECK * f64::from(areas.iter().copied().max().unwrap_or(0));
    let mut left = 0;
    for (label, pixels) in regions.iter() {
        if f64::from(areas[label]) > least {
            left += pixels.len();
        } else {
            flags[pixels].iter_mut().for_each(|flags| *flags &= !flag);
        }
    }
    Ok(left)
}

/// Clean regions count if they fade from bright fringes, or are large.
fn drop_stray_light(grid: Grid, flags: &mut [u8], bright_area: usize) -> Result<(), Error> {
    let regions = Regions::find(grid, flags, Corners::Separate, |flag| flag & CLEAN != 0)?;
    let touches = |pixels: Range<usize>| flags[pixels].iter().any(|flag| flag & BRIGHT != 0);
    let contacts = regions.totals(|pixels| touches(pixels).into())?;
    let areas = regions.totals(|pixels| pixels.len())?;
    for (label, pixels) in regions.iter() {
        if contacts[label] == 0 && f64::from(areas[label]) <= LARGE * bright_area as f64 {
            flags[pixels].iter_mut().for_each(|flag| *flag &= !CLEAN);
        }
    }
    Ok(())
}
