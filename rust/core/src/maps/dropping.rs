//! Making pixels of a phase map NaN, in place.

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

/// Makes the phase NaN wherever `kept`, which holds bytes, is zero.
pub fn drop_unkept<T: Real>(
    phase: &mut [T],
    kept: &Plane,
    runner: &mut Runner,
) -> Result<(), Error> {
    Error::check_size("the mask", kept.pixels(), phase.len())?;
    runner.for_chunks(
        (phase, PIECE),
        PIECE,
        || [0; PIECE],
        #[inline(always)]
        |flags, piece, phase| {
            kept.gather_bytes(piece * PIECE, &mut flags[..phase.len()]);
            for (phase, flag) in phase.iter_mut().zip(flags) {
                *phase = if *flag == 0 { T::of(f64::NAN) } else { *phase };
            }
        },
    )
}
