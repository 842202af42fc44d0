//! Fits a pixel again, without its clipped and its wild samples.
//!
//! A sample is wild if its studentised residual is over the limit. The worst is left out first,
//! unless leaving out another would explain the misfit about as well and give another phase.

use num_complex::Complex64;

use super::Expected;
use crate::{Error, Runner};

/// A row of the output starts with φ, b and a; the factor by which the variance of φ has grown; the
/// number of wild samples; and, before any of those was left out, the greatest studentised residual
/// and its frame. φ is NaN if too little is left. The fitted value of each sample follows.
pub const REFIT_FIGURES: usize = 7;

const MOST_STEPS: usize = 8;
/// In radians: a step that is too small to matter, and one beyond which no linearisation holds.
const SETTLED: f64 = 1e-4;
const MOST_TURN: f64 = 0.5;
/// Too little is left if the variance of the phase grows by more than this factor.
const MOST_INFLATION: f64 = 10.0;
/// Or if that of the modulation grows by more than this, since no linearisation then holds.
const MOST_INFLATION_OF_MODULATION: f64 = 30.0;
/// With less of its noise in its residual, a sample cannot be checked.
const LEAST_FREEDOM: f64 = 0.02;
/// In standard deviations: what tells two explanations apart, or two phases, or fringes from none.
const DISTINCT: f64 = 4.0;
/// Residuals whose squares are within this factor are a tie, which goes to the earlier frame.
const TIE: f64 = 1.05;
/// At most one sample in so many may be wild.
const SAMPLES_A_WILD_ONE: usize = 4;

type Triple = [f64; 3];

/// `values` has a row of samples for each of the numbered `pixels`, and each has its own limit.
pub fn refit(
    values: &[f64],
    (pixels, limits): (&[usize], &[f64]),
    expected: &Expected,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let (field, count) = (&expected.field, expected.field.frames.len());
    field.check(field.x.len() * field.y.len())?;
    Error::check_size("the samples", values.len(), pixels.len() * count)?;
    Error::check_size("the limits", limits.len(), pixels.len())?;
    Error::check_size("the output", out.len(), pixels.len() * (REFIT_FIGURES + count))?;
    if let Some(&index) = pixels.iter().find(|&&index| index >= field.x.len() * field.y.len()) {
        return Err(Error::Index { index, pixels: field.x.len() * field.y.len() });
    }
    let is_uniform = field.is_uniform();
    runner.for_chunks(
        (out, REFIT_FIGURES + count),
        64 * count,
        || Pixel {
            expected,
            samples: Vec::new(),
            background: 0.0,
            modulation: 0.0,
            turn: Complex64::ONE,
            inverse: [[0.0; 3]; 3],
        },
        #[inline(always)]
        |pixel, number, out| {
            if !is_uniform || pixel.samples.is_empty() {
                pixel.samples.clear();
                pixel.samples.extend(field.shifts_at(pixels[number]).map(Sample::at));
            }
            for (sample, &value) in pixel.samples.iter_mut().zip(&values[number * count..]) {
                sample.value = value;
                sample.is_kept = expected.clipping[0] < value && value < expected.clipping[1];
            }
            let (figures, fitted) = out.split_at_mut(REFIT_FIGURES);
            figures.copy_from_slice(&pixel.judge(limits[number]));
            fitted.iter_mut().zip(&pixel.samples).for_each(|(out, sample)| *out = sample.fitted);
        },
    )
}

struct Sample {
    /// `exp(iθ)`.
    shift: Complex64,
    value: f64,
    is_kept: bool,
    fitted: f64,
    /// The derivatives of that by a, by b, and by φ over b.
    slopes: Triple,
}

impl Sample {
    fn at(shift: f64) -> Self {
        let shift = Complex64::cis(shift);
        Self { shift, value: 0.0, is_kept: true, fitted: 0.0, slopes: [0.0; 3] }
    }
}

struct Pixel<'a> {
    expected: &'a Expected<'a>,
    samples: Vec<Sample>,
    background: f64,
    modulation: f64,
    /// `exp(iφ)`.
    turn: Complex64,
    /// Of the normal equations of the samples that are kept.
    inverse: [Triple; 3],
}

impl Pixel<'_> {
    #[inline(always)]
    fn judge(&mut self, limit: f64) -> [f64; REFIT_FIGURES] {
        let (mut wild, mut first) = (0, None);
        let looser = (limit / self.expected.limit).max(1.0);
        loop {
            self.fit();
            let Self { background, modulation, .. } = *self;
            let noise = self.expected.noise.at(background, modulation);
            let mut suspect = (0, [0.0; 2]);
            for (number, deletion) in self.deletions() {
                suspect =
                    if deletion[0] > TIE * suspect.1[0] { (number, deletion) } else { suspect };
            }
            let (worst, [gain, turn]) = suspect;
            let misfit = gain.sqrt() / noise;
            let [first_misfit, frame] = *first.get_or_insert([misfit, worst as f64]);
            // Once a sample is to blame, the others must prove that it alone is.
            let is_explained = misfit <= if wild == 0 { limit } else { DISTINCT * looser };
            let (variance, margin) = (self.inverse[2][2], (DISTINCT * noise).powi(2));
            let is_rival = |(_, [other_gain, other_turn]): (usize, [f64; 2])| {
                gain - other_gain < margin && (turn - other_turn).powi(2) > margin * variance
            };
            let may_blame = SAMPLES_A_WILD_ONE * wild < self.samples.len() - 1;
            if !is_explained && may_blame && !self.deletions().any(is_rival) {
                self.samples[worst].is_kept = false;
                wild += 1;
                continue;
            }
            let of_all = inverted(self.normal(|_| true));
            let inflation = variance / of_all[2][2];
            let is_enough = inflation < MOST_INFLATION
                && self.inverse[1][1] < MOST_INFLATION_OF_MODULATION * of_all[1][1];
            let has_fringes = modulation > if wild == 0 { 0.0 } else { (margin * variance).sqrt() };
            let is_sound = is_explained && is_enough && has_fringes;
            let phase = if is_sound { self.turn.arg() } else { f64::NAN };
            let wild = (wild + usize::from(!is_explained)) as f64;
            return [phase, modulation, background, inflation, wild, first_misfit, frame];
        }
    }

    /// Fits a sinusoid, and then takes Gauss–Newton steps for the harmonics.
    #[inline(always)]
    fn fit(&mut self) {
        (self.background, self.modulation, self.turn) = (0.0, 0.0, Complex64::ONE);
        self.evaluate(&[]);
        let [background, re, im] = self.step();
        (self.background, self.modulation) = (background, (re * re + im * im).sqrt());
        self.turn = Complex64::new(re, im) / self.modulation;
        for _ in 0..MOST_STEPS {
            self.evaluate(self.expected.harmonics);
            let [by_background, by_modulation, across] = self.step();
            // A fit that has failed is NaN, and stops too.
            let moves = across.abs().max(by_modulation.abs()) > SETTLED * self.modulation;
            if !moves {
                break;
            }
            let by_phase = (across / self.modulation).clamp(-MOST_TURN, MOST_TURN);
            self.turn *= Complex64::new(1.0, by_phase) / (1.0 + by_phase * by_phase).sqrt();
            self.background += by_background;
            self.modulation += by_modulation;
        }
    }

    #[inline(always)]
    fn evaluate(&mut self, harmonics: &[Complex64]) {
        let Self { background, modulation, turn, .. } = *self;
        for (sample, frame) in self.samples.iter_mut().zip(&self.expected.field.frames) {
            let first = turn * sample.shift;
            let (mut power, mut wave, mut slope) = (first, first.re, -first.im);
            for (harmonic, order) in harmonics.iter().zip(2..) {
                power *= first;
                let term = harmonic * power;
                (wave, slope) = (wave + term.re, slope - f64::from(order) * term.im);
            }
            sample.slopes = [frame.flux, frame.amplitude * wave, frame.amplitude * slope];
            sample.fitted = frame.offset + frame.flux * background + modulation * sample.slopes[1];
        }
    }

    /// Solves the normal equations for what the fitted values lack.
    #[inline(always)]
    fn step(&mut self) -> Triple {
        self.inverse = inverted(self.normal(|sample| sample.is_kept));
        let mut sums = [0.0; 3];
        for sample in self.samples.iter().filter(|sample| sample.is_kept) {
            for (sum, slope) in sums.iter_mut().zip(sample.slopes) {
                *sum += slope * (sample.value - sample.fitted);
            }
        }
        self.inverse.map(|row| dot(row, sums))
    }

    #[inline(always)]
    fn normal(&self, counts: impl Fn(&Sample) -> bool) -> [Triple; 3] {
        let mut sums = [0.0; 6];
        for sample in &self.samples {
            let [a, b, c] = if counts(sample) { sample.slopes } else { [0.0; 3] };
            let products = [a * a, a * b, a * c, b * b, b * c, c * c];
            sums = std::array::from_fn(|n| sums[n] + products[n]);
        }
        [[0, 1, 2], [1, 3, 4], [2, 4, 5]].map(|row| row.map(|n| sums[n]))
    }

    /// For each sample that can be checked: by how much leaving it out would lower the sum of
    /// squares, and change `b·φ`.
    #[inline(always)]
    fn deletions(&self) -> impl Iterator<Item = (usize, [f64; 2])> {
        self.samples.iter().enumerate().filter_map(|(number, sample)| {
            let influence = self.inverse.map(|row| dot(row, sample.slopes));
            let freedom = 1.0 - dot(influence, sample.slopes);
            let size = (sample.value - sample.fitted) / freedom;
            (sample.is_kept && freedom > LEAST_FREEDOM)
                .then_some((number, [size * size * freedom, size * influence[2]]))
        })
    }
}

#[inline(always)]
fn dot(a: Triple, b: Triple) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// Inverts a symmetric matrix by its cofactors. It is NaN if the matrix is singular to rounding.
#[inline(always)]
fn inverted(m: [Triple; 3]) -> [Triple; 3] {
    let cross = |a: Triple, b: Triple| {
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    };
    let cofactors = [cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])];
    let (determinant, trace) = (dot(m[0], cofactors[0]), m[0][0] + m[1][1] + m[2][2]);
    let is_regular = determinant > f64::from(f32::EPSILON) * trace.powi(3);
    let scale = if is_regular { determinant.recip() } else { f64::NAN };
    cofactors.map(|row| row.map(|term| term * scale))
}
