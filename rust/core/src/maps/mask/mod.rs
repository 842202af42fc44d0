//! The two passes over the pixels that telling fringes from noise and stray light takes.
//!
//! The first describes each square tile as a plane wave. From those, the caller decides which tiles
//! belong to the part, and how strong its fringes are there. The second judges each pixel by that.
//! Before both, a sample of the pixels gives the unit of modulation and the size of the tiles.

mod pixels;
mod sample;
mod tiles;

pub use pixels::{Thresholds, keep_pixels};
pub use sample::sample_modulation;
pub use tiles::{TILE_FIGURES, describe_tiles};

use super::{Grid, stream};
use crate::{Plane, Real};

/// An image of fringes, and its division into tiles.
#[derive(Clone, Copy)]
pub struct Tiling<'a> {
    pub phase: &'a Plane<'a>,
    pub modulation: &'a Plane<'a>,
    pub grid: Grid,
    /// The unit of modulation, so that single precision can hold it.
    pub level: f64,
    /// Pixels along a tile. The last in a row or column may have fewer.
    pub side: usize,
}

/// Pixels that are converted at a time.
const PIECE: usize = 512;

impl Tiling<'_> {
    /// Rows and columns of tiles.
    pub fn tiles(&self) -> [usize; 2] {
        [self.grid.rows, self.grid.columns].map(|pixels| pixels.div_ceil(self.side))
    }

    /// The phase and the modulation along a row. Both are zero at invalid pixels.
    #[inline(always)]
    fn load(&self, row: usize, phase: &mut [f32], strength: &mut [f32]) {
        let (first, scale) = (row * self.grid.columns, self.level.recip());
        if self.modulation.fits_f32() && (scale as f32).is_normal() {
            self.load_as(first, scale as f32, phase, strength);
        } else {
            self.load_as(first, scale, phase, strength);
        }
    }

    #[inline(always)]
    fn load_as<T: Real>(&self, first: usize, scale: T, phase: &mut [f32], strength: &mut [f32]) {
        let mut line = [T::default(); PIECE];
        let pieces = phase.chunks_mut(PIECE).zip(strength.chunks_mut(PIECE));
        for ((phase, strength), first) in pieces.zip((first..).step_by(PIECE)) {
            stream(self.phase, first, phase);
            stream(self.modulation, first, &mut line[..strength.len()]);
            for ((phase, strength), value) in phase.iter_mut().zip(strength).zip(&line) {
                let scaled = (*value * scale).to_f32();
                let valid = phase.is_finite() & scaled.is_finite() & (scaled > 0.0);
                (*phase, *strength) = if valid { (*phase, scaled) } else { (0.0, 0.0) };
            }
        }
    }
}

// One instruction each, unlike `f32::min` and `f32::max`, which look for NaN.
#[inline(always)]
fn lesser<T: PartialOrd>(a: T, b: T) -> T {
    if a < b { a } else { b }
}

#[inline(always)]
fn greater<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

#[inline(always)]
fn median<T: PartialOrd + Copy>([a, b, c]: [[T; 3]; 3]) -> T {
    #[inline(always)]
    fn sorted<T: PartialOrd + Copy>([a, b, c]: [T; 3]) -> [T; 3] {
        let (low, high) = (lesser(a, b), greater(a, b));
        [lesser(low, c), greater(low, lesser(high, c)), greater(high, c)]
    }
    let (a, b, c) = (sorted(a), sorted(b), sorted(c));
    let middle = sorted([a[1], b[1], c[1]])[1];
    sorted([sorted([a[0], b[0], c[0]])[2], middle, sorted([a[2], b[2], c[2]])[0]])[1]
}
