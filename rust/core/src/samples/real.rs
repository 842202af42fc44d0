//! The two types that sums are kept in, and the sample types that convert to them.

use fearless_simd::SimdFloatElement;

/// The widest vector of `T` on instruction set `S`.
pub(crate) type Vector<S, T> = <T as SimdFloatElement>::Native<S>;

/// A number as a camera or a file stores it.
pub trait Sample: Copy + PartialOrd + Send + Sync + 'static {
    const LOWEST: Self;

    fn to_f32(self) -> f32;
    fn to_f64(self) -> f64;
}

macro_rules! samples {
    ($($type:ty),*) => {$(
        impl Sample for $type {
            const LOWEST: Self = Self::MIN;

            #[inline(always)]
            fn to_f32(self) -> f32 {
                self as f32
            }
            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }
        }
    )*};
}
samples!(u8, i8, u16, i16, u32, i32, u64, i64, f32, f64);

/// `f32` or `f64`.
pub trait Real: SimdFloatElement + Sample + bytemuck::Zeroable {
    /// `P` in `atan(t) = t + t³·P(t²)` on [0, 1], highest power first: a Chebyshev fit.
    const ATAN: &'static [Self];

    /// The nearest value to `sample`.
    fn of(sample: impl Sample) -> Self;

    /// The least value at or above `limit`, so that `x >= limit` keeps its meaning.
    fn at_least(limit: f64) -> Self;
}

impl Real for f32 {
    // Within 1e-7 rad.
    const ATAN: &'static [f32] = &[
        0.003_866_739,
        -0.020_026_747,
        0.048_914_32,
        -0.080_096_82,
        0.108_657_59,
        -0.142_570_45,
        0.199_986_82,
        -0.333_333_22,
    ];

    #[inline(always)]
    fn of(sample: impl Sample) -> Self {
        sample.to_f32()
    }

    fn at_least(limit: f64) -> Self {
        let nearest = limit as f32;
        if f64::from(nearest) < limit { nearest.next_up() } else { nearest }
    }
}

impl Real for f64 {
    // Within 2e-16 rad.
    const ATAN: &'static [f64] = &[
        -2.7633793313601145e-5,
        0.00029221739308086863,
        -0.0014627303082646208,
        0.004642163938026353,
        -0.01059534604369583,
        0.01880522404364234,
        -0.027590832895856107,
        0.03536066107263382,
        -0.04165211802350559,
        0.04705209153071265,
        -0.05249518584337663,
        0.05879865489802981,
        -0.06666332509211019,
        0.07692275905014771,
        -0.0909090706749639,
        0.11111111032045885,
        -0.14285714284072867,
        0.1999999999998641,
        -0.33333333333333315,
    ];

    #[inline(always)]
    fn of(sample: impl Sample) -> Self {
        sample.to_f64()
    }

    fn at_least(limit: f64) -> Self {
        limit
    }
}
