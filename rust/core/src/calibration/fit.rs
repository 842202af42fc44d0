//! Each point's least-squares a, b and φ: a sinusoid's fit, then Gauss–Newton steps.

use fearless_simd::Simd;

use super::blocks::{Block, Job, Output, POINTS, Row, Table, ZEROS, run};
use super::model::Points;
use crate::{Error, Runner};

/// In radians. A linearisation holds no further.
const MAX_PHASE_STEP: f64 = 0.5;

/// A row for each of a point's three unknowns.
type Three = [Row; 3];

/// The rows that [`fit_points`] writes: a, b and φ; R⁻¹; the residual; and each column of Q.
///
/// Q·R is the matrix of the derivatives by a, b and φ, and the residual is at right angles to it.
pub fn fitted_rows(frames: usize) -> usize {
    3 + 9 + 4 * frames
}

pub fn fit_points(
    points: &Points,
    values: Table,
    steps: usize,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    values.check("the values", points.shape())?;
    let out = Output::new(out, [fitted_rows(values.rows), values.columns])?;
    run(&Fit { points, values, steps, out }, values.columns, &mut [], runner)
}

struct Fit<'a> {
    points: &'a Points<'a>,
    values: Table<'a>,
    steps: usize,
    out: Output<'a>,
}

impl Job for Fit<'_> {
    fn scratch(&self) -> usize {
        5 * self.values.rows
    }

    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, block: &Block, scratch: &mut [Row], _: &mut [f64]) {
        let (frames, weight) = (&self.points.frames, self.points.weight.get(0, block));
        let (levelled, rest) = scratch.split_at_mut(frames.len());
        let (misfit, tangents) = rest.split_at_mut(frames.len());
        let tangents = tangents.as_chunks_mut::<3>().0;

        for (n, &frame) in frames.iter().enumerate() {
            self.values.read(n, block, &mut levelled[n]);
            levelled[n].add_scaled(-frame.offset, &weight);
            let [cos, sin] = self.points.phasors(simd, n, block, &ZEROS);
            let [by_background, by_cosine, by_sine] = &mut tangents[n];
            for p in 0..POINTS {
                by_background[p] = frame.flux;
                (by_cosine[p], by_sine[p]) = (frame.amplitude * cos[p], -frame.amplitude * sin[p]);
            }
        }
        let mut local = solved(&orthonormalise(tangents), along(tangents, levelled));
        let [_, modulation, phase] = &mut local;
        for p in 0..POINTS {
            let (cosine, sine) = (modulation[p], phase[p]);
            (modulation[p], phase[p]) =
                ((cosine * cosine + sine * sine).sqrt(), sine.atan2(cosine));
        }

        for step in 0.. {
            let [background, modulation, phase] = &mut local;
            for (n, &frame) in frames.iter().enumerate() {
                let [cos, sin] = self.points.phasors(simd, n, block, phase);
                // Rows of their own, or the compiler fears an overlap and makes no vectors.
                let (mut by_modulation, mut by_phase) = (ZEROS, ZEROS);
                for p in 0..POINTS {
                    let wave = frame.wave(cos[p], sin[p]);
                    (by_modulation[p], by_phase[p]) = (wave.value, modulation[p] * wave.slope);
                }
                misfit[n] = levelled[n];
                misfit[n].add_scaled(-frame.flux, background);
                misfit[n].add_product(-1.0, modulation, &by_modulation);
                tangents[n] = [Row([frame.flux; POINTS]), by_modulation, by_phase];
            }
            let triangle = orthonormalise(tangents);
            let absorbed = along(tangents, misfit);
            if step == self.steps {
                for (misfit, tangents) in misfit.iter_mut().zip(&*tangents) {
                    for (amount, tangent) in absorbed.iter().zip(tangents) {
                        misfit.add_product(-1.0, amount, tangent);
                    }
                }
                return self.write(block, &local, &triangle, misfit, tangents);
            }
            let change = solved(&triangle, absorbed);
            for p in 0..POINTS {
                background[p] += change[0][p];
                modulation[p] += change[1][p];
                phase[p] += change[2][p].clamp(-MAX_PHASE_STEP, MAX_PHASE_STEP);
            }
        }
    }
}

impl Fit<'_> {
    #[inline(always)]
    fn write(&self, block: &Block, local: &Three, r: &[Three; 3], residual: &[Row], q: &[Three]) {
        for k in 0..3 {
            self.out.write(k, block, &local[k]);
            let mut unit = [ZEROS; 3];
            unit[k] = Row([1.0; POINTS]);
            for (j, inverse) in solved(r, unit).iter().enumerate() {
                self.out.write(3 + 3 * j + k, block, inverse);
            }
        }
        for (n, (residual, [first, second, third])) in residual.iter().zip(q).enumerate() {
            for (k, row) in [residual, first, second, third].into_iter().enumerate() {
                self.out.write(fitted_rows(0) + k * q.len() + n, block, row);
            }
        }
    }
}

/// Gram–Schmidt at every point, in place. It gives R, whose diagonal holds the reciprocals.
#[inline(always)]
fn orthonormalise(vectors: &mut [Three]) -> [Three; 3] {
    let mut triangle = [[ZEROS; 3]; 3];
    for k in 0..3 {
        for (j, row) in triangle.iter_mut().enumerate().take(k + 1) {
            let mut product = ZEROS;
            for frame in &*vectors {
                product.add_product(1.0, &frame[j], &frame[k]);
            }
            if j == k {
                // A point without fringes has no derivative by its phase.
                for p in 0..POINTS {
                    product[p] = (product[p] + f64::MIN_POSITIVE).sqrt().recip();
                }
            }
            for frame in &mut *vectors {
                let (earlier, [own, ..]) = frame.split_at_mut(k) else { unreachable!() };
                match earlier.get(j) {
                    Some(unit) => own.add_product(-1.0, &product, unit),
                    None => own.multiply(&product),
                }
            }
            row[k] = product;
        }
    }
    triangle
}

/// `Qᵀ·values`.
#[inline(always)]
fn along(units: &[Three], values: &[Row]) -> Three {
    let mut sums = [ZEROS; 3];
    for (units, value) in units.iter().zip(values) {
        for (sum, unit) in sums.iter_mut().zip(units) {
            sum.add_product(1.0, unit, value);
        }
    }
    sums
}

/// `R⁻¹·values`, by back substitution.
#[inline(always)]
fn solved(r: &[Three; 3], [mut x, mut y, mut z]: Three) -> Three {
    for p in 0..POINTS {
        z[p] *= r[2][2][p];
        y[p] = (y[p] - r[1][2][p] * z[p]) * r[1][1][p];
        x[p] = (x[p] - r[0][1][p] * y[p] - r[0][2][p] * z[p]) * r[0][0][p];
    }
    [x, y, z]
}
