//! A change of unit.

use crate::{Error, Plane, Runner};

/// Values that are converted at a time.
const PIECE: usize = 1024;

/// `out = factor·values`, and NaN where that is not finite.
pub fn scale(
    values: &Plane,
    factor: f64,
    out: &mut [f64],
    runner: &mut Runner,
) -> Result<(), Error> {
    Error::check_size("the output", out.len(), values.pixels())?;
    runner.for_chunks(
        (out, PIECE),
        2 * PIECE,
        || (),
        #[inline(always)]
        |(), piece, out| {
            values.gather(piece * PIECE, out);
            for value in out {
                let scaled = *value * factor;
                *value = if scaled.is_finite() { scaled } else { f64::NAN };
            }
        },
    )
}
