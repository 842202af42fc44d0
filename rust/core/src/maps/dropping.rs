//! Making pixels of a phase map NaN, in place.

use crate::{Error, Plane, Real, Runner};

/// Pixels that are converted at a time.
const PIECE: usize = 512;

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
