//! Absolute position from the wrapped phases of several periods, by trying every fringe order.

use std::f64::consts::TAU;

use super::{WHOLE, nearest};
use crate::{Error, Plane, Runner};

/// Pixels that are searched side by side, in registers.
const LANES: usize = 16;
const CHUNK: usize = 64 * LANES;

type Lanes = [f32; LANES];

/// The search counts a turn as this, so that 32-bit integers wrap as phases do.
const TURN: f64 = (1u64 << 32) as f64;

/// One period's maps.
pub struct Fringes<'a> {
    pub phase: Plane<'a>,
    /// Of the phase, in radians.
    pub std: Plane<'a>,
    /// The first period, which is the shortest, divided by this one.
    pub frequency: f64,
}

/// The positions to choose among.
#[derive(Clone, Copy)]
pub struct Coverage {
    /// The first period, in the unit of the result.
    pub period: f64,
    /// How many of its orders to try.
    pub orders: usize,
    /// The range that they cover, in first periods.
    pub extent: f64,
}

/// Writes each pixel's position and its margin, which is what χ² gains at the next best order.
/// Both are NaN unless every phase and weight is finite.
pub fn unwrap_periods(
    fringes: &[Fringes],
    coverage: Coverage,
    [position, margin]: [&mut [f64]; 2],
    runner: &mut Runner,
) -> Result<(), Error> {
    let others = fringes.get(1..).ok_or(Error::NoFrames)?;
    let sizes = fringes.iter().flat_map(|each| [each.phase.pixels(), each.std.pixels()]);
    for found in sizes.chain([margin.len()]) {
        Error::check_size("a map", found, position.len())?;
    }
    let advances: Vec<i32> = (0..coverage.orders)
        .flat_map(|order| others.iter().map(move |each| fixed(order as f64 * each.frequency)))
        .collect();
    let mut chunks: Vec<_> = position.chunks_mut(CHUNK).zip(margin.chunks_mut(CHUNK)).collect();
    runner.for_chunks(
        (&mut chunks, 1),
        CHUNK * (advances.len() + 16),
        || Workspace::new(fringes),
        #[inline(always)]
        |workspace, number, chunk| {
            let (position, margin) = &mut chunk[0];
            workspace.load(fringes, number * CHUNK, position.len());
            let blocks = position.chunks_mut(LANES).zip(margin.chunks_mut(LANES));
            for (block, (position, margin)) in blocks.enumerate() {
                let [found, lead] = workspace.solve(block, &advances, coverage);
                position.copy_from_slice(&found[..position.len()]);
                margin.copy_from_slice(&lead[..margin.len()]);
            }
        },
    )
}

/// A chunk of one period.
struct Loaded {
    frequency: f64,
    turns: Vec<f64>,
    /// Inverse variances, in turns.
    weights: Vec<f64>,
}

/// A later period at one block, as the search needs it.
#[derive(Clone, Copy, Default)]
struct Term {
    /// Its residual at order zero.
    offset: [i32; LANES],
    /// Its weight, and that times its frequency, against the pixel's `Σ weight·frequency²`.
    weight: Lanes,
    leverage: Lanes,
}

struct Workspace {
    periods: Vec<Loaded>,
    terms: Vec<Term>,
}

impl Workspace {
    fn new(fringes: &[Fringes]) -> Self {
        let empty = |each: &Fringes| Loaded {
            frequency: each.frequency,
            turns: vec![0.0; CHUNK],
            weights: vec![0.0; CHUNK],
        };
        Self {
            periods: fringes.iter().map(empty).collect(),
            terms: vec![Term::default(); fringes.len() - 1],
        }
    }

    #[inline(always)]
    fn load(&mut self, fringes: &[Fringes], first: usize, len: usize) {
        for (loaded, each) in self.periods.iter_mut().zip(fringes) {
            each.phase.gather(first, &mut loaded.turns[..len]);
            each.std.gather(first, &mut loaded.weights[..len]);
            for (turn, weight) in loaded.turns[..len].iter_mut().zip(&mut loaded.weights) {
                *turn = wrap(*turn * (1.0 / TAU) - 0.5) + 0.5;
                *weight = TAU * TAU / (*weight * *weight);
            }
        }
    }

    /// The positions and margins of one block. Lanes past the end of the map hold nonsense.
    #[inline(always)]
    fn solve(&mut self, block: usize, advances: &[i32], coverage: Coverage) -> [[f64; LANES]; 2] {
        let first = lanes(&self.periods[0].turns, block);
        let mut information = [0.0; LANES];
        for period in &self.periods {
            for (sum, weight) in information.iter_mut().zip(lanes(&period.weights, block)) {
                *sum += weight * period.frequency * period.frequency;
            }
        }
        let variance = information.map(f64::recip);
        for (term, period) in self.terms.iter_mut().zip(&self.periods[1..]) {
            let (turns, weights) = (lanes(&period.turns, block), lanes(&period.weights, block));
            for n in 0..LANES {
                term.offset[n] = fixed(turns[n] - first[n] * period.frequency);
                term.weight[n] = (weights[n] * variance[n] / (TURN * TURN)) as f32;
                term.leverage[n] = (weights[n] * variance[n] * (period.frequency / TURN)) as f32;
            }
        }
        let (order, lead) = search(&self.terms, advances);

        let (mut position, mut margin) = ([0.0; LANES], [0.0; LANES]);
        for period in &self.periods {
            let (turns, weights) = (lanes(&period.turns, block), lanes(&period.weights, block));
            for n in 0..LANES {
                let residual = wrap(turns[n] - (first[n] + f64::from(order[n])) * period.frequency);
                position[n] += residual * weights[n] * period.frequency * variance[n];
            }
        }
        for n in 0..LANES {
            let found = position[n] + first[n] + f64::from(order[n]);
            let found = if found < 0.0 { found + coverage.extent } else { found };
            let found = if found >= coverage.extent { found - coverage.extent } else { found };
            position[n] = found * coverage.period;
            // The product carries a NaN over.
            margin[n] = f64::from(lead[n]) * information[n] + 0.0 * position[n];
        }
        [position, margin]
    }
}

/// The best order of each lane, and its lead in cost over the next best.
#[inline(always)]
fn search(terms: &[Term], advances: &[i32]) -> (Lanes, Lanes) {
    let (mut best, mut second) = ([f32::INFINITY; LANES], [f32::INFINITY; LANES]);
    let mut chosen = [0.0; LANES];
    for (order, advances) in advances.chunks_exact(terms.len().max(1)).enumerate() {
        let (mut squares, mut shift) = ([0.0; LANES], [0.0; LANES]);
        for (term, advance) in terms.iter().zip(advances) {
            for n in 0..LANES {
                let residual = term.offset[n].wrapping_sub(*advance) as f32;
                squares[n] += term.weight[n] * residual * residual;
                shift[n] += term.leverage[n] * residual;
            }
        }
        for n in 0..LANES {
            // Moving to the best position within this order takes away the square of the shift.
            let cost = squares[n] - shift[n] * shift[n];
            let beaten = if cost > best[n] { cost } else { best[n] };
            second[n] = if beaten < second[n] { beaten } else { second[n] };
            chosen[n] = if cost < best[n] { order as f32 } else { chosen[n] };
            best[n] = if cost < best[n] { cost } else { best[n] };
        }
    }
    (chosen, std::array::from_fn(|n| second[n] - best[n]))
}

#[inline(always)]
fn lanes(values: &[f64], block: usize) -> &[f64; LANES] {
    &values.as_chunks().0[block]
}

#[inline(always)]
fn fixed(turns: f64) -> i32 {
    (turns * TURN + WHOLE).to_bits() as i32
}

#[inline(always)]
fn wrap(turns: f64) -> f64 {
    turns - nearest(turns)
}
