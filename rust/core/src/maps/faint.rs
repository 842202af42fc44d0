//! Pixels whose fringes are lost against their background.

use super::stream;
use crate::{Error, Plane, Real, Runner};

/// Pixels that are converted at a time.
const PIECE: usize = 512;

/// Makes the phase NaN wherever `modulation ≤ share·|background|`.
pub fn drop_faint<T: Real>(
    phase: &mut [T],
    [modulation, background]: [&Plane; 2],
    share: f64,
    runner: &mut Runner,
) -> Result<(), Error> {
    for map in [modulation, background] {
        Error::check_size("a map", map.pixels(), phase.len())?;
    }
    runner.for_chunks(
        (phase, PIECE),
        2 * PIECE,
        || [[0.0f64; PIECE]; 2],
        #[inline(always)]
        |[strengths, levels], piece, phase| {
            stream(modulation, piece * PIECE, &mut strengths[..phase.len()]);
            stream(background, piece * PIECE, &mut levels[..phase.len()]);
            for (phase, (strength, level)) in phase.iter_mut().zip(strengths.iter().zip(&*levels)) {
                if *strength <= share * level.abs() {
                    *phase = T::of(f64::NAN);
                }
            }
        },
    )
}
