//! Sets of pixels as runs along rows, and the connected regions that they form.

use std::ops::Range;

use super::Grid;
use super::forest::Forest;
use crate::Error;
use crate::runtime::memory::{push, zeroed};

/// Pixels that are tested at once for the end of a run.
const STRIDE: usize = 32;

/// Whether pixels that share only a corner are neighbours.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Corners {
    Separate = 0,
    Connect = 1,
}

pub(crate) struct Runs {
    grid: Grid,
    /// The first column of each run, and the one after its last.
    spans: Vec<[u32; 2]>,
    /// The first run of each row, then the count of all.
    firsts: Vec<u32>,
}

impl Runs {
    pub(crate) fn find<T: Copy>(
        grid: Grid,
        pixels: &[T],
        inside: impl Fn(T) -> bool,
    ) -> Result<Self, Error> {
        let (mut spans, mut firsts) = (Vec::new(), zeroed(grid.rows + 1)?);
        for (row, next_first) in pixels.chunks(grid.columns).zip(&mut firsts[1..]) {
            let next = |mut column: usize, wanted: bool| {
                let has = |block: &[T; STRIDE]| {
                    block.iter().fold(false, |found, &pixel| found | (inside(pixel) == wanted))
                };
                while row[column..].first_chunk().is_some_and(|block| !has(block)) {
                    column += STRIDE;
                }
                column + row[column..].iter().take_while(|&&pixel| inside(pixel) != wanted).count()
            };
            let mut start = next(0, true);
            while start < row.len() {
                let end = next(start, false);
                push(&mut spans, [start as u32, end as u32])?;
                start = next(end, true);
            }
            *next_first = spans.len() as u32;
        }
        Ok(Self { grid, spans, firsts })
    }

    pub(crate) fn len(&self) -> usize {
        self.spans.len()
    }

    /// The numbers of the runs in a row.
    #[inline]
    pub(crate) fn in_row(&self, row: usize) -> Range<usize> {
        self.firsts[row] as usize..self.firsts[row + 1] as usize
    }

    #[inline]
    pub(crate) fn columns(&self, run: usize) -> Range<usize> {
        self.spans[run][0] as usize..self.spans[run][1] as usize
    }

    /// The run that holds a pixel of the set.
    pub(crate) fn at(&self, row: usize, column: usize) -> usize {
        let runs = self.in_row(row);
        runs.start + self.spans[runs].partition_point(|span| span[1] as usize <= column)
    }

    /// Each run's number and pixels.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        (0..self.grid.rows).flat_map(move |row| {
            self.in_row(row).map(move |run| {
                let (first, columns) = (row * self.grid.columns, self.columns(run));
                (run, first + columns.start..first + columns.end)
            })
        })
    }

    /// Each pair of runs that touch, the upper one first, with its first pixel that does.
    pub(crate) fn contacts(&self, corners: Corners) -> impl Iterator<Item = [usize; 3]> {
        (1..self.grid.rows).flat_map(move |row| {
            let (mut uppers, mut lowers) = (self.in_row(row - 1), self.in_row(row));
            std::iter::from_fn(move || {
                while !uppers.is_empty() && !lowers.is_empty() {
                    let (upper, lower) = (uppers.start, lowers.start);
                    let (a, b) = (self.columns(upper), self.columns(lower));
                    if a.end <= b.end {
                        uppers.next()
                    } else {
                        lowers.next()
                    };
                    let column = a.start.max(b.start);
                    if column < a.end.min(b.end) + corners as usize {
                        return Some([upper, lower, (row - 1) * self.grid.columns + column]);
                    }
                }
                None
            })
        })
    }
}

/// Connected regions, each labelled by the number of its first run.
pub(crate) struct Regions {
    pub runs: Runs,
    labels: Vec<u32>,
}

impl Regions {
    pub(crate) fn find<T: Copy>(
        grid: Grid,
        pixels: &[T],
        corners: Corners,
        inside: impl Fn(T) -> bool,
    ) -> Result<Self, Error> {
        let runs = Runs::find(grid, pixels, inside)?;
        let (mut forest, mut labels) = (Forest::new(runs.len())?, zeroed(runs.len())?);
        for [upper, lower, _] in runs.contacts(corners) {
            forest.join(upper, lower, 0);
        }
        labels.iter_mut().enumerate().for_each(|(run, label)| *label = forest.root(run) as u32);
        Ok(Self { runs, labels })
    }

    /// Each run's label and pixels.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        self.runs.iter().map(|(run, pixels)| (self.labels[run] as usize, pixels))
    }

    /// For each label, the sum of `count` over the region's runs.
    pub(crate) fn totals(&self, count: impl Fn(Range<usize>) -> usize) -> Result<Vec<u32>, Error> {
        let mut totals = zeroed(self.labels.len())?;
        self.iter().for_each(|(label, pixels)| totals[label] += count(pixels) as u32);
        Ok(totals)
    }

    /// The runs of the regions that reach the border of the image.
    pub(crate) fn at_border(&self) -> Result<impl Iterator<Item = Range<usize>>, Error> {
        let (columns, last_row) = (self.runs.grid.columns, self.runs.grid.rows - 1);
        let contacts = self.totals(|Range { start, end }| {
            let in_outer_row = start < columns || start >= last_row * columns;
            usize::from(in_outer_row || start % columns == 0 || end % columns == 0)
        })?;
        let chosen = self.iter().filter(move |&(label, _)| contacts[label] > 0);
        Ok(chosen.map(|(_, pixels)| pixels))
    }
}

/// Gives the pixels of each region a number of their own, above zero. Corners do not connect.
pub fn label_regions(inside: &[bool], grid: Grid, out: &mut [u32]) -> Result<(), Error> {
    grid.check([inside.len(), out.len()])?;
    out.fill(0);
    for (label, pixels) in Regions::find(grid, inside, Corners::Separate, |inside| inside)?.iter() {
        out[pixels].fill(label as u32 + 1);
    }
    Ok(())
}

/// Clears the regions that have at most `share` of the area of the largest, and at most `pixels`.
pub fn drop_specks(kept: &mut [bool], grid: Grid, share: f64, pixels: f64) -> Result<(), Error> {
    grid.check([kept.len()])?;
    let islands = Regions::find(grid, kept, Corners::Separate, |kept| kept)?;
    let areas = islands.totals(|run| run.len())?;
    let limit = pixels.min(share * f64::from(areas.iter().copied().max().unwrap_or(0)));
    for (label, run) in islands.iter() {
        if f64::from(areas[label]) <= limit {
            kept[run].fill(false);
        }
    }
    Ok(())
}
