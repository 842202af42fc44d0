//! Cutting the points into blocks, and sharing those between threads.

use std::ops::{Index, IndexMut, Range};

use fearless_simd::Simd;

use crate::runtime::level::{CACHE_LINE, Vectorised, prefetch};
use crate::runtime::memory::zeroed;
use crate::runtime::pool::Shared;
use crate::{Error, Runner};

/// In a block: enough to hide the end of a sum, and few enough that its rows stay in cache.
pub(super) const POINTS: usize = 128;
/// Each part has sums of its own, which take memory and time to add up.
const LEAST_BLOCKS_A_PART: usize = 8;
const MOST_PARTS: usize = 8;

/// A value for each point of a block. Loops over it compile to vectors.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Row(pub [f64; POINTS]);

pub(super) const ZEROS: Row = Row([0.0; POINTS]);

impl Index<usize> for Row {
    type Output = f64;

    #[inline(always)]
    fn index(&self, point: usize) -> &f64 {
        &self.0[point]
    }
}

impl IndexMut<usize> for Row {
    #[inline(always)]
    fn index_mut(&mut self, point: usize) -> &mut f64 {
        &mut self.0[point]
    }
}

impl Row {
    /// Adds `factor·a·b`.
    #[inline(always)]
    pub(super) fn add_product(&mut self, factor: f64, a: &Self, b: &Self) {
        for p in 0..POINTS {
            self[p] += factor * a[p] * b[p];
        }
    }

    /// Adds `factor·a`.
    #[inline(always)]
    pub(super) fn add_scaled(&mut self, factor: f64, a: &Self) {
        for p in 0..POINTS {
            self[p] += factor * a[p];
        }
    }

    #[inline(always)]
    pub(super) fn multiply(&mut self, by: &Self) {
        for p in 0..POINTS {
            self[p] *= by[p];
        }
    }
}

/// The points of a block. Only `run` makes one, and no two that it makes overlap.
pub(super) struct Block(Range<usize>);

impl Block {
    pub(super) fn span(&self) -> Range<usize> {
        self.0.clone()
    }
}

/// A dense matrix.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    values: &'a [f64],
    pub rows: usize,
    pub columns: usize,
}

impl<'a> Table<'a> {
    pub fn new(values: &'a [f64], [rows, columns]: [usize; 2]) -> Result<Self, Error> {
        Error::check_size("a table", values.len(), rows * columns)?;
        Ok(Self { values, rows, columns })
    }

    pub(super) fn check(&self, what: &'static str, shape: [usize; 2]) -> Result<(), Error> {
        Error::check_size(what, self.columns, shape[1])?;
        Error::check_size(what, self.rows, shape[0])
    }

    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> &'a [f64] {
        &self.values[row * self.columns..][..self.columns]
    }

    /// The last block is filled up with zeros.
    #[inline(always)]
    pub(super) fn read(&self, row: usize, block: &Block, out: &mut Row) {
        let values = &self.row(row)[block.span()];
        out.0[..values.len()].copy_from_slice(values);
        out.0[values.len()..].fill(0.0);
        prefetch_next(values.as_ptr());
    }

    /// Every row, into the first of `out`.
    #[inline(always)]
    pub(super) fn read_all<'b>(&self, block: &Block, out: &'b mut [Row]) -> &'b mut [Row] {
        for (row, out) in out[..self.rows].iter_mut().enumerate() {
            self.read(row, block, out);
        }
        &mut out[..self.rows]
    }

    #[inline(always)]
    pub(super) fn get(&self, row: usize, block: &Block) -> Row {
        let mut out = ZEROS;
        self.read(row, block, &mut out);
        out
    }
}

/// A table that one call of `run` fills.
pub(super) struct Output<'a> {
    values: Shared<'a, f64>,
    points: usize,
}

impl<'a> Output<'a> {
    pub(super) fn new(values: &'a mut [f64], [rows, points]: [usize; 2]) -> Result<Self, Error> {
        Error::check_size("the output", values.len(), rows * points)?;
        Ok(Self { values: Shared::new(values), points })
    }

    #[inline(always)]
    pub(super) fn write(&self, row: usize, block: &Block, values: &Row) {
        let (first, Block(span)) = (row * self.points, block);
        assert!(span.end <= self.points);
        // SAFETY: blocks are disjoint parts of a row, and each is on one thread.
        let part = unsafe { self.values.part(first + span.start..first + span.end) };
        part.copy_from_slice(&values.0[..span.len()]);
        prefetch_next(part.as_ptr());
    }
}

/// The same row of the next block. The rows are too many for the CPU to follow by itself.
#[inline(always)]
fn prefetch_next(row: *const f64) {
    for offset in (0..size_of::<Row>()).step_by(CACHE_LINE) {
        prefetch(row.wrapping_add(POINTS).cast::<u8>().wrapping_add(offset));
    }
}

/// Work on one block, which may add to sums over all the points.
pub(super) trait Job: Sync {
    /// The rows of working memory that it needs.
    fn scratch(&self) -> usize;

    /// Implementations are `#[inline(always)]`, or they would lose the caller's target features.
    fn run<S: Simd>(&self, simd: S, block: &Block, scratch: &mut [Row], sums: &mut [f64]);
}

struct Call<'a, J>(&'a J, Block, &'a mut [Row], &'a mut [f64]);

impl<J: Job> Vectorised for Call<'_, J> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        self.0.run(simd, &self.1, self.2, self.3);
    }
}

/// The parts depend on the number of points alone, so the sums do not depend on the threads.
pub(super) fn run(
    job: &impl Job,
    points: usize,
    sums: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    let (blocks, len, level) = (points.div_ceil(POINTS), sums.len(), runner.level);
    let parts = (blocks / LEAST_BLOCKS_A_PART).clamp(1, MOST_PARTS);
    let mut partial = zeroed(parts * len)?;
    let shared = Shared::new(&mut partial);
    let start = || vec![ZEROS; job.scratch()];
    runner.for_each(parts, usize::MAX, start, |scratch, chosen| {
        for part in chosen {
            // SAFETY: each part is handed to one thread once.
            let own = unsafe { shared.part(part * len..(part + 1) * len) };
            for block in part * blocks / parts..(part + 1) * blocks / parts {
                let block = Block(block * POINTS..points.min((block + 1) * POINTS));
                level.run(Call(job, block, scratch, own));
            }
        }
    })?;
    sums.fill(0.0);
    for part in partial.chunks_exact(len.max(1)) {
        sums.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
    }
    Ok(())
}
