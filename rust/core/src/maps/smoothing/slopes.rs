//! The local slope of `z = w·exp(iφ)`, for cells of 4 × 4 pixels.
//!
//! The product of neighbouring pixels shows any slope up to half a turn, but multiplies noise by
//! noise. So it gives only a first guess. That is taken out of each cell, whose pixels then add up
//! in phase, and the products of neighbouring cells show what the guess missed, with a sixteenth
//! of the error in strong noise. They see only an eighth of a turn to either side, so a guess of
//! zero is refined too, and the one that finds more coherent power is kept.

use bytemuck::Zeroable;

use super::angles::{Arithmetic, wrap};
use super::cells::{AXES, CELL, CENTRE, cell_sums, plain_sums};
use super::field::Field;
use super::gaussian::Blur;
use super::image::{Image, VALUE_COST};
use super::pyramid::{Resultant, TIE, directions};
use crate::{Error, Runner};

/// The slope is a mean over a wider window than the filter's, or it would bring the detail back.
const GUIDE_WIDTH: f64 = 2.0;
/// The variance, in cells², that summing over cells and interpolating between them add to a window.
const CELL_VARIANCE: f64 = 0.25;
/// Powers are compared over a wider window still, since a wrong choice wipes the fringes out.
const CHOICE_WIDTH: f64 = 2.0;

/// Radians from each pixel to the next, along each of the `AXES`.
type Slopes = [Image<f64>; 2];

/// For a filter whose `sigma` is in pixels.
pub(super) fn slopes(
    math: impl Arithmetic,
    field: &Field,
    sigma: f64,
    runner: &mut Runner,
) -> Result<Slopes, Error> {
    let window = ((GUIDE_WIDTH * sigma / CELL as f64).max(1.0).powi(2) - CELL_VARIANCE).sqrt();
    let [across, down, level] = plain_sums(math, field, runner)?;
    let guess =
        [directions(math, &across, window, runner)?, directions(math, &down, window, runner)?];
    drop((across, down));
    let cells = level.grid;
    let mut steep = refine(math, &cell_sums(math, field, &guess, runner)?, guess, window, runner)?;
    let gentle =
        refine(math, &level, [Image::zeros(cells)?, Image::zeros(cells)?], window, runner)?;
    for cell in 0..cells.pixels() {
        if gentle.power.values[cell] > TIE * steep.power.values[cell].abs() {
            for (kept, other) in steep.slopes.iter_mut().zip(&gentle.slopes) {
                kept.values[cell] = other.values[cell];
            }
        }
    }
    Ok(steep.slopes)
}

struct Refined {
    slopes: Slopes,
    /// What neighbouring cells have in common at these slopes. Noise of any colour adds little.
    power: Image<f64>,
}

/// `sums` are those of the cells, with the `slopes` taken out.
fn refine(
    math: impl Arithmetic,
    sums: &Image<Resultant>,
    mut slopes: Slopes,
    window: f64,
    runner: &mut Runner,
) -> Result<Refined, Error> {
    let mut power = Image::<f64>::zeros(sums.grid)?;
    for (slopes, axis) in slopes.iter_mut().zip(AXES) {
        let products = cell_products(math, sums, slopes, axis, runner)?;
        let missed = directions(math, &products, window, runner)?;
        runner.for_chunks(
            (&mut power.values, sums.grid.columns),
            VALUE_COST * sums.grid.columns,
            || (),
            #[inline(always)]
            |(), row, power| {
                let cells = products.row(row).iter().zip(missed.row(row));
                for (power, (product, &missed)) in power.iter_mut().zip(cells) {
                    *power += (product.total * math.phasor(missed).conj()).re;
                }
            },
        )?;
        for (slope, missed) in slopes.values.iter_mut().zip(missed.values) {
            *slope += missed / CELL as f64;
        }
    }
    let power = Image::from_rows(
        sums.grid,
        runner,
        || Blur::new(math, CHOICE_WIDTH * window, sums.grid),
        #[inline(always)]
        |blur, row, out| out.copy_from_slice(blur.row_of(&power, row, |&power| power)),
    )?;
    Ok(Refined { slopes, power })
}

/// For each cell, its products with both neighbours on an axis, less the angle that `slopes` give.
fn cell_products(
    math: impl Arithmetic,
    sums: &Image<Resultant>,
    slopes: &Image<f64>,
    (down, across): (usize, usize),
    runner: &mut Runner,
) -> Result<Image<Resultant>, Error> {
    let mut products = Image::<Resultant>::from_rows(
        sums.grid,
        runner,
        || (),
        #[inline(always)]
        |(), row, out| {
            let cells = sums.row(row).iter().zip(sums.row_from(row + down, across));
            let slopes = slopes.row(row).iter().zip(slopes.row_from(row + down, across));
            for (out, ((own, next), (slope, onward))) in out.iter_mut().zip(cells.zip(slopes)) {
                // A slope leads to the next pixel, so it belongs half a pixel past the centre.
                let expected = CELL as f64 * slope + CENTRE * wrap(onward - slope);
                out.total = next.total * (own.total * math.phasor(expected)).conj();
                out.variance =
                    own.total.norm_sqr() * next.variance + next.total.norm_sqr() * own.variance;
            }
        },
    )?;
    // Past the end of a row this adds a zero. A window then holds each product twice, and those
    // two errors add in phase.
    let step = down * sums.grid.columns + across;
    for cell in (0..products.values.len()).rev() {
        let before = cell.checked_sub(step).map_or(Resultant::zeroed(), |at| products.values[at]);
        let own = &mut products.values[cell];
        own.total = own.total + before.total;
        own.variance = 2.0 * (own.variance + before.variance);
    }
    Ok(products)
}
