//! A block of an image with a margin round it, small enough to be filtered in cache.
//!
//! Filters run over the whole buffer as one line. What they mix across the ends of rows stays in
//! the margin.

use std::ops::Range;

use super::Grid;

/// With the margins, a few windows fit a second-level cache.
pub(super) const BLOCK_ROWS: usize = 48;
const BLOCK_COLUMNS: usize = 256;
/// How far the result at a pixel may depend on others.
const MARGIN: usize = 9;
pub(super) const PITCH: usize = BLOCK_COLUMNS + 2 * MARGIN;
const CAPACITY: usize = PITCH * (BLOCK_ROWS + 2 * MARGIN);

pub(super) fn buffers<const N: usize>() -> [Vec<f32>; N] {
    std::array::from_fn(|_| vec![0.0; CAPACITY])
}

pub(super) struct Window {
    grid: Grid,
    rows: Range<usize>,
    columns: Range<usize>,
}

impl Window {
    /// The blocks of the `band`th set of `BLOCK_ROWS` rows.
    pub(super) fn across(grid: Grid, band: usize) -> impl Iterator<Item = Self> {
        (0..grid.columns).step_by(BLOCK_COLUMNS).map(move |first| Self {
            grid,
            rows: band * BLOCK_ROWS..grid.rows.min((band + 1) * BLOCK_ROWS),
            columns: first..grid.columns.min(first + BLOCK_COLUMNS),
        })
    }

    pub(super) fn len(&self) -> usize {
        PITCH * (self.rows.len() + 2 * MARGIN)
    }

    /// Each row of the block, as pixels of its band and as places in the window.
    pub(super) fn rows(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        (0..self.rows.len()).map(|row| {
            let in_band = row * self.grid.columns + self.columns.start;
            let in_window = (row + MARGIN) * PITCH + MARGIN;
            (in_band..in_band + self.columns.len(), in_window..in_window + self.columns.len())
        })
    }

    /// Fills `out` by calling `read` with a first pixel and room for those that follow it in its
    /// row. Past its borders, the image is mirrored.
    #[inline(always)]
    pub(super) fn load(&self, out: &mut [f32], mut read: impl FnMut(usize, &mut [f32])) {
        let Grid { rows, columns } = self.grid;
        let first = self.columns.start.saturating_sub(MARGIN);
        let skipped = first + MARGIN - self.columns.start;
        let real = skipped..skipped + columns.min(self.columns.end + MARGIN) - first;
        for (line, out) in out[..self.len()].chunks_exact_mut(PITCH).enumerate() {
            read(mirrored(self.rows.start + line, rows) * columns + first, &mut out[real.clone()]);
            for place in (0..real.start).chain(real.end..self.columns.len() + 2 * MARGIN) {
                out[place] = out[skipped + mirrored(self.columns.start + place, columns) - first];
            }
        }
    }
}

/// The line of an image of `len` lines that is seen at `place`, which counts from the margin.
fn mirrored(place: usize, len: usize) -> usize {
    let line = (place as isize - MARGIN as isize).rem_euclid(2 * len as isize) as usize;
    line.min(2 * len - 1 - line)
}

/// Combines the `N` × `N` values round each place, in place.
#[inline(always)]
pub(super) fn filter<const N: usize>(
    values: &mut [f32],
    spare: &mut [f32],
    combine: impl Fn(f32, f32) -> f32 + Copy,
) {
    let spare = &mut spare[..values.len()];
    along::<N>(values, spare, PITCH, combine);
    along::<N>(spare, values, 1, combine);
}

#[inline(always)]
fn along<const N: usize>(
    values: &[f32],
    out: &mut [f32],
    step: usize,
    combine: impl Fn(f32, f32) -> f32,
) {
    let count = values.len() - (N - 1) * step;
    let taps: [&[f32]; N] = std::array::from_fn(|tap| &values[tap * step..][..count]);
    for (place, out) in out[N / 2 * step..][..count].iter_mut().enumerate() {
        let mut result = taps[0][place];
        for tap in &taps[1..] {
            result = combine(result, tap[place]);
        }
        *out = result;
    }
}

// One instruction each, unlike `f32::min` and `f32::max`, which look for NaN.
#[inline(always)]
pub(super) fn lesser(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
pub(super) fn greater(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The median of the 3 × 3 values round each place.
#[inline(always)]
pub(super) fn median(values: &[f32], out: &mut [f32]) {
    #[inline(always)]
    fn sorted([a, b, c]: [f32; 3]) -> [f32; 3] {
        let (low, high) = (lesser(a, b), greater(a, b));
        [lesser(low, c), greater(low, lesser(high, c)), greater(high, c)]
    }
    let count = values.len() - 2 * (PITCH + 1);
    let taps: [&[f32]; 9] =
        std::array::from_fn(|tap| &values[tap / 3 * PITCH + tap % 3..][..count]);
    for (place, out) in out[PITCH + 1..][..count].iter_mut().enumerate() {
        let a = sorted([taps[0][place], taps[1][place], taps[2][place]]);
        let b = sorted([taps[3][place], taps[4][place], taps[5][place]]);
        let c = sorted([taps[6][place], taps[7][place], taps[8][place]]);
        let middle = sorted([a[1], b[1], c[1]])[1];
        *out = sorted([sorted([a[0], b[0], c[0]])[2], middle, sorted([a[2], b[2], c[2]])[0]])[1];
    }
}
