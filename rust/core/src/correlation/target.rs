//! Where the results of a demodulation go.

use std::any::TypeId;
use std::ops::Range;

use crate::Error;
use crate::runtime::pool::Shared;
use crate::samples::real::Real;

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Polar,
    Analytic,
    Sums,
    Pair,
}

/// Dense output maps, with pixels in the order of the stack's.
pub struct Target<'a, O> {
    form: Form,
    maps: Vec<Shared<'a, O>>,
    lens: Vec<usize>,
}

impl<'a, O: Real> Target<'a, O> {
    /// The phase alone, or the phase, the modulation and the background.
    pub fn polar(maps: Vec<&'a mut [O]>) -> Self {
        Self::new(Form::Polar, maps)
    }

    /// One map of real and imaginary parts, in turn.
    pub fn analytic(maps: Vec<&'a mut [O]>) -> Self {
        Self::new(Form::Analytic, maps)
    }

    /// Three maps that the real part, imaginary part and background are added to.
    pub fn sums(maps: Vec<&'a mut [O]>) -> Self {
        Self::new(Form::Sums, maps)
    }

    /// Two maps that are written as they are.
    pub(crate) fn pair(maps: [&'a mut [O]; 2]) -> Self {
        Self::new(Form::Pair, maps.into())
    }

    fn new(form: Form, maps: Vec<&'a mut [O]>) -> Self {
        let lens = maps.iter().map(|map| map.len()).collect();
        Self { form, maps: maps.into_iter().map(Shared::new).collect(), lens }
    }

    pub(crate) fn check(&self, pixels: usize) -> Result<(), Error> {
        let (count, len) = match self.form {
            Form::Polar if self.maps.len() == 1 => (1, pixels),
            Form::Analytic => (1, 2 * pixels),
            Form::Pair => (2, pixels),
            Form::Polar | Form::Sums => (3, pixels),
        };
        Error::check_size("the list of outputs", self.maps.len(), count)?;
        self.lens.iter().try_for_each(|&found| Error::check_size("an output", found, len))
    }

    pub(crate) fn is_polar(&self) -> bool {
        self.form == Form::Polar
    }

    pub(crate) fn has_background(&self) -> bool {
        self.maps.len() == 3
    }

    /// Has `write` fill `len` values of each map, of which the first are those of `pixels`. It
    /// writes to the maps themselves if it can, and else to `results`. Missing maps are empty.
    ///
    /// # Safety
    /// Nothing else may use these pixels meanwhile.
    pub(crate) unsafe fn fill<T: Real>(
        &self,
        pixels: Range<usize>,
        len: usize,
        results: &mut [Vec<T>; 3],
        write: impl FnOnce([&mut [T]; 3]),
    ) {
        let scale = if self.form == Form::Analytic { 2 } else { 1 };
        let parts: [&mut [O]; 3] = std::array::from_fn(|index| match self.maps.get(index) {
            // SAFETY: the caller has these pixels to itself.
            Some(map) => unsafe { map.part(scale * pixels.start..scale * pixels.end) },
            None => &mut [],
        });
        let as_they_are = matches!(self.form, Form::Polar | Form::Pair);
        if as_they_are && len == pixels.len() && TypeId::of::<T>() == TypeId::of::<O>() {
            // SAFETY: `T` and `O` are the same type.
            return write(parts.map(|part| unsafe { &mut *(&raw mut *part as *mut [T]) }));
        }
        results[..scale * self.maps.len()].iter_mut().for_each(|row| row.resize(len, T::default()));
        write(results.each_mut().map(Vec::as_mut_slice));
        self.deliver(results, parts);
    }

    fn deliver<T: Real>(&self, results: &[Vec<T>; 3], mut parts: [&mut [O]; 3]) {
        if self.form == Form::Analytic {
            let pairs = results[0].iter().zip(&results[1]);
            for (out, (&re, &im)) in parts[0].as_chunks_mut().0.iter_mut().zip(pairs) {
                *out = [O::of(re), O::of(im)];
            }
            return;
        }
        for (part, values) in parts.iter_mut().zip(results) {
            let pairs = part.iter_mut().zip(values);
            if self.form == Form::Sums {
                pairs.for_each(|(out, &value)| *out += O::of(value));
            } else {
                pairs.for_each(|(out, &value)| *out = O::of(value));
            }
        }
    }
}
