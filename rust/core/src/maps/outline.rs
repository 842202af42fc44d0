//! Where the rows of a mask enter and leave it.

use super::Grid;
use crate::{Error, Plane, Runner};

/// Pixels that are tested at once.
const BLOCK: usize = 32;

/// Writes the first and the last column of each row that is set and is no speck, or −1 if none is.
///
/// Of the pixels up to `reach` from a speck along its row, fewer than `company` are set. It counts
/// itself, and the outermost pixels are repeated. `mask` holds bytes.
pub fn row_ends(
    mask: &Plane,
    grid: Grid,
    [company, reach]: [usize; 2],
    out: &mut [i64],
    runner: &mut Runner,
) -> Result<(), Error> {
    grid.check([mask.pixels()])?;
    Error::check_size("the output", out.len(), 2 * grid.rows)?;
    runner.for_chunks(
        (out, 2),
        grid.columns,
        || vec![0; grid.columns],
        #[inline(always)]
        |line, row, ends| {
            mask.gather_bytes(row * grid.columns, line);
            let has_company = |&column: &usize| {
                let near = (column..=column + 2 * reach).map(|at| at.saturating_sub(reach));
                near.filter(|&at| line[at.min(line.len() - 1)] != 0).count() >= company
            };
            // Most of what lies outside is empty, and is passed over a block at a time.
            let set = (line.chunks(BLOCK).enumerate())
                .filter(|(_, flags)| flags.iter().fold(0, |any, flag| any | flag) != 0)
                .flat_map(|(block, flags)| block * BLOCK..block * BLOCK + flags.len())
                .filter(|&column| line[column] != 0);
            let found = [set.clone().find(has_company), set.rev().find(has_company)];
            ends.copy_from_slice(&found.map(|end| end.map_or(-1, |column| column as i64)));
        },
    )
}
