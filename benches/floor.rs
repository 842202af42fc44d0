//! The memory floor: reads a stack once and writes its maps once, with no arithmetic to speak of.
//! `floor.py` builds it for the CPU at hand, and tries many orders, among them the kernel's own.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Barrier, Mutex, OnceLock};
use std::thread;

/// One cache line.
type Line = [u64; 8];

/// Lines of all frames together that a thread takes at once.
const TASK: usize = 1 << 15;

/// As `Job` in `floor.py`. Lengths are in lines.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Job {
    frames: *const Line,
    /// Null for those that are not wanted.
    maps: [*mut Line; 3],
    count: usize,
    frame_lines: usize,
    map_lines: usize,
    /// A tile is read in passes of `group` frames, with `span` lines of each frame in turn.
    tile: usize,
    group: usize,
    span: usize,
    /// How far to prefetch.
    ahead: usize,
}

// SAFETY: threads only read the frames, and write disjoint parts of the maps.
unsafe impl Send for Job {}

static JOB: Mutex<Option<Job>> = Mutex::new(None);
static NEXT_LINE: AtomicUsize = AtomicUsize::new(0);
static CREW: OnceLock<Barrier> = OnceLock::new();

/// The first call starts the helpers, which wait for later ones.
///
/// # Safety
/// `frames` must hold `count` frames of `frame_lines` lines, and each map `map_lines` lines. Calls
/// must not overlap, and must all ask for as many threads.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn read_and_write(job: &Job, threads: usize) {
    *JOB.lock().unwrap() = Some(*job);
    NEXT_LINE.store(0, Ordering::Relaxed);
    take_part(CREW.get_or_init(|| {
        for _ in 1..threads {
            thread::spawn(|| {
                loop {
                    take_part(CREW.wait());
                }
            });
        }
        Barrier::new(threads)
    }));
}

fn take_part(crew: &Barrier) {
    crew.wait();
    let job = JOB.lock().unwrap().unwrap();
    let task = (TASK / job.count).next_multiple_of(job.tile);
    loop {
        let first = NEXT_LINE.fetch_add(task, Ordering::Relaxed);
        if first >= job.frame_lines {
            break;
        }
        for tile in pieces(first..job.frame_lines.min(first + task), job.tile) {
            job.pass_over(tile);
        }
    }
    crew.wait();
}

impl Job {
    /// The maps are written during the last pass.
    fn pass_over(&self, tile: Range<usize>) {
        // In fixed point, since a division for each span would show in the time.
        let ratio = (self.map_lines << 16) / self.frame_lines;
        let mut seen = Line::default();
        for frames in pieces(0..self.count, self.group) {
            for span in pieces(tile.clone(), self.span) {
                for frame in frames.clone() {
                    let row = self.frames.wrapping_add(frame * self.frame_lines);
                    for line in span.clone() {
                        prefetch(row.wrapping_add(line + self.ahead));
                        // SAFETY: the line is inside this frame.
                        let samples = unsafe { row.add(line).read_unaligned() };
                        seen = std::array::from_fn(|word| seen[word] ^ samples[word]);
                    }
                }
                if frames.end == self.count {
                    self.write((span.start * ratio) >> 16..(span.end * ratio) >> 16, seen);
                }
            }
        }
    }

    #[inline(always)]
    fn write(&self, lines: Range<usize>, value: Line) {
        for map in self.maps.iter().filter(|map| !map.is_null()) {
            for line in lines.clone() {
                prefetch(map.wrapping_add(line + self.ahead));
                // SAFETY: the line is inside this map, and in this thread's share of it.
                unsafe { map.add(line).write_unaligned(value) };
            }
        }
    }
}

fn pieces(whole: Range<usize>, len: usize) -> impl Iterator<Item = Range<usize>> {
    whole.clone().step_by(len).map(move |start| start..whole.end.min(start + len))
}

fn prefetch(line: *const Line) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(line.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = line;
}
