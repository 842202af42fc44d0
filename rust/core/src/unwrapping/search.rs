//! One step of successive shortest paths: Dijkstra's search from a charge to where it can go.
//!
//! Potentials keep every reduced cost from being negative, so the flow stays the cheapest for the
//! charges that have been moved. Only the nodes that a search settles are updated.

use super::network::{Edge, Node, arcs};
use super::queue::Queue;
use crate::Error;
use crate::runtime::memory::push;

/// Nodes that are settled between checks for an interrupt.
const POLL_INTERVAL: usize = 1 << 16;

/// Whole rows of a network. A search gives up on reaching the first or the last.
pub(super) struct Band<'a> {
    pub columns: usize,
    pub nodes: &'a mut [Node],
    pub edges: &'a mut [Edge],
}

pub(super) struct Search {
    queue: Queue,
    settled: Vec<u32>,
    /// The nodes that all its searches have settled.
    pub work: usize,
}

impl Search {
    pub(super) fn new() -> Self {
        Self { queue: Queue::new(), settled: Vec::new(), work: 0 }
    }

    /// Moves the charge of `source` away, unless a search would settle more than `limit` nodes.
    pub(super) fn discharge(
        &mut self,
        band: &mut Band,
        source: usize,
        limit: usize,
        poll: &mut impl FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        while match band.nodes[source].charge {
            0 => false,
            1.. => self.move_unit::<1>(band, source, limit, poll)?,
            _ => self.move_unit::<-1>(band, source, limit, poll)?,
        } {}
        Ok(())
    }

    fn move_unit<const SIGN: i32>(
        &mut self,
        Band { columns, nodes, edges }: &mut Band,
        source: usize,
        limit: usize,
        poll: &mut impl FnMut() -> Result<(), Error>,
    ) -> Result<bool, Error> {
        let (arcs, inner) = (arcs(*columns), *columns..nodes.len() - *columns);
        // The nearest sink so far: its distance, and the node and arc that lead to it.
        let (mut bound, mut last_step) = (i64::MAX, None);
        let mut next = Some((0, source));
        while let Some((distance, at)) = next {
            if nodes[at].state & Node::SETTLED == 0 {
                if self.settled.len() >= limit || !inner.contains(&at) {
                    (bound, last_step) = (distance, None);
                    break;
                }
                push(&mut self.settled, at as u32)?;
                if self.settled.len().is_multiple_of(POLL_INTERVAL) {
                    poll()?;
                }
                let node = &mut nodes[at];
                node.state |= Node::SETTLED;
                let before = node.potential;
                node.potential = before.wrapping_add((distance as i32).wrapping_mul(SIGN));
                for (number, arc) in arcs.iter().enumerate() {
                    let to = at.wrapping_add_signed(arc.to_node);
                    let other = &mut nodes[to];
                    let reduced = edges[arc.edge(at)].cost(SIGN * arc.sign)
                        + SIGN * before.wrapping_sub(other.potential);
                    let through = distance + i64::from(reduced);
                    let queued = other.distance.wrapping_sub(distance as u16);
                    let is_known =
                        (other.state & Node::QUEUED != 0) & (i32::from(queued) <= reduced);
                    if (other.state & Node::SETTLED != 0) | (through >= bound) | is_known {
                        continue;
                    }
                    if (SIGN * i32::from(other.charge) < 0) | (other.state & Node::GROUND != 0) {
                        (bound, last_step) = (through, Some((at, number)));
                    } else {
                        (other.distance, other.state) =
                            (through as u16, Node::QUEUED | number as u8);
                        self.queue.push(through, to)?;
                    }
                }
            }
            next = self.queue.pop(bound);
        }

        if let Some((mut at, mut number)) = last_step {
            let sink = &mut nodes[at.wrapping_add_signed(arcs[number].to_node)];
            sink.charge += SIGN as i8 * i8::from(sink.state & Node::GROUND == 0);
            nodes[source].charge -= SIGN as i8;
            loop {
                edges[arcs[number].edge(at)].add(SIGN * arcs[number].sign);
                if at == source {
                    break;
                }
                number = usize::from(nodes[at].state & Node::ARC);
                at = at.wrapping_add_signed(-arcs[number].to_node);
            }
        }
        self.work += self.settled.len();
        for at in self.settled.drain(..) {
            let node = &mut nodes[at as usize];
            node.potential = node.potential.wrapping_sub((bound as i32).wrapping_mul(SIGN));
            node.state = 0;
        }
        self.queue.restart(|at| nodes[at].state = 0);
        Ok(last_step.is_some())
    }
}
