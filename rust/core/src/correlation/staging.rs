//! Presents any stack to the kernel as tiles of pixels with one dense row for each frame.

use std::ops::Range;

use super::sweep::{Kernel, MAX_BLOCK, Summed, sweep};
use super::transpose::Transpose;
use crate::Level;
use crate::runtime::level::{CACHE_LINE, prefetch};
use crate::samples::stack::{Arrangement, Stack};

/// The most frames in a pass. Frames a power of two apart share their cache sets, which commonly
/// have eight ways.
const MAX_GROUP: usize = 8;
/// The most pixels in a tile that is copied first.
const STAGED_TILE: usize = 2048;
/// Bytes of each sum in a tile that is read in place. Long rows suit the hardware's prefetcher, and
/// the three sums still fit a second-level cache.
const TILE_BYTES: usize = 32 << 10;
/// Bytes of a transposed tile to aim for. Smaller ones cost more in overhead than they save in cache.
const TRANSPOSED_BYTES: usize = 32 << 10;
/// Bytes to transpose at once, however many frames there are.
const BATCH_BYTES: usize = 256 << 10;
/// Bytes to prefetch ahead in each frame: enough to outlast the latency of a server's memory.
const AHEAD: usize = 1024;
/// Rows that memory can deliver in the time that the arctangents of a tile take.
const COMING_ROWS: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Route {
    /// Samples of this many bytes are read where they are.
    InPlace(usize),
    /// Samples of this many bytes are reordered, and keep their type.
    Transposed(usize),
    /// Samples are converted to the type of the sums.
    Gathered,
}

/// How a stack is cut up. This never depends on the thread count, so neither do the results.
pub(crate) struct Plan<T> {
    route: Route,
    pub kernel: Kernel<T>,
    /// Frames in a pass.
    pub group: usize,
    /// Frames staged at once: whole groups.
    pub batch: usize,
    /// Tiles do not cross rows of this many pixels.
    row: usize,
    tile: usize,
    tiles_per_row: usize,
    pub tiles: usize,
}

impl<T: Summed> Plan<T> {
    pub(crate) fn new(stack: &Stack) -> Self {
        let frames = stack.frames.len();
        let (route, kernel, row) = match stack.arrangement() {
            Arrangement::Planar { element, row } if row >= MAX_BLOCK => {
                T::kernel(element).map(|kernel| (Route::InPlace(element.size()), kernel, row))
            }
            Arrangement::Interleaved { element } => T::kernel(element)
                .map(|kernel| (Route::Transposed(element.size()), kernel, stack.pixels)),
            _ => None,
        }
        .unwrap_or((Route::Gathered, sweep::<T, T>, stack.pixels));
        let group = frames.div_ceil(frames.div_ceil(MAX_GROUP));
        let (tile, batch) = match route {
            Route::InPlace(_) => (TILE_BYTES / size_of::<T>(), group),
            Route::Gathered => (STAGED_TILE, group),
            Route::Transposed(size) => {
                let tile = (TRANSPOSED_BYTES / (frames * size)).clamp(MAX_BLOCK, STAGED_TILE);
                let tile = tile - tile % MAX_BLOCK;
                let batch = BATCH_BYTES / (tile * size * group) * group;
                (tile, batch.min(frames.next_multiple_of(group)))
            }
        };
        // A remainder shorter than a block joins the tile before it.
        let tiles_per_row = ((row + tile - MAX_BLOCK) / tile).max(1);
        let tiles = stack.pixels.checked_div(row).unwrap_or(0) * tiles_per_row;
        Self { route, kernel, group, batch, row, tile, tiles_per_row, tiles }
    }

    /// The pixels of tile `index`: at least `MAX_BLOCK`, unless the stack has fewer.
    pub(crate) fn pixels(&self, index: usize) -> Range<usize> {
        let (row, column) = (index / self.tiles_per_row, index % self.tiles_per_row);
        let end =
            if column + 1 == self.tiles_per_row { self.row } else { (column + 1) * self.tile };
        row * self.row + column * self.tile..row * self.row + end
    }

    /// Some rows of the tile that starts at `pixel`, spread over the passes so that each gains.
    pub(crate) fn coming(&self, stack: &Stack, pixel: usize) -> Option<Coming> {
        let Route::InPlace(size) = self.route else { return None };
        let frame = |row| &stack.frames[row * stack.frames.len() / COMING_ROWS];
        Some(Coming { rows: std::array::from_fn(|row| frame(row).address(pixel)), size })
    }

    /// Whole blocks that hold any tile.
    pub(crate) fn capacity(&self) -> usize {
        (self.tile + MAX_BLOCK).min(self.row.next_multiple_of(MAX_BLOCK))
    }
}

/// Rows of the next tile, to be fetched while memory would otherwise be idle.
pub(crate) struct Coming {
    rows: [*const u8; COMING_ROWS],
    /// Bytes of a sample.
    size: usize,
}

impl Coming {
    /// Asks for `count` samples of each row, from `first` on.
    #[inline(always)]
    pub(crate) fn prefetch(&self, first: usize, count: usize) {
        let mut offset = first * self.size;
        while offset < (first + count) * self.size {
            self.rows.iter().for_each(|row| prefetch(row.wrapping_add(offset)));
            offset += CACHE_LINE;
        }
    }
}

/// One thread's copy of a tile, for the layouts that cannot be read in place.
pub(crate) struct Stage<T> {
    transposed: Vec<u8>,
    gathered: Vec<T>,
    rows: Vec<*const u8>,
}

impl<T: Summed> Stage<T> {
    pub(crate) fn new() -> Self {
        Self { transposed: Vec::new(), gathered: Vec::new(), rows: Vec::new() }
    }

    /// Rows for `plan.kernel`, each with the tile's pixels and at least `MAX_BLOCK` samples. They
    /// are valid until the next call. With them comes the offset from which to prefetch.
    pub(crate) fn rows(
        &mut self,
        level: Level,
        stack: &Stack,
        plan: &Plan<T>,
        frames: Range<usize>,
        pixels: Range<usize>,
    ) -> (&[*const u8], usize) {
        let planes = &stack.frames[frames];
        self.rows.clear();
        let ahead = match plan.route {
            Route::InPlace(_) => {
                self.rows.extend(planes.iter().map(|plane| plane.address(pixels.start)));
                AHEAD
            }
            Route::Gathered => {
                self.gathered.resize(plan.batch * plan.capacity(), T::default());
                for (plane, row) in planes.iter().zip(self.gathered.chunks_mut(plan.capacity())) {
                    plane.gather(pixels.start, &mut row[..pixels.len()]);
                    self.rows.push(row.as_ptr().cast());
                }
                0
            }
            Route::Transposed(size) => {
                let pitch = pixels.len().next_multiple_of(MAX_BLOCK) * size;
                let next = planes[0].address(pixels.end.min(stack.pixels - 1));
                let room = plan.capacity() * size * plan.batch.next_multiple_of(16);
                self.transposed.resize(room + CACHE_LINE, 0);
                let misalignment = self.transposed.as_ptr().align_offset(CACHE_LINE);
                let buffer = &mut self.transposed[misalignment..];
                let end = stack.frames[stack.frames.len() - 1].extent().end;
                for run in planes[0].runs(pixels) {
                    let transpose = Transpose {
                        first: run.first,
                        stride: run.stride,
                        pixels: run.place.len(),
                        frames: planes.len(),
                        size,
                        end,
                        next,
                        out: &mut buffer[run.place.start * size..],
                        pitch,
                    };
                    // SAFETY: interleaved frames are one array, which ends with the last frame.
                    unsafe { transpose.apply(level) };
                }
                self.rows.extend(buffer.chunks(pitch).take(planes.len()).map(<[u8]>::as_ptr));
                // The rows are as long as the next tile, whose rest is fetched while they are summed.
                next.addr().wrapping_sub(buffer.as_ptr().addr())
            }
        };
        (&self.rows, ahead)
    }
}
