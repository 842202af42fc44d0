//! The local slope of `z = w·exp(iφ)`, for cells of 4 × 4 pixels.
//!
//! The product of neighbouring pixels shows any slope up to half a turn, but multiplies noise by
//! noise. So it gives only a first guess. That is taken out of each cell, whose pixels then add up
//! in phase, and the products of neighbouring cells show what the guess missed, with a sixteenth
//! of the error in strong noise. They see only an eighth of a turn to either side, so a guess of
//! zero is refined too, and the one that finds more coherent power is kept.

use bytemuck::Zeroable;

use super::angles::{phasor, wrap};
use super::cells::{CELL, CENTRE, cell_sums, pixel_products};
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

/// The rows and the columns from a pixel to the next: across, then down.
const AXES: [(usize, usize); 2] = [(0, 1), (1, 0)];

/// Radians from each pixel to the next, along each of the `AXES`.
type Slopes = [Image<f64>; 2];

/// For a filter whose `sigma` is in pixels.
pub(super) fn slopes(field: &Field, sigma: f64, runner: &mut Runner) -> Result<Slopes, Error> {
    let window = ((GUIDE_WIDTH * sigma / CELL as f64).max(1.0).powi(2) - CELL_VARIANCE).sqrt();
    let guess = [
        directions(&pixel_products(field, AXES[0], runner)?, window, runner)?,
        directions(&pixel_products(field, AXES[1], runner)?, window, runner)?,
    ];
    let cells = guess[0].grid;
    let mut steep = refine(field, guess, window, runner)?;
    let gentle = refine(field, [Image::zeros(cells)?, Image::zeros(cells)?], window, runner)?;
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

fn refine(
    field: &Field,
    mut slopes: Slopes,
    window: f64,
    runner: &mut Runner,
) -> Result<Refined, Error> {
    let sums = cell_sums(field, &slopes, runner)?;
    let mut power = Image::<f64>::zeros(sums.grid)?;
    for (slopes, axis) in slopes.iter_mut().zip(AXES) {
        let products = cell_products(&sums, slopes, axis, runner)?;
        let missed = directions(&products, window, runner)?;
        runner.for_chunks(
            (&mut power.values, sums.grid.columns),
            VALUE_COST * sums.grid.columns,
            || (),
            #[inline(always)]
            |(), row, power| {
                let cells = products.row(row).iter().zip(missed.row(row));
                for (power, (product, &missed)) in power.iter_mut().zip(cells) {
                    *power += (product.total * phasor(missed).conj()).re;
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
        || Blur::new(CHOICE_WIDTH * window, sums.grid),
        #[inline(always)]
        |blur, row, out| out.copy_from_slice(blur.row_of(&power, row, |&power| power)),
    )?;
    Ok(Refined { slopes, power })
}

/// For each cell, its products with both neighbours on an axis, less the angle that `slopes` give.
fn cell_products(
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
                out.total = next.total * (own.total * phasor(expected)).conj();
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
