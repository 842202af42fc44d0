//! The memory floor: reads a stack once and writes its maps once, with no arithmetic to speak of.
//! `floor.py` builds it for the CPU at hand.

/// One cache line.
type Line = [u64; 8];

/// Does lines `first..last` of each frame, `span` lines at a time, and the matching part of the maps.
///
/// # Safety
/// `frames` must hold `count` frames of `frame_lines` lines, and each of `maps` must be null or hold
/// `map_lines` lines. Calls that run at once need disjoint ranges that start at multiples of `span`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn read_and_write(
    frames: *const Line,
    count: usize,
    frame_lines: usize,
    maps: &[*mut Line; 3],
    map_lines: usize,
    first: usize,
    last: usize,
    span: usize,
) {
    for start in (first..last).step_by(span) {
        let end = last.min(start + span);
        let mut seen = Line::default();
        for frame in 0..count {
            let row = frames.wrapping_add(frame * frame_lines);
            for line in start..end {
                #[cfg(target_arch = "x86_64")]
                // SAFETY: a prefetch never faults.
                unsafe {
                    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
                    _mm_prefetch::<_MM_HINT_T0>(row.wrapping_add(line + 8).cast());
                }
                // SAFETY: the line is inside this frame.
                let samples = unsafe { row.add(line).read_unaligned() };
                seen = std::array::from_fn(|word| seen[word] ^ samples[word]);
            }
        }
        for map in maps.iter().filter(|map| !map.is_null()) {
            for line in start * map_lines / frame_lines..end * map_lines / frame_lines {
                // SAFETY: the line is inside this map, and in this call's share of it.
                unsafe { map.add(line).write_unaligned(seen) };
            }
        }
    }
}
