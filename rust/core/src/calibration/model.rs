//! `I_n = d_n + g_n·(a + c_n·b·f(φ + θ_n + δ_n))`, with `f(u) = cos u + Σ Re(h_k·exp(iku))`.

use std::f64::consts::TAU;

use fearless_simd::prelude::*;
use num_complex::Complex64;

use super::blocks::{Block, POINTS, Row, Table, ZEROS};
use crate::Error;
use crate::correlation::{UNROLL, cos_sin, load, store};
use crate::samples::real::Vector;

/// From the second order up.
pub(super) const HARMONICS: usize = 5;

/// The parameters of one frame. Loops take a copy, since those that read it in place stay scalar.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    shift: f64,
    pub flux: f64,
    /// `g·c`.
    pub amplitude: f64,
    pub offset: f64,
    /// At this frame's contrast.
    harmonics: [Complex64; HARMONICS],
}

/// The fringes at one angle u.
pub(super) struct Wave {
    /// `exp(iku)` for each harmonic.
    pub overtones: [Complex64; HARMONICS],
    /// `g·c·f(u)`, and its derivative.
    pub value: f64,
    pub slope: f64,
}

impl Frame {
    #[inline(always)]
    pub(super) fn wave(&self, cos: f64, sin: f64) -> Wave {
        let first = Complex64::new(cos, sin);
        let (mut overtones, mut power) = ([first; HARMONICS], first);
        let (mut value, mut slope) = (cos, -sin);
        for (k, overtone) in overtones.iter_mut().enumerate() {
            power *= first;
            *overtone = power;
            let term = self.harmonics[k] * power;
            value += term.re;
            slope -= (k + 2) as f64 * term.im;
        }
        Wave { overtones, value: self.amplitude * value, slope: self.amplitude * slope }
    }
}

/// Pixels or weighted sums of pixels, and the parameters that they share.
pub struct Points<'a> {
    pub(super) frames: Vec<Frame>,
    /// `∂h_k/∂log c`.
    pub(super) coupling: [f64; HARMONICS],
    /// How many times each point holds the offset.
    pub(super) weight: Table<'a>,
    /// δ.
    variation: Option<Table<'a>>,
}

impl<'a> Points<'a> {
    /// The rows of `harmonics` are `Re h`, `Im h` and the coupling. Those of `per_frame` are θ,
    /// `log g`, `log c` and d.
    pub fn new(
        [harmonics, per_frame, weight]: [Table<'a>; 3],
        variation: Option<Table<'a>>,
    ) -> Result<Self, Error> {
        harmonics.check("the harmonics", [3, HARMONICS])?;
        Error::check_size("a frame's parameters", per_frame.rows, 4)?;
        Error::check_size("a point's weight", weight.rows, 1)?;
        if let Some(variation) = variation {
            variation.check("the variation", [per_frame.columns, weight.columns])?;
        }
        let [real, imaginary, coupling] = [0, 1, 2].map(|row| harmonics.row(row));
        let frame = |n: usize| {
            let [shift, log_flux, log_contrast, offset] = [0, 1, 2, 3].map(|k| per_frame.row(k)[n]);
            let harmonics = std::array::from_fn(|k| {
                Complex64::new(real[k] + coupling[k] * log_contrast, imaginary[k])
            });
            let (flux, amplitude) = (log_flux.exp(), (log_flux + log_contrast).exp());
            Frame { shift, flux, amplitude, offset, harmonics }
        };
        let frames = (0..per_frame.columns).map(frame).collect();
        Ok(Self { frames, coupling: std::array::from_fn(|k| coupling[k]), weight, variation })
    }

    /// The frames and the points.
    pub fn shape(&self) -> [usize; 2] {
        [self.frames.len(), self.weight.columns]
    }

    /// The cosine and sine of `φ + θ_n + δ_n`.
    #[inline(always)]
    pub(super) fn phasors<S: Simd>(
        &self,
        simd: S,
        n: usize,
        block: &Block,
        phase: &Row,
    ) -> [Row; 2] {
        let (mut cos, mut sin, mut turns) = (ZEROS, ZEROS, ZEROS);
        if let Some(variation) = self.variation {
            variation.read(n, block, &mut turns);
        }
        for p in 0..POINTS {
            turns[p] = (turns[p] + phase[p] + self.frames[n].shift) * TAU.recip();
        }
        for first in (0..POINTS).step_by(UNROLL * Vector::<S, f64>::LEN) {
            let parts = cos_sin::<S, f64>(load::<S, f64>(simd, &turns.0[first..]));
            store::<S, f64>(parts[0], &mut cos.0[first..]);
            store::<S, f64>(parts[1], &mut sin.0[first..]);
        }
        [cos, sin]
    }
}
