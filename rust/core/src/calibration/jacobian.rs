//! The model's derivatives by what the points share, and the normal equations that follow.
//!
//! A sample has a few kinds of slope. Each unknown takes one kind, times a share for each frame.
//! So J is never stored, and the zeros in it cost nothing.

use fearless_simd::Simd;

use super::blocks::{Block, Job, Output, POINTS, Row, Table, ZEROS, run};
use super::model::{HARMONICS, Points};
use super::products::{add_products, combination, mirror};
use crate::runtime::memory::zeroed;
use crate::{Error, Runner};

/// The slopes by each `Re h` and `Im h` come before those by θ, `log g`, `log c` and d.
const BY_HARMONIC: usize = 2 * HARMONICS;
/// After those comes the slope by θ times each row of the basis.
const BY_PARAMETER: usize = BY_HARMONIC + 4;

/// The model at these a, b and φ.
pub struct Slopes<'a> {
    points: Points<'a>,
    local: Table<'a>,
    /// The shapes that δ may take.
    basis: Table<'a>,
}

impl<'a> Slopes<'a> {
    pub fn new(points: Points<'a>, local: Table<'a>, basis: Table<'a>) -> Result<Self, Error> {
        local.check("the table of a, b and φ", [3, points.shape()[1]])?;
        Error::check_size("a row of the basis", basis.columns, local.columns)?;
        Ok(Self { points, local, basis })
    }

    pub fn shape(&self) -> [usize; 2] {
        self.points.shape()
    }

    pub fn kinds(&self) -> usize {
        BY_PARAMETER + self.basis.rows
    }

    /// Every kind, in one frame.
    #[inline(always)]
    fn of_frame<S: Simd>(&self, simd: S, n: usize, block: &Block, out: &mut [Row]) {
        let (frame, coupling) = (self.points.frames[n], self.points.coupling);
        let (background, modulation) = (self.local.get(0, block), self.local.get(1, block));
        let [cos, sin] = self.points.phasors(simd, n, block, &self.local.get(2, block));
        let (own, by_field) = out.split_first_chunk_mut::<BY_PARAMETER>().expect("every kind");
        let [by_harmonic @ .., by_shift, by_flux, by_contrast, by_offset] = own;
        for p in 0..POINTS {
            let (wave, strength) = (frame.wave(cos[p], sin[p]), modulation[p] * frame.amplitude);
            let mut coupled = 0.0;
            for (k, overtone) in wave.overtones.iter().enumerate() {
                by_harmonic[k][p] = strength * overtone.re;
                by_harmonic[HARMONICS + k][p] = -strength * overtone.im;
                coupled += coupling[k] * overtone.re;
            }
            by_shift[p] = modulation[p] * wave.slope;
            by_flux[p] = frame.flux * background[p] + modulation[p] * wave.value;
            by_contrast[p] = modulation[p] * wave.value + strength * coupled;
        }
        self.points.weight.read(0, block, by_offset);
        for by_shape in self.basis.read_all(block, by_field) {
            by_shape.multiply(by_shift);
        }
    }

    /// For each sample, the sum of its slopes times its frame's row of `amounts`.
    pub fn combine(
        &self,
        amounts: Table,
        out: &mut [f64],
        runner: &mut Runner,
    ) -> Result<(), Error> {
        amounts.check("the amounts", [self.shape()[0], self.kinds()])?;
        let out = Output::new(out, self.shape())?;
        run(&Change { slopes: self, amounts, out }, self.shape()[1], &mut [], runner)
    }

    /// For each frame, the weighted inner products of its slopes from kind `first` on and, last,
    /// its `values`. `root` is the square root of each point's weight.
    pub fn frame_products(
        &self,
        first: usize,
        [values, root]: [Table; 2],
        out: &mut [f64],
        runner: &mut Runner,
    ) -> Result<(), Error> {
        let job = FrameProducts::new(self, first, [values, root])?;
        Error::check_size("the output", out.len(), job.len())?;
        run(&job, self.shape()[1], out, runner)?;
        out.chunks_exact_mut(job.side().pow(2)).for_each(|frame| mirror(frame, job.side()));
        Ok(())
    }
}

/// An unknown's part in one frame.
struct Entry {
    unknown: usize,
    kind: usize,
    share: f64,
}

/// J, with a column for each unknown.
pub struct Jacobian<'a> {
    slopes: Slopes<'a>,
    unknowns: usize,
    /// For each frame.
    entries: Vec<Vec<Entry>>,
}

impl<'a> Jacobian<'a> {
    /// `shares` has a row for each frame, and a column for each unknown of these `kinds`.
    pub fn new(slopes: Slopes<'a>, kinds: &[usize], shares: Table) -> Result<Self, Error> {
        shares.check("the shares", [slopes.shape()[0], kinds.len()])?;
        let needed = kinds.iter().fold(slopes.kinds(), |count, kind| count.max(kind + 1));
        Error::check_size("the list of slopes", slopes.kinds(), needed)?;
        let of_frame = |n| {
            let every = kinds.iter().zip(shares.row(n)).enumerate();
            let entries = every.map(|(unknown, (&kind, &share))| Entry { unknown, kind, share });
            entries.filter(|entry| entry.share != 0.0).collect()
        };
        Ok(Self {
            slopes,
            unknowns: kinds.len(),
            entries: (0..shares.rows).map(of_frame).collect(),
        })
    }

    /// Adds a frame's part of `weights·J`, for each of several sets of weights.
    #[inline(always)]
    fn add<const SETS: usize>(
        &self,
        n: usize,
        slopes: &[Row],
        weights: &[Row; SETS],
        sums: &mut [[Row; SETS]],
    ) {
        for &Entry { unknown, kind, share } in &self.entries[n] {
            for (sum, weights) in sums[unknown].iter_mut().zip(weights) {
                sum.add_product(share, weights, &slopes[kind]);
            }
        }
    }

    /// `weights·J` at each point, with a row for each unknown. Or, with `factors`, its sum over the
    /// points times each row of those, with a column for each unknown.
    pub fn weighted(
        &self,
        weights: Table,
        factors: Option<Table>,
        out: &mut [f64],
        runner: &mut Runner,
    ) -> Result<(), Error> {
        weights.check("the weights", self.slopes.shape())?;
        let (destination, sums) = match factors {
            Some(factors) => {
                factors
                    .check("the factors", [out.len() / self.unknowns.max(1), weights.columns])?;
                (Destination::Sums(factors), out)
            }
            None => {
                let table = Output::new(out, [self.unknowns, weights.columns])?;
                (Destination::Table(table), Default::default())
            }
        };
        run(&Weighted { jacobian: self, weights, destination }, weights.columns, sums, runner)
    }

    /// Variable projection: `Σ w·Jᵀ·(1 − Q·Qᵀ)·J` over the points, and in a last row `Σ w·rᵀ·J`.
    ///
    /// The residual r and the `tangents` Q are as `fit_points` gives them, and `root` is √w.
    pub fn normal_equations(
        &self,
        [residual, tangents, root]: [Table; 3],
        out: &mut [f64],
        runner: &mut Runner,
    ) -> Result<(), Error> {
        let frames = FrameProducts::new(&self.slopes, 0, [residual, root])?;
        let (size, side) = (self.unknowns, frames.side());
        tangents.check("the tangents", [3 * residual.rows, residual.columns])?;
        Error::check_size("the output", out.len(), (size + 1) * size)?;
        let mut sums = zeroed(size * size + frames.len())?;
        run(&Normal { jacobian: self, frames, tangents }, residual.columns, &mut sums, runner)?;

        let (absorbed, of_frames) = sums.split_at_mut(size * size);
        let (normal, gradient) = out.split_at_mut(size * size);
        normal.iter_mut().zip(absorbed).for_each(|(out, absorbed)| *out = -*absorbed);
        gradient.fill(0.0);
        for (entries, products) in self.entries.iter().zip(of_frames.chunks_exact_mut(side * side))
        {
            mirror(products, side);
            for (count, a) in entries.iter().enumerate() {
                let products = &products[a.kind * side..][..side];
                gradient[a.unknown] += a.share * products[side - 1];
                for b in &entries[..=count] {
                    normal[a.unknown * size + b.unknown] += a.share * b.share * products[b.kind];
                }
            }
        }
        mirror(normal, size);
        Ok(())
    }
}

struct Change<'a> {
    slopes: &'a Slopes<'a>,
    amounts: Table<'a>,
    out: Output<'a>,
}

impl Job for Change<'_> {
    fn scratch(&self) -> usize {
        self.slopes.kinds()
    }

    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, block: &Block, slopes: &mut [Row], _: &mut [f64]) {
        for n in 0..self.amounts.rows {
            self.slopes.of_frame(simd, n, block, slopes);
            self.out.write(n, block, &combination(self.amounts.row(n), slopes));
        }
    }
}

enum Destination<'a> {
    Table(Output<'a>),
    Sums(Table<'a>),
}

struct Weighted<'a> {
    jacobian: &'a Jacobian<'a>,
    weights: Table<'a>,
    destination: Destination<'a>,
}

impl Job for Weighted<'_> {
    fn scratch(&self) -> usize {
        let factors =
            if let Destination::Sums(factors) = self.destination { factors.rows } else { 0 };
        self.jacobian.unknowns + self.jacobian.slopes.kinds().max(factors)
    }

    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, block: &Block, scratch: &mut [Row], sums: &mut [f64]) {
        let (rows, spare) = scratch.split_at_mut(self.jacobian.unknowns);
        rows.fill(ZEROS);
        for n in 0..self.weights.rows {
            self.jacobian.slopes.of_frame(simd, n, block, spare);
            self.jacobian.add(n, spare, &[self.weights.get(n, block)], rows.as_chunks_mut().0);
        }
        match &self.destination {
            Destination::Table(out) => {
                for (unknown, row) in rows.iter().enumerate() {
                    out.write(unknown, block, row);
                }
            }
            Destination::Sums(factors) => {
                let factors = factors.read_all(block, spare).as_chunks::<1>().0;
                add_products(simd, factors, Some(rows.as_chunks().0), sums);
            }
        }
    }
}

struct FrameProducts<'a> {
    slopes: &'a Slopes<'a>,
    first: usize,
    values: Table<'a>,
    root: Table<'a>,
}

impl<'a> FrameProducts<'a> {
    fn new(
        slopes: &'a Slopes,
        first: usize,
        [values, root]: [Table<'a>; 2],
    ) -> Result<Self, Error> {
        values.check("the values", slopes.shape())?;
        root.check("the weights", [1, values.columns])?;
        Ok(Self { slopes, first: first.min(slopes.kinds()), values, root })
    }

    fn side(&self) -> usize {
        self.scratch() - self.first
    }

    fn len(&self) -> usize {
        self.values.rows * self.side().pow(2)
    }

    /// It leaves the weighted slopes in `rows`.
    #[inline(always)]
    fn add<S: Simd>(&self, simd: S, n: usize, block: &Block, rows: &mut [Row], sums: &mut [f64]) {
        self.slopes.of_frame(simd, n, block, rows);
        self.values.read(n, block, &mut rows[self.slopes.kinds()]);
        let (root, len) = (self.root.get(0, block), self.side().pow(2));
        for row in &mut rows[self.first..] {
            row.multiply(&root);
        }
        add_products::<S, 1>(
            simd,
            rows[self.first..].as_chunks().0,
            None,
            &mut sums[n * len..][..len],
        );
    }
}

impl Job for FrameProducts<'_> {
    fn scratch(&self) -> usize {
        self.slopes.kinds() + 1
    }

    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, block: &Block, rows: &mut [Row], sums: &mut [f64]) {
        for n in 0..self.values.rows {
            self.add(simd, n, block, rows, sums);
        }
    }
}

/// Its sums are `JᵀQ·QᵀJ`, and then those of `frames`.
struct Normal<'a> {
    jacobian: &'a Jacobian<'a>,
    frames: FrameProducts<'a>,
    tangents: Table<'a>,
}

impl Job for Normal<'_> {
    fn scratch(&self) -> usize {
        self.frames.scratch() + 3 * self.jacobian.unknowns
    }

    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, block: &Block, scratch: &mut [Row], sums: &mut [f64]) {
        let (slopes, absorbed) = scratch.split_at_mut(self.frames.scratch());
        let (of_absorbed, of_frames) = sums.split_at_mut(self.jacobian.unknowns.pow(2));
        absorbed.fill(ZEROS);
        let (absorbed, count) = (absorbed.as_chunks_mut::<3>().0, self.frames.values.rows);
        let mut tangents = [ZEROS; 3];
        for n in 0..count {
            self.frames.add(simd, n, block, slopes, of_frames);
            for (k, tangent) in tangents.iter_mut().enumerate() {
                self.tangents.read(k * count + n, block, tangent);
            }
            self.jacobian.add(n, slopes, &tangents, absorbed);
        }
        add_products(simd, absorbed, None, of_absorbed);
    }
}
