//! The thread pool, and the one parallel loop that every kernel uses.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use std::{env, process, ptr, thread};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Level};

/// Samples in a task: long enough to hide the hand-out, short enough to share the work evenly.
const TASK_COST: usize = 1 << 20;
/// Below this many samples, waking a thread costs more than it saves.
const PARALLEL_COST: usize = 1 << 19;
const MAX_THREADS: usize = 256;
/// The check may wait for a lock that other threads hold, so it is not made often.
const INTERRUPT_INTERVAL: Duration = Duration::from_millis(40);

/// How a kernel is run: on which instruction set, on how many threads, and until when.
pub struct Runner<'a> {
    pub(crate) level: Level,
    threads: usize,
    interrupted: &'a mut (dyn FnMut() -> bool + Send),
    checked: Instant,
}

impl<'a> Runner<'a> {
    /// Plans for about `cost` samples of work. `interrupted` is polled on the calling thread.
    ///
    /// This reads the environment, so call it where no other thread can be changing that.
    pub fn new(
        level: Level,
        threads: Option<usize>,
        cost: usize,
        interrupted: &'a mut (dyn FnMut() -> bool + Send),
    ) -> Self {
        let threads = match threads {
            _ if cost < PARALLEL_COST => 1,
            Some(threads) => threads.clamp(1, MAX_THREADS),
            None => Self::default_threads(),
        };
        Self { level, threads, interrupted, checked: Instant::now() }
    }

    /// The cores this process may use, lowered by `RAYON_NUM_THREADS`, or else `OMP_NUM_THREADS`.
    pub fn default_threads() -> usize {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let limit = ["RAYON_NUM_THREADS", "OMP_NUM_THREADS"].iter().find_map(|name| {
            // OpenMP allows a list, with an entry for each level of nesting.
            let count: usize = env::var(name).ok()?.split(',').next()?.trim().parse().ok()?;
            (count > 0).then_some(count)
        });
        cores.min(limit.unwrap_or(MAX_THREADS))
    }

    /// Lets a long loop on the calling thread be interrupted.
    pub(crate) fn poll(&mut self) -> Result<(), Error> {
        if self.checked.elapsed() < INTERRUPT_INTERVAL {
            return Ok(());
        }
        let stop = (self.interrupted)();
        self.checked = Instant::now();
        if stop { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Calls `work`, which must be `#[inline(always)]`, on each chunk of `len` elements of `out`
    /// with the chunk's number. Its loops are compiled for the instruction set in use.
    pub(crate) fn for_chunks<T: Send, State>(
        &mut self,
        (out, len): (&mut [T], usize),
        cost_each: usize,
        start: impl Fn() -> State + Sync,
        work: impl Fn(&mut State, usize, &mut [T]) + Sync,
    ) -> Result<(), Error> {
        let (total, level, out) = (out.len(), self.level, Shared::new(out));
        self.for_each(total.div_ceil(len.max(1)), cost_each, start, |state, chunks| {
            level.vectorise(
                #[inline(always)]
                || {
                    for chunk in chunks {
                        // SAFETY: chunks are disjoint, and each is handed to one thread once.
                        let part = unsafe { out.part(chunk * len..total.min((chunk + 1) * len)) };
                        work(state, chunk, part);
                    }
                },
            );
        })
    }

    /// Calls `work` on disjoint ranges that cover `0..count`. Each thread has a state from `start`.
    pub(crate) fn for_each<State>(
        &mut self,
        count: usize,
        cost_each: usize,
        start: impl Fn() -> State + Sync,
        work: impl Fn(&mut State, Range<usize>) + Sync,
    ) -> Result<(), Error> {
        let per_task = (TASK_COST / cost_each.max(1)).min(count / (4 * self.threads)).max(1);
        let next = AtomicUsize::new(0);
        let stopped = AtomicBool::new(false);
        let take_tasks = |after_task: &mut dyn FnMut()| {
            let mut state = None;
            loop {
                let first = next.fetch_add(per_task, Ordering::Relaxed);
                if first >= count || stopped.load(Ordering::Relaxed) {
                    return;
                }
                work(state.get_or_insert_with(&start), first..count.min(first + per_task));
                after_task();
            }
        };
        // The calling thread works too, so one thread never touches the pool.
        let helpers = self.threads.min(count).saturating_sub(1);
        let mut check = || {
            if self.poll().is_err() {
                stopped.store(true, Ordering::Relaxed);
            }
        };
        match pool(helpers) {
            Some(pool) => pool.in_place_scope(|scope| {
                for _ in 0..helpers {
                    scope.spawn(|_| take_tasks(&mut || {}));
                }
                take_tasks(&mut check);
            }),
            None => take_tasks(&mut check),
        }
        if stopped.into_inner() { Err(Error::Interrupted) } else { Ok(()) }
    }
}

/// This process's pool of at least `helpers` threads; `None` if none are wanted or can be started.
fn pool(helpers: usize) -> Option<&'static ThreadPool> {
    // A forked child inherits the pool without its threads, hence the process id. It could also
    // inherit a held lock, hence no lock: a replaced pool is leaked, and sizes double to bound that.
    static POOL: AtomicPtr<(u32, ThreadPool)> = AtomicPtr::new(ptr::null_mut());
    if helpers == 0 {
        return None;
    }
    loop {
        let current = POOL.load(Ordering::Acquire);
        // SAFETY: the pointer is null or a published box, and those are never freed.
        if let Some((owner, pool)) = unsafe { current.as_ref() }
            && *owner == process::id()
            && pool.current_num_threads() >= helpers
        {
            return Some(pool);
        }
        let pool = ThreadPoolBuilder::new()
            .num_threads(helpers.next_power_of_two())
            .thread_name(|index| format!("phasestep-{index}"))
            .build()
            .ok()?;
        let fresh = Box::into_raw(Box::new((process::id(), pool)));
        if POOL.compare_exchange(current, fresh, Ordering::AcqRel, Ordering::Acquire).is_err() {
            // SAFETY: another thread won the race, so this box was never published.
            drop(unsafe { Box::from_raw(fresh) });
        }
    }
}

/// An output buffer that threads fill in disjoint parts.
pub(crate) struct Shared<'a, T> {
    start: *mut T,
    len: usize,
    borrow: std::marker::PhantomData<&'a mut [T]>,
}

// SAFETY: the only access is `part`, whose callers keep to disjoint ranges.
unsafe impl<T: Send> Sync for Shared<'_, T> {}
// SAFETY: it stands for a `&mut [T]`.
unsafe impl<T: Send> Send for Shared<'_, T> {}

impl<'a, T> Shared<'a, T> {
    pub(crate) fn new(buffer: &'a mut [T]) -> Self {
        Self { start: buffer.as_mut_ptr(), len: buffer.len(), borrow: std::marker::PhantomData }
    }

    /// # Safety
    /// Nothing else may use `range` while the returned slice lives.
    pub(crate) unsafe fn part(&self, range: Range<usize>) -> &'a mut [T] {
        assert!(range.start <= range.end && range.end <= self.len);
        // SAFETY: the range is inside the borrowed buffer, and exclusive by the caller's promise.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(range.start), range.len()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_index_is_visited_once() {
        for threads in [1, 2, 7] {
            let visits: Vec<_> = (0..1001).map(|_| AtomicUsize::new(0)).collect();
            let visit = |(): &mut (), range: Range<usize>| {
                for count in &visits[range] {
                    count.fetch_add(1, Ordering::Relaxed);
                }
            };
            Runner::new(Level::available()[0], Some(threads), usize::MAX, &mut || false)
                .for_each(visits.len(), TASK_COST / 3, || (), visit)
                .unwrap();
            assert!(visits.into_iter().all(|count| count.into_inner() == 1));
        }
    }

    #[test]
    fn an_interrupt_stops_every_thread() {
        let done = AtomicUsize::new(0);
        let slow = |(): &mut (), _| {
            thread::sleep(Duration::from_millis(5));
            done.fetch_add(1, Ordering::Relaxed);
        };
        let result = Runner::new(Level::available()[0], Some(2), usize::MAX, &mut || true)
            .for_each(10_000, TASK_COST, || (), slow);
        assert_eq!(result, Err(Error::Interrupted));
        assert!(done.into_inner() < 10_000);
    }
}
