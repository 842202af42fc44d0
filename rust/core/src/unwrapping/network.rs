//! The network in which residues flow: a node for each loop of four pixels, joined across edges.
//!
//! A missing pixel counts as one more angle, and its edges are free. So the loops along the shore
//! of a hole act as one node, and the residues that they seem to have add up to the hole's.

use bytemuck::{Pod, Zeroable};

use super::slopes::Slopes;
use super::wrapped::{MISSING, PIECE, TURN, Wrapped, difference};
use crate::maps::Grid;
use crate::maps::regions::{Corners, Regions};
use crate::runtime::memory::zeroed;
use crate::{Error, Plane, Runner};

/// The greatest weight of an edge. The least is 1.
const HEAVIEST: i32 = 255;
/// By how much each further turn costs more than the one before, for each unit of weight.
const STIFFNESS: i32 = 8;
/// No reduced cost is greater.
pub(super) const MAX_COST: usize = (HEAVIEST * STIFFNESS) as usize;

/// How far each pixel is to be trusted: the inverse of its phase's variance, in any unit.
pub struct Weights<'a> {
    pub values: Plane<'a>,
    /// Greater values count as this one.
    pub cap: f64,
    /// Whether the weights are the squares of these values, as of a modulation.
    pub are_roots: bool,
}

impl Weights<'_> {
    /// The greatest value, up to the cap.
    fn greatest(&self) -> f64 {
        let (pixels, mut line, mut greatest) =
            (self.values.pixels(), [0.0; PIECE], [0.0f64; PIECE]);
        for first in (0..pixels).step_by(PIECE) {
            self.values.gather(first, &mut line[..PIECE.min(pixels - first)]);
            greatest.iter_mut().zip(line).for_each(|(most, value)| *most = most.max(value));
        }
        greatest.into_iter().fold(0.0, f64::max).min(self.cap)
    }
}

/// The weight in the low byte, and above it the cost of adding a turn to the edge's difference.
///
/// With a cost of `w·r²` for a misfit of `r` turns, one more costs `2w·(r + ½)`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Edge(i32);

impl Edge {
    #[inline(always)]
    fn new(misfit: i32, weight: i32) -> Self {
        let cost = (misfit + TURN / 2) * weight * STIFFNESS / TURN;
        Self(cost << 8 | weight)
    }

    /// The sum of the costs of adding a turn and of taking one away. It is zero for a free edge.
    #[inline(always)]
    pub(super) fn span(self) -> i32 {
        (self.0 & HEAVIEST) * STIFFNESS
    }

    /// The cost of adding one turn of this sign.
    #[inline(always)]
    pub(super) fn cost(self, sign: i32) -> i32 {
        if sign > 0 { self.0 >> 8 } else { self.span() - (self.0 >> 8) }
    }

    #[inline(always)]
    pub(super) fn add(&mut self, turns: i32) {
        self.0 = self.0.wrapping_add(turns.wrapping_mul(self.span() << 8));
    }

    /// The turns that were added. Single precision is exact here, and vectorises.
    #[inline(always)]
    fn added(self) -> i32 {
        const WHOLE: f32 = (3 << 22) as f32;
        let span = self.span().max(1);
        let centred = (2 * self.cost(1) + 1 - span) as f32 / (2 * span) as f32;
        (centred + WHOLE).to_bits().wrapping_sub(WHOLE.to_bits()) as i32
    }
}

#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(8))]
pub(super) struct Node {
    /// Only differences matter, so it may wrap round.
    pub potential: i32,
    /// The low bits of the distance at which it is queued.
    pub distance: u16,
    /// The turns by which its loop fails to close.
    pub charge: i8,
    /// The flags below, over the number of the arc by which it was reached.
    pub state: u8,
}

impl Node {
    pub(super) const ARC: u8 = 3;
    pub(super) const QUEUED: u8 = 4;
    /// Also set for good inside holes, to keep searches out.
    pub(super) const SETTLED: u8 = 8;
    /// Part of the outside, which takes any charge. Its potential stays zero.
    pub(super) const GROUND: u8 = 16;
}

/// One of the four ways out of a node.
#[derive(Clone, Copy)]
pub(super) struct Arc {
    /// From the node's number to its neighbour's.
    pub to_node: isize,
    /// From twice the node's number to that of the edge that is crossed.
    to_edge: isize,
    /// Of the turn that a positive charge adds to that edge.
    pub sign: i32,
}

impl Arc {
    #[inline(always)]
    pub(super) fn edge(self, node: usize) -> usize {
        (2 * node).wrapping_add_signed(self.to_edge)
    }
}

/// Up, right, down and left.
#[inline(always)]
pub(super) fn arcs(columns: usize) -> [Arc; 4] {
    let row = columns as isize;
    [(-row, -2 * row, -1), (1, 3 - 2 * row, -1), (row, 0, 1), (-1, 1 - 2 * row, 1)]
        .map(|(to_node, to_edge, sign)| Arc { to_node, to_edge, sign })
}

pub(super) struct Network<'a> {
    pub columns: usize,
    /// Each is the loop that has the pixel of the same number at its lower left. The first row, the
    /// last column and an extra last row are ground.
    pub nodes: Vec<Node>,
    /// For each pixel, the edge to its right and the one below it.
    pub edges: &'a mut [Edge],
}

impl<'a> Network<'a> {
    pub(super) fn new(
        wrapped: &Wrapped,
        slopes: &Slopes,
        weights: Option<&Weights>,
        edges: &'a mut [Edge],
        runner: &mut Runner,
    ) -> Result<Self, Error> {
        let (grid, weights) = (wrapped.grid, weights.map(|weights| (weights, weights.greatest())));
        runner.for_chunks(
            (edges.as_chunks_mut().0, grid.columns),
            8 * grid.columns,
            || (Misfits::new(), Variances::new()),
            #[inline(always)]
            |(misfits, variances), row, edges| {
                for (piece, edges) in edges.chunks_mut(PIECE).enumerate() {
                    misfits.load(wrapped, slopes, row, piece * PIECE);
                    if let Some(weights) = weights {
                        variances.load(weights, grid, row, piece * PIECE);
                    }
                    for (i, edges) in edges.iter_mut().enumerate().take(PIECE) {
                        let edge = |way: usize| {
                            let weight =
                                variances.weights[way][i] * i16::from(misfits.present[way][i]);
                            Edge::new(misfits.misfits[way][i].into(), weight.into())
                        };
                        *edges = [edge(0), edge(1)];
                    }
                }
            },
        )?;
        Ok(Self { columns: grid.columns, nodes: nodes(wrapped, slopes, runner)?, edges })
    }
}

fn nodes(wrapped: &Wrapped, slopes: &Slopes, runner: &mut Runner) -> Result<Vec<Node>, Error> {
    let Grid { rows, columns } = wrapped.grid;
    let mut nodes = zeroed::<Node>((rows + 1) * columns)?;
    runner.for_chunks(
        (&mut nodes[columns..rows * columns], columns),
        8 * columns,
        || [Misfits::new(), Misfits::new()],
        #[inline(always)]
        |[upper, lower], row, nodes| {
            // The right side of a piece's last loop belongs to the next piece.
            for first in (0..columns - 1).step_by(PIECE / 2) {
                let len = (PIECE / 2).min(columns - 1 - first);
                upper.load_part(wrapped, slopes, row, first, len + 1);
                lower.load_part(wrapped, slopes, row + 1, first, len + 1);
                let [a, b, c, d] = wrapped.corners(row * columns + first, len);
                for (i, node) in nodes[first..][..len].iter_mut().enumerate() {
                    let sum = upper.difference(0, i) + upper.difference(1, i + 1)
                        - lower.difference(0, i)
                        - upper.difference(1, i);
                    let inside_hole = a[i].max(b[i]).max(c[i]).max(d[i]) == MISSING;
                    let state = Node::SETTLED * u8::from(inside_hole);
                    *node = Node { potential: 0, distance: 0, charge: (sum >> 16) as i8, state };
                }
            }
        },
    )?;
    let ground = Node { state: Node::GROUND, ..Node::zeroed() };
    nodes[..columns].fill(ground);
    nodes[rows * columns..].fill(ground);
    nodes.chunks_mut(columns).for_each(|row| row[columns - 1] = ground);
    let holes =
        Regions::find(wrapped.grid, wrapped.angles(), Corners::Connect, |angle| angle == MISSING)?;
    for pixels in holes.at_border()? {
        nodes[pixels.start.saturating_sub(1)..pixels.end].fill(ground);
        nodes[pixels.start + columns - 1..pixels.end + columns].fill(ground);
    }
    Ok(nodes)
}

/// Replaces each edge by its difference, with the turns that the flow added.
pub(super) fn to_differences(
    wrapped: &Wrapped,
    slopes: &Slopes,
    edges: &mut [[i32; 2]],
    runner: &mut Runner,
) -> Result<(), Error> {
    runner.for_chunks(
        (edges, wrapped.grid.columns),
        8 * wrapped.grid.columns,
        Misfits::new,
        #[inline(always)]
        |misfits, row, edges| {
            for (piece, edges) in edges.chunks_mut(PIECE).enumerate() {
                misfits.load(wrapped, slopes, row, piece * PIECE);
                for (i, edges) in edges.iter_mut().enumerate().take(PIECE) {
                    let solved =
                        |way: usize| misfits.difference(way, i) + TURN * Edge(edges[way]).added();
                    *edges = [solved(0), solved(1)];
                }
            }
        },
    )
}

/// The edges across and down of a piece of a row, before any flow.
struct Misfits {
    slopes: [[i16; PIECE]; 2],
    /// From the slope to the difference, within half a turn.
    misfits: [[i16; PIECE]; 2],
    present: [[bool; PIECE]; 2],
}

impl Misfits {
    fn new() -> Self {
        Self { slopes: [[0; PIECE]; 2], misfits: [[0; PIECE]; 2], present: [[false; PIECE]; 2] }
    }

    #[inline(always)]
    fn load(&mut self, wrapped: &Wrapped, slopes: &Slopes, row: usize, first: usize) {
        self.load_part(wrapped, slopes, row, first, PIECE.min(wrapped.grid.columns - first));
    }

    #[inline(always)]
    fn load_part(
        &mut self,
        wrapped: &Wrapped,
        slopes: &Slopes,
        row: usize,
        first: usize,
        len: usize,
    ) {
        slopes.spread(row, first, &mut self.slopes);
        let corners = wrapped.corners(row * wrapped.grid.columns + first, len);
        for way in 0..2 {
            let (misfits, present) = (&mut self.misfits[way][..len], &mut self.present[way][..len]);
            let (from, to, slopes) = (corners[0], corners[1 + way], &self.slopes[way][..len]);
            for i in 0..len {
                misfits[i] = difference(from[i].wrapping_add(slopes[i]), to[i]) as i16;
                present[i] = from[i].min(to[i]) != MISSING;
            }
        }
    }

    #[inline(always)]
    fn difference(&self, way: usize, i: usize) -> i32 {
        i32::from(self.slopes[way][i]) + i32::from(self.misfits[way][i])
    }
}

/// The weights of the edges of a piece of a row. The variances of two pixels add.
struct Variances {
    pixels: [[f64; PIECE + 1]; 2],
    weights: [[i16; PIECE]; 2],
}

impl Variances {
    fn new() -> Self {
        Self { pixels: [[0.0; PIECE + 1]; 2], weights: [[HEAVIEST as i16; PIECE]; 2] }
    }

    #[inline(always)]
    fn load(&mut self, (weights, greatest): (&Weights, f64), grid: Grid, row: usize, first: usize) {
        const WHOLE: f32 = (3 << 22) as f32;
        let (len, scale) = ((PIECE + 1).min(grid.columns - first), greatest.recip());
        let mut scaled = [[1.0f32; PIECE + 1]; 2];
        for ((pixels, scaled), row) in self.pixels.iter_mut().zip(&mut scaled).zip(row..grid.rows) {
            weights.values.gather(row * grid.columns + first, &mut pixels[..len]);
            for (scaled, pixel) in scaled.iter_mut().zip(&pixels[..len]) {
                let share = pixel * scale;
                let weight =
                    f64::from(HEAVIEST) * if weights.are_roots { share * share } else { share };
                // Half the least weight, which rounds to it; NaN counts as that too.
                *scaled = (weight as f32).max(0.51).min(HEAVIEST as f32);
            }
        }
        for (weights, others) in self.weights.iter_mut().zip([&scaled[0][1..], &scaled[1]]) {
            for (weight, (a, b)) in weights.iter_mut().zip(scaled[0][..len].iter().zip(others)) {
                *weight = (2.0 * a * b / (a + b) + WHOLE).to_bits() as i16;
            }
        }
    }
}
