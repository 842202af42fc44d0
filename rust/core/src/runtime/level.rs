//! Run-time choice of the instruction set.

use std::sync::LazyLock;

use fearless_simd::Simd;

/// Work that is written once and compiled for every instruction set.
pub(crate) trait Vectorised {
    /// Implementations are `#[inline(always)]`, or they would lose the caller's target features.
    fn run<S: Simd>(self, simd: S);
}

/// An instruction set that this CPU is known to have.
#[derive(Clone, Copy, Debug)]
pub struct Level(Token);

// SSE4.2 is left out: each level is another copy of every kernel, and few CPUs stop there.
#[derive(Clone, Copy, Debug)]
enum Token {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "x86_64")]
    Sse2(fearless_simd::Sse2),
    /// Whatever the target guarantees: NEON on aarch64, portable code elsewhere.
    #[cfg(not(target_arch = "x86_64"))]
    Baseline,
}

impl Level {
    /// The levels that this CPU has, fastest first. Never empty.
    pub fn available() -> &'static [Self] {
        static LEVELS: LazyLock<Vec<Level>> = LazyLock::new(Level::detect);
        &LEVELS
    }

    fn detect() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let tokens = {
            let cpu = fearless_simd::Level::new();
            [
                cpu.as_avx512().map(Token::Avx512),
                cpu.as_avx2().map(Token::Avx2),
                cpu.as_sse2().map(Token::Sse2),
            ]
        };
        #[cfg(not(target_arch = "x86_64"))]
        let tokens = [Some(Token::Baseline)];
        tokens.into_iter().flatten().map(Self).collect()
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Token::Sse2(_) => "sse2",
            #[cfg(not(target_arch = "x86_64"))]
            Token::Baseline if cfg!(target_arch = "aarch64") => "neon",
            #[cfg(not(target_arch = "x86_64"))]
            Token::Baseline => "portable",
        }
    }

    /// Whether it multiplies and adds in one instruction.
    pub(crate) fn fuses(self) -> bool {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            token => !matches!(token, Token::Sse2(_)),
            #[cfg(not(target_arch = "x86_64"))]
            Token::Baseline => cfg!(target_arch = "aarch64"),
        }
    }

    /// Compiles plain loops for this instruction set. `work` must be `#[inline(always)]`.
    #[inline]
    pub(crate) fn vectorise(self, work: impl FnOnce()) {
        struct Loops<F>(F);
        impl<F: FnOnce()> Vectorised for Loops<F> {
            #[inline(always)]
            fn run<S: Simd>(self, _: S) {
                self.0()
            }
        }
        self.run(Loops(work));
    }

    #[inline]
    pub(crate) fn run(self, work: impl Vectorised) {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx512(simd) => run_with(simd, work),
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(simd) => run_with(simd, work),
            #[cfg(target_arch = "x86_64")]
            Token::Sse2(simd) => run_with(simd, work),
            #[cfg(not(target_arch = "x86_64"))]
            Token::Baseline => {
                fearless_simd::dispatch!(fearless_simd::Level::baseline(), simd => run_with(simd, work))
            }
        }
    }
}

#[inline(always)]
fn run_with<S: Simd>(simd: S, work: impl Vectorised) {
    simd.vectorize(
        #[inline(always)]
        || work.run(simd),
    );
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of every x86-64 CPU.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    // Stable Rust has no prefetch elsewhere; the hardware follows the few rows read at a time.
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Bytes between two prefetches.
pub(crate) const CACHE_LINE: usize = 64;
