//! Finds the pixels of a wrapped phase that stand out alone along their row.

use std::f32::consts::TAU;

use super::{Grid, stream};
use crate::{Error, Plane, Runner};

/// Sets `out` to 1 where the phase misses the line through the two pixels on each side by over
/// `limit` radians, and else to 0. If one side is missing, the other decides. A pixel with less
/// than the `least` modulation is passed over.
pub fn lone_pixels(
    [phase, modulation]: [&Plane; 2],
    grid: Grid,
    [limit, least]: [f32; 2],
    out: &mut [u8],
    runner: &mut Runner,
) -> Result<(), Error> {
    grid.check([phase.pixels(), modulation.pixels(), out.len()])?;
    runner.for_chunks(
        (out, grid.columns),
        2 * grid.columns,
        || [(); 2].map(|()| vec![f32::NAN; grid.columns + 4]),
        #[inline(always)]
        move |[line, strength], row, out| {
            let strength = &mut strength[..out.len()];
            stream(modulation, row * grid.columns, strength);
            stream(phase, row * grid.columns, &mut line[2..][..out.len()]);
            // Cut here, and not in a closure, so that the compiler sees their lengths.
            let (a, b, own) =
                (&line[..out.len()], &line[1..][..out.len()], &line[2..][..out.len()]);
            let (c, d) = (&line[3..][..out.len()], &line[4..][..out.len()]);
            for n in 0..out.len() {
                let before = wrapped(own[n] - 2.0 * b[n] + a[n]).abs();
                let after = wrapped(own[n] - 2.0 * c[n] + d[n]).abs();
                // A comparison with NaN is false, so a missing side neither fits nor misses.
                let (fits, misses) =
                    ((before <= limit) | (after <= limit), (before > limit) | (after > limit));
                out[n] = u8::from(!fits & misses & (strength[n] > least));
            }
        },
    )
}

#[inline(always)]
fn wrapped(angle: f32) -> f32 {
    const WHOLE: f32 = (3 << 22) as f32;
    angle - TAU * ((angle * TAU.recip() + WHOLE) - WHOLE)
}
