//! Weighted sums over the frames of every pixel, as phase and modulation or as they are.

use super::finish::{Finish, Screen};
use super::sweep::Summed;
use super::tiles::{Limits, Tile, converted, f32_will_do};
use crate::samples::real::Real;
use crate::{Error, Runner, Stack, Target};

/// Correlates every pixel with `weights`: a real, an imaginary and a background weight per frame.
pub fn demodulate<O: Real>(
    stack: &Stack,
    weights: &[[f64; 3]],
    limits: &Limits,
    target: &Target<O>,
    runner: &mut Runner,
) -> Result<(), Error> {
    Error::check_size("the list of weights", weights.len(), stack.frames.len())?;
    limits.check(stack.pixels)?;
    target.check(stack.pixels)?;
    if f32_will_do::<O>(stack, weights) {
        summed_as::<f32, O>(stack, weights, limits, target, runner)
    } else {
        summed_as::<f64, O>(stack, weights, limits, target, runner)
    }
}

fn summed_as<T: Summed, O: Real>(
    stack: &Stack,
    weights: &[[f64; 3]],
    limits: &Limits,
    target: &Target<O>,
    runner: &mut Runner,
) -> Result<(), Error> {
    // Integers, under weights of any ordinary size, cannot overflow.
    let suspect = limits.saturation.is_some()
        || !stack.is_integer()
        || !weights.as_flattened().iter().all(|weight| weight.abs() < 1e10);
    let (weights, polar) = (converted::<T>(weights), target.is_polar());
    Tile::for_each(stack, runner, |tile, (carry, keep, results)| {
        let (sums, len) = (tile.room(carry), tile.len());
        tile.correlate(&weights, target.has_background(), limits.saturation, sums);
        let screen = Screen::new(tile.keep(limits, keep), limits, suspect);
        // Three maps keep memory busy during the arctangents, but the phase alone does not.
        let is_phase_alone = polar && !target.has_background();
        let coming = if is_phase_alone { tile.coming() } else { None };
        // SAFETY: tiles are disjoint, and each is handed to one thread once.
        unsafe {
            target.fill(tile.pixels.clone(), len, results, |maps| {
                tile.level.run(Finish { sums, instead: None, len, maps, polar, screen, coming });
            });
        }
    })
}
