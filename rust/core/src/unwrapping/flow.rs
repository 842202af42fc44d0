//! The order in which charges are moved: near pairs first, as they are most and shield the rest.

use std::sync::OnceLock;

use super::network::Network;
use super::search::{Band, Search};
use super::spanning;
use crate::runtime::memory::push;
use crate::runtime::pool::Shared;
use crate::{Error, Runner};

/// Rows of nodes that a thread has to itself. The bands are the same for any number of threads.
const BAND_ROWS: usize = 128;
/// The most nodes that a search may settle, in each sweep of a band.
const BAND_LIMITS: [usize; 2] = [32, 512];
/// By this factor the limit grows from one sweep of the whole map to the next.
const GROWTH: usize = 8;
/// Nodes that those sweeps may settle: so many for each pixel, or else enough for a small map
/// always to be solved exactly. Only pure noise and long shears need more.
const BUDGET_EACH: usize = 3;
const LEAST_BUDGET: usize = 1 << 22;

/// Adds turns to the edges until no node has a charge.
pub(super) fn balance(mut network: Network, runner: &mut Runner) -> Result<(), Error> {
    balance_bands(&mut network, runner)?;
    let mut band =
        Band { columns: network.columns, nodes: &mut network.nodes, edges: network.edges };
    let mut charged = Vec::new();
    for (at, _) in band.nodes.iter().enumerate().filter(|(_, node)| node.charge != 0) {
        push(&mut charged, at as u32)?;
    }
    let budget = LEAST_BUDGET.max(BUDGET_EACH * band.nodes.len());
    let (mut search, mut limit) = (Search::new(), BAND_LIMITS[0]);
    while !charged.is_empty() && search.work < budget {
        for &at in &charged {
            let limit = limit.min(budget.saturating_sub(search.work));
            search.discharge(&mut band, at as usize, limit, &mut || runner.poll())?;
            runner.poll()?;
        }
        charged.retain(|&at| band.nodes[at as usize].charge != 0);
        limit = limit.saturating_mul(GROWTH);
    }
    drop(search);
    if charged.is_empty() { Ok(()) } else { spanning::discharge(&mut band, &charged, runner) }
}

fn balance_bands(network: &mut Network, runner: &mut Runner) -> Result<(), Error> {
    let (columns, node_count, edge_count) =
        (network.columns, network.nodes.len(), network.edges.len());
    let (nodes, edges) = (Shared::new(&mut network.nodes), Shared::new(network.edges));
    let (len, failure) = (BAND_ROWS * columns, OnceLock::new());
    runner.for_each(edge_count.div_ceil(2 * len), 64 * len, Search::new, |search, bands| {
        for number in bands {
            let (start, end) = (number * len, node_count.min((number + 1) * len));
            // SAFETY: bands are disjoint, and each is handed to one thread once.
            let (nodes, edges) =
                unsafe { (nodes.part(start..end), edges.part(2 * start..edge_count.min(2 * end))) };
            let mut band = Band { columns, nodes, edges };
            for limit in BAND_LIMITS {
                for at in 0..band.nodes.len() {
                    if band.nodes[at].charge != 0
                        && let Err(error) = search.discharge(&mut band, at, limit, &mut || Ok(()))
                    {
                        failure.get_or_init(|| error);
                        return;
                    }
                }
            }
        }
    })?;
    failure.into_inner().map_or(Ok(()), Err)
}
