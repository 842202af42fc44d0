//! The misfit of each pixel to a sinusoid, and the phase noise that follows from it.

use fearless_simd::Simd;

use crate::runtime::level::Vectorised;
use crate::runtime::pool::Shared;
use crate::samples::real::Real;
use crate::{Error, Limits, Runner, Stack};

const TILE: usize = 256;

/// An algorithm, and the model that its frames should follow.
pub struct Fit<'a> {
    /// For each frame: the real and imaginary weight, then its entries in three orthonormal vectors
    /// that span the model.
    pub rows: &'a [[f64; 5]],
    /// The noise of a sample; each pixel's own residual if `None`.
    pub noise: Option<f64>,
}

/// Writes each pixel's phase deviation and residual.
///
/// The residual is a second pass in `f64`: the shortcut `ΣI² − Σfit²` cancels at low visibility.
pub fn uncertainty<O: Real>(
    stack: &Stack,
    fit: &Fit,
    limits: &Limits,
    [phase_std, residual]: [&mut [O]; 2],
    runner: &mut Runner,
) -> Result<(), Error> {
    Error::check_size("the list of weights", fit.rows.len(), stack.frames.len())?;
    Error::check_size("an output", phase_std.len(), stack.pixels)?;
    Error::check_size("an output", residual.len(), stack.pixels)?;
    limits.check(stack.pixels)?;
    let moment = |a: usize, b: usize| fit.rows.iter().map(|row| row[a] * row[b]).sum();
    let moments = [moment(0, 0), moment(0, 1), moment(1, 1)];
    let freedom = fit.rows.len().saturating_sub(3);
    let (maps, level) = ([Shared::new(phase_std), Shared::new(residual)], runner.level);
    runner.for_each(
        stack.pixels.div_ceil(TILE),
        8 * TILE * fit.rows.len(),
        || (),
        |(), tiles| {
            for first in tiles.map(|tile| tile * TILE) {
                let pixels = first..stack.pixels.min(first + TILE);
                // SAFETY: tiles are disjoint, and each is handed to one thread once.
                let out = maps.each_ref().map(|map| unsafe { map.part(pixels.clone()) });
                level.run(Tile { stack, fit, limits, moments, freedom, first, out });
            }
        },
    )
}

struct Tile<'a, O> {
    stack: &'a Stack<'a>,
    fit: &'a Fit<'a>,
    limits: &'a Limits<'a>,
    /// `Σ re²`, `Σ re·im` and `Σ im²` of the weights: the covariance of `z` under unit noise.
    moments: [f64; 3],
    freedom: usize,
    first: usize,
    out: [&'a mut [O]; 2],
}

impl<O: Real> Vectorised for Tile<'_, O> {
    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        let len = self.out[0].len();
        let frames = self.stack.frames.iter().zip(self.fit.rows);
        let mut samples = [0.0; TILE];
        let mut sums = [[0.0; TILE]; 5];
        let mut peaks = [f64::NEG_INFINITY; TILE];
        for (frame, row) in frames.clone() {
            frame.gather(self.first, &mut samples[..len]);
            for (sums, weight) in sums.iter_mut().zip(row) {
                sums.iter_mut().zip(&samples).for_each(|(sum, sample)| *sum += weight * sample);
            }
            peaks.iter_mut().zip(&samples).for_each(|(peak, &sample)| *peak = peak.max(sample));
        }
        let mut squares = [0.0; TILE];
        for (frame, row) in frames {
            frame.gather(self.first, &mut samples[..len]);
            for i in 0..TILE {
                let misfit =
                    samples[i] - (row[2] * sums[2][i] + row[3] * sums[3][i] + row[4] * sums[4][i]);
                squares[i] += misfit * misfit;
            }
        }
        let mut keep = [1; TILE];
        if let Some(plane) = &self.limits.keep {
            plane.gather_bytes(self.first, &mut keep[..len]);
        }
        let saturation = self.limits.saturation.unwrap_or(f64::INFINITY);
        let min_modulation = self.limits.min_modulation.unwrap_or(0.0);
        let [re_re, re_im, im_im] = self.moments;
        for i in 0..len {
            let (re, im) = (sums[0][i], sums[1][i]);
            let modulation = re.hypot(im);
            let residual = match self.freedom {
                0 => f64::NAN,
                freedom => (squares[i] / freedom as f64).sqrt(),
            };
            // Only the noise at right angles to z turns it.
            let (cos, sin) = (re / modulation, im / modulation);
            let across = (sin * sin * re_re - 2.0 * sin * cos * re_im + cos * cos * im_im).sqrt();
            let noise = self.fit.noise.unwrap_or(residual);
            let deviation =
                if modulation > 0.0 { noise * across / modulation } else { f64::INFINITY };
            let valid = keep[i] != 0
                && modulation.is_finite()
                && modulation >= min_modulation
                && peaks[i] < saturation;
            self.out[0][i] = O::of(if valid { deviation } else { f64::NAN });
            self.out[1][i] = O::of(if valid { residual } else { f64::NAN });
        }
    }
}
