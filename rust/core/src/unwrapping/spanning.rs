//! Cancels the charges that are left when the exact search has used its budget, in one more pass.
//!
//! Each charge, and the ground, grows a cell of the nodes nearest to it. Cells are joined as they
//! meet, which gives a short spanning tree, and on a tree the charges fix the flow.

use bytemuck::Zeroable;

use super::network::{Node, arcs};
use super::queue::Queue;
use super::search::Band;
use crate::maps::forest::Forest;
use crate::runtime::memory::{push, zeroed};
use crate::{Error, Runner};

/// The cell of the ground. The others are numbered after their charges, from one.
const GROUND_CELL: usize = 0;
/// The root of a cell, in place of an arc that leads to it.
const ROOT: u8 = 32;
const POLL_INTERVAL: usize = 1 << 16;

/// Two cells meet across this arc of this node.
type Link = (u32, u8);

#[derive(Clone, Copy, Zeroable)]
struct Cell {
    charge: i32,
    /// How many links it has left, and the exclusive or of their numbers.
    degree: u32,
    links: u32,
}

/// Potentials are of no more use, so each node's holds its cell.
pub(super) fn discharge(
    band: &mut Band,
    charged: &[u32],
    runner: &mut Runner,
) -> Result<(), Error> {
    let links = grow_cells(band, charged, runner)?;
    let arcs = arcs(band.columns);
    let ends = |(at, arc): Link| {
        [at as usize, (at as usize).wrapping_add_signed(arcs[usize::from(arc)].to_node)]
    };
    let mut cells = zeroed::<Cell>(charged.len() + 1)?;
    for (cell, &at) in cells[1..].iter_mut().zip(charged) {
        cell.charge = band.nodes[at as usize].charge.into();
    }
    for (number, &link) in links.iter().enumerate() {
        for end in ends(link) {
            let cell = &mut cells[band.nodes[end].potential as usize];
            (cell.degree, cell.links) = (cell.degree + 1, cell.links ^ number as u32);
        }
    }
    // Each leaf hands its charge to the next cell, which may become a leaf in turn.
    for mut leaf in 0..cells.len() {
        while leaf != GROUND_CELL && cells[leaf].degree == 1 {
            let Cell { charge, links: number, .. } =
                std::mem::replace(&mut cells[leaf], Cell::zeroed());
            let link = links[number as usize];
            let [from, to] = ends(link).map(|end| band.nodes[end].potential as usize);
            let (next, flow) = if from == leaf { (to, charge) } else { (from, -charge) };
            let arc = arcs[usize::from(link.1)];
            band.edges[arc.edge(link.0 as usize)].add(flow * arc.sign);
            for (mut at, outwards) in ends(link).into_iter().zip([flow, -flow]) {
                while outwards != 0 && band.nodes[at].state & (ROOT | Node::GROUND) == 0 {
                    let arc = arcs[usize::from(band.nodes[at].state & Node::ARC)];
                    at = at.wrapping_add_signed(-arc.to_node);
                    band.edges[arc.edge(at)].add(outwards * arc.sign);
                }
            }
            let cell = &mut cells[next];
            *cell = Cell {
                charge: cell.charge + charge,
                degree: cell.degree - 1,
                links: cell.links ^ number,
            };
            leaf = next;
            runner.poll()?;
        }
    }
    Ok(())
}

fn grow_cells(band: &mut Band, charged: &[u32], runner: &mut Runner) -> Result<Vec<Link>, Error> {
    let Band { columns, nodes, edges } = band;
    let (arcs, mut queue) = (arcs(*columns), Queue::new());
    for (cell, &at) in (1..).zip(charged) {
        nodes[at as usize] =
            Node { potential: cell, distance: 0, state: Node::QUEUED | ROOT, ..nodes[at as usize] };
        queue.push(0, at as usize)?;
    }
    let (mut joined, mut links) = (Forest::new(charged.len() + 1)?, Vec::new());
    let mut settled = 0;
    while let Some((distance, at)) = queue.pop(i64::MAX) {
        if nodes[at].state & Node::SETTLED != 0 {
            continue;
        }
        settled += 1;
        if settled % POLL_INTERVAL == 0 {
            runner.poll()?;
        }
        nodes[at].state |= Node::SETTLED;
        let cell = nodes[at].potential;
        for (number, arc) in (0..).zip(arcs) {
            let to = at.wrapping_add_signed(arc.to_node);
            let (other, edge) = (&mut nodes[to], edges[arc.edge(at)]);
            if other.state & (Node::SETTLED | Node::GROUND) == 0 {
                // The direction of the flow is not known yet.
                let length = edge.cost(1).min(edge.cost(-1)).max(edge.span() / 8);
                let queued = other.distance.wrapping_sub(distance as u16);
                if other.state & Node::QUEUED == 0 || length < queued.into() {
                    let through = distance + i64::from(length);
                    (other.potential, other.distance) = (cell, through as u16);
                    other.state = Node::QUEUED | number;
                    queue.push(through, to)?;
                }
            } else if other.potential != cell
                && other.state & (Node::QUEUED | Node::GROUND) != 0
                && joined.root(cell as usize) != joined.root(other.potential as usize)
            {
                joined.join(cell as usize, other.potential as usize, 0);
                push(&mut links, (at as u32, number))?;
            }
        }
    }
    Ok(links)
}
