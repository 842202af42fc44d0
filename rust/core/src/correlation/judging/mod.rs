//! Judges each pixel by its own samples, against the fit of its scan.
//!
//! A sample should be `offset + flux·a + amplitude·b·f(φ + θ)`, with the frames and shifts of a
//! [`Field`] and `f(u) = cos u + Σ Re(h_k·exp(iku))`. `screen` compares every sample with that, at
//! the maps that were demodulated. `refit` takes the few pixels that fail, and leaves out the
//! samples that are to blame.

mod glance;
mod refit;
mod screen;

use num_complex::Complex64;

pub use glance::Glance;
pub use refit::{REFIT_FIGURES, refit};
pub use screen::screen;

use super::Field;

/// Constant frames leave a modulation of rounding errors, below this share of the background.
const ROUNDING: f64 = 1e-5;

/// What the samples of a scan should be, and how far they may miss that.
pub struct Expected<'a> {
    pub field: Field<'a>,
    /// `h_k`, from the second order up.
    pub harmonics: &'a [Complex64],
    pub noise: Noise,
    /// The black and the white level. A sample that reaches one is clipped.
    pub clipping: [f64; 2],
    /// In standard deviations. A sample that misses by more is wild, unless its pixel has its own.
    pub limit: f64,
}

/// The standard deviation of a sample, in a pixel of the usual background and modulation.
///
/// It is taken to be no less in a darker pixel. In a brighter one it grows as shot noise does, or
/// with the fringes as vibration does, whichever is more.
#[derive(Clone, Copy)]
pub struct Noise {
    pub deviation: f64,
    pub background: f64,
    pub modulation: f64,
}

impl Noise {
    fn at(&self, background: f64, modulation: f64) -> f64 {
        let growth = (background / self.background).abs().sqrt().max(modulation / self.modulation);
        self.deviation * growth.max(1.0)
    }
}
