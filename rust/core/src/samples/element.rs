//! Storage formats of a sample, and their conversion to floating point.

use crate::samples::real::Real;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F16,
    F32,
    F64,
    /// C's 16-byte `long double`: x87 extended precision on x86-64, IEEE binary128 elsewhere.
    LongDouble,
}

impl Element {
    pub fn size(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
            Self::LongDouble => 16,
        }
    }

    pub(crate) fn is_integer(self) -> bool {
        !matches!(self, Self::F16 | Self::F32 | Self::F64 | Self::LongDouble)
    }

    /// Whether `f32` holds every value exactly.
    pub(crate) fn fits_f32(self) -> bool {
        self.size() <= 2 || self == Self::F32
    }

    /// Fills `out` with the samples at `places`.
    ///
    /// # Safety
    /// Each of the first `out.len()` places must be readable for one sample, aligned or not.
    pub(crate) unsafe fn convert<T: Real>(self, swapped: bool, places: impl Places, out: &mut [T]) {
        macro_rules! read {
            ($bits:ty, $decode:expr) => {
                // SAFETY: `$bits` has this element's size, and the caller vouches for the places.
                unsafe {
                    if swapped {
                        places.read(out, |bits: $bits| T::of($decode(bits.swap_bytes())))
                    } else {
                        places.read(out, |bits: $bits| T::of($decode(bits)))
                    }
                }
            };
        }
        use std::convert::identity;
        match self {
            Self::U8 => read!(u8, identity),
            Self::I8 => read!(i8, identity),
            Self::U16 => read!(u16, identity),
            Self::I16 => read!(i16, identity),
            Self::U32 => read!(u32, identity),
            Self::I32 => read!(i32, identity),
            Self::U64 => read!(u64, identity),
            Self::I64 => read!(i64, identity),
            Self::F16 => read!(u16, |bits| half::f16::from_bits(bits).to_f32()),
            Self::F32 => read!(u32, f32::from_bits),
            Self::F64 => read!(u64, f64::from_bits),
            Self::LongDouble => read!(u128, |bits| long_double(bits, cfg!(target_arch = "x86_64"))),
        }
    }
}

/// A series of addresses.
pub(crate) trait Places {
    /// # Safety
    /// As for [`Element::convert`], with samples the size of `Bits`.
    unsafe fn read<Bits: Copy, T>(self, out: &mut [T], decode: impl Fn(Bits) -> T);
}

/// An address, and the bytes from each place to the next.
pub(crate) struct Strided(pub *const u8, pub isize);

/// An address, and the bytes from it to each place.
pub(crate) struct Listed<'a>(pub *const u8, pub &'a [isize]);

impl Places for Strided {
    #[inline(always)]
    unsafe fn read<Bits: Copy, T>(self, out: &mut [T], decode: impl Fn(Bits) -> T) {
        let mut read_at = |stride: isize| {
            for (index, value) in out.iter_mut().enumerate() {
                let address = self.0.wrapping_offset(index as isize * stride).cast::<Bits>();
                // SAFETY: the caller vouches for every place.
                *value = decode(unsafe { address.read_unaligned() });
            }
        };
        // With a constant stride the compiler can vectorise the loop.
        let dense = size_of::<Bits>() as isize;
        if self.1 == dense { read_at(dense) } else { read_at(self.1) }
    }
}

impl Places for Listed<'_> {
    #[inline(always)]
    unsafe fn read<Bits: Copy, T>(self, out: &mut [T], decode: impl Fn(Bits) -> T) {
        for (value, &offset) in out.iter_mut().zip(self.1) {
            // SAFETY: the caller vouches for every place.
            *value = decode(unsafe { self.0.offset(offset).cast::<Bits>().read_unaligned() });
        }
    }
}

fn long_double(bits: u128, x87: bool) -> f64 {
    let (head, significand) = if x87 {
        ((bits >> 64) as u16, bits as u64)
    } else {
        ((bits >> 112) as u16, (bits >> 49) as u64 | 1 << 63)
    };
    let exponent = i32::from(head & 0x7fff) - 16383;
    let fraction = significand as f64 / 2f64.powi(63);
    // Two factors, as 2^exponent alone can leave the range while the product is inside it.
    let size = fraction * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2);
    if head >> 15 == 1 { -size } else { size }
}

#[cfg(test)]
mod tests {
    use super::long_double;

    #[test]
    fn both_long_double_formats_decode() {
        assert_eq!(long_double(0xc000_a000_0000_0000_0000, true), -2.5);
        assert_eq!(long_double(0xc000_4000 << 96, false), -2.5);
        for x87 in [true, false] {
            assert_eq!(long_double(0, x87), 0.0);
            assert!(!long_double(u128::MAX, x87).is_finite());
        }
    }
}
