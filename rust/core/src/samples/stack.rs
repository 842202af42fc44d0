//! Frames as they lie in the caller's memory.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use crate::samples::element::{Listed, Places, Strided};
use crate::samples::real::Real;
use crate::{Element, Error, Runner};

#[derive(Clone, Copy, Debug, PartialEq)]
struct Axis {
    len: usize,
    stride: isize,
}

/// One frame, of any rank and strides. Its pixels are numbered in C order.
#[derive(Clone)]
pub struct Plane<'a> {
    origin: *const u8,
    element: Element,
    swapped: bool,
    /// Innermost first, with neighbours merged where strides allow. Never empty.
    axes: Arc<[Axis]>,
    memory: PhantomData<&'a [u8]>,
}

// SAFETY: a plane only reads, and its memory outlives it.
unsafe impl Send for Plane<'_> {}
// SAFETY: as for `Send`.
unsafe impl Sync for Plane<'_> {}

/// Pixels a constant number of bytes apart.
pub(crate) struct Run {
    pub first: *const u8,
    pub stride: isize,
    /// Where they fall in the range that was asked for.
    pub place: Range<usize>,
}

impl Plane<'_> {
    /// `strides` are in bytes; `swapped` means that the byte order is not this machine's.
    ///
    /// # Safety
    /// Every sample that `shape` and `strides` reach from `origin` must lie in one allocation that
    /// stays readable for the plane's lifetime.
    pub unsafe fn new(
        origin: *const u8,
        element: Element,
        swapped: bool,
        shape: &[usize],
        strides: &[isize],
    ) -> Self {
        let mut axes: Vec<Axis> = Vec::new();
        for (&len, &stride) in shape.iter().zip(strides).rev().filter(|&(&len, _)| len != 1) {
            match axes.last_mut() {
                Some(inner) if inner.stride.checked_mul(inner.len as isize) == Some(stride) => {
                    inner.len *= len;
                }
                _ => axes.push(Axis { len, stride }),
            }
        }
        if axes.is_empty() {
            axes.push(Axis { len: 1, stride: element.size() as isize });
        }
        Self { origin, element, swapped, axes: axes.into(), memory: PhantomData }
    }

    /// The same layout `bytes` further on: another frame of the same array.
    ///
    /// # Safety
    /// As for [`Plane::new`], at the new origin.
    pub unsafe fn offset(&self, bytes: isize) -> Self {
        Self { origin: self.origin.wrapping_offset(bytes), ..self.clone() }
    }

    pub fn pixels(&self) -> usize {
        self.axes.iter().map(|axis| axis.len).product()
    }

    pub(crate) fn fits_f32(&self) -> bool {
        self.element.fits_f32()
    }

    pub(crate) fn sample_size(&self) -> usize {
        self.element.size()
    }

    /// The addresses from the lowest byte of the plane to just past the highest.
    pub fn extent(&self) -> Range<usize> {
        if self.pixels() == 0 {
            return 0..0;
        }
        let reach = self.axes.iter().map(|axis| axis.stride * (axis.len as isize - 1));
        let below = reach.clone().filter(|&bytes| bytes < 0).sum();
        let above = reach.filter(|&bytes| bytes > 0).sum();
        let origin = self.origin.addr();
        origin.wrapping_add_signed(below)..origin.wrapping_add_signed(above) + self.element.size()
    }

    #[inline]
    pub(crate) fn address(&self, pixel: usize) -> *const u8 {
        self.origin.wrapping_offset(self.offset_of(pixel))
    }

    #[inline]
    fn offset_of(&self, mut pixel: usize) -> isize {
        let (outermost, inner) = self.axes.split_last().expect("a plane has an axis");
        let mut offset = 0;
        for axis in inner {
            offset += (pixel % axis.len) as isize * axis.stride;
            pixel /= axis.len;
        }
        offset + pixel as isize * outermost.stride
    }

    pub(crate) fn runs(&self, pixels: Range<usize>) -> impl Iterator<Item = Run> {
        assert!(pixels.end <= self.pixels());
        let Axis { len, stride } = self.axes[0];
        let mut next = pixels.start;
        std::iter::from_fn(move || {
            let first = next;
            (first < pixels.end).then(|| {
                next = pixels.end.min(first + len - first % len);
                let place = first - pixels.start..next - pixels.start;
                Run { first: self.address(first), stride, place }
            })
        })
    }

    /// Converts the pixels from `first` on into `out`, whatever the layout.
    pub(crate) fn gather<T: Real>(&self, first: usize, out: &mut [T]) {
        for run in self.runs(first..first + out.len()) {
            // SAFETY: a run holds only pixels of this plane.
            unsafe {
                self.element.convert(
                    self.swapped,
                    Strided(run.first, run.stride),
                    &mut out[run.place],
                )
            }
        }
    }

    /// `gather`, with the commonest types converted by the caller's instruction set.
    #[inline(always)]
    pub(crate) fn gather_inline<T: Real>(&self, first: usize, out: &mut [T]) {
        for run in self.runs(first..first + out.len()) {
            let (places, out) = (Strided(run.first, run.stride), &mut out[run.place]);
            // SAFETY: a run holds only pixels of this plane, and each is read as its own type.
            unsafe {
                match (self.element, self.swapped) {
                    (Element::U8, _) => places.read::<u8, T>(out, T::of),
                    (Element::U16, false) => places.read::<u16, T>(out, T::of),
                    (Element::F32, false) => places.read::<f32, T>(out, T::of),
                    (element, swapped) => element.convert(swapped, places, out),
                }
            }
        }
    }

    /// Copies a plane of bytes, from pixel `first` on, into `out`.
    pub(crate) fn gather_bytes(&self, first: usize, out: &mut [u8]) {
        for run in self.runs(first..first + out.len()) {
            let out = &mut out[run.place];
            if run.stride == 1 {
                // SAFETY: the run is `out.len()` neighbouring bytes of this plane.
                unsafe { run.first.copy_to_nonoverlapping(out.as_mut_ptr(), out.len()) };
                continue;
            }
            for (index, byte) in out.iter_mut().enumerate() {
                // SAFETY: a run holds only pixels of this plane.
                *byte = unsafe { run.first.offset(index as isize * run.stride).read() };
            }
        }
    }
}

/// What the frames' places in memory allow.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Arrangement {
    /// Every frame is rows of `row` neighbouring pixels.
    Planar { element: Element, row: usize },
    /// The samples of each pixel are neighbours.
    Interleaved { element: Element },
    /// Anything else, such as mixed types or a foreign byte order.
    Scattered,
}

/// One or more frames with the same number of pixels.
pub struct Stack<'a> {
    pub(crate) frames: Vec<Plane<'a>>,
    pub(crate) pixels: usize,
}

impl<'a> Stack<'a> {
    pub fn new(frames: Vec<Plane<'a>>) -> Result<Self, Error> {
        let pixels = frames.first().ok_or(Error::NoFrames)?.pixels();
        for frame in &frames {
            Error::check_size("a frame", frame.pixels(), pixels)?;
        }
        Ok(Self { frames, pixels })
    }

    pub fn frames(&self) -> &[Plane<'a>] {
        &self.frames
    }

    pub fn samples(&self) -> usize {
        self.pixels.saturating_mul(self.frames.len())
    }

    /// Reads the numbered `pixels` of each frame into a row of `out`.
    pub fn pick(
        &self,
        pixels: &[usize],
        out: &mut [f64],
        runner: &mut Runner,
    ) -> Result<(), Error> {
        Error::check_size("the output", out.len(), pixels.len() * self.frames.len())?;
        if let Some(&index) = pixels.iter().find(|&&index| index >= self.pixels) {
            return Err(Error::Index { index, pixels: self.pixels });
        }
        let start = || (&[] as &[Axis], Vec::new());
        runner.for_chunks((out, pixels.len()), pixels.len(), start, |(axes, offsets), n, row| {
            let frame = &self.frames[n];
            if *frame.axes != **axes {
                *axes = &frame.axes;
                *offsets = pixels.iter().map(|&pixel| frame.offset_of(pixel)).collect();
            }
            // SAFETY: the pixels were checked to be inside the frame.
            unsafe { frame.element.convert(frame.swapped, Listed(frame.origin, offsets), row) }
        })
    }

    /// Whether `f32` holds every sample exactly.
    pub fn fits_f32(&self) -> bool {
        self.frames.iter().all(Plane::fits_f32)
    }

    pub(crate) fn is_integer(&self) -> bool {
        self.frames.iter().all(|frame| frame.element.is_integer())
    }

    pub(crate) fn arrangement(&self) -> Arrangement {
        let first = &self.frames[0];
        let (element, size) = (first.element, first.element.size());
        if self.frames.iter().any(|frame| frame.swapped || frame.element != element) {
            return Arrangement::Scattered;
        }
        if self.frames.iter().all(|frame| frame.axes[0].stride == size as isize) {
            let row = self.frames.iter().map(|frame| frame.axes[0].len).min().unwrap_or(0);
            if row > 0 && self.frames.iter().all(|frame| frame.axes[0].len % row == 0) {
                return Arrangement::Planar { element, row };
            }
        }
        // A shared layout shows that the frames are parts of one array.
        let follows = |(index, frame): (usize, &Plane)| {
            Arc::ptr_eq(&frame.axes, &first.axes)
                && frame.origin == first.origin.wrapping_add(index * size)
        };
        if self.frames.len() > 1 && self.frames.iter().enumerate().all(follows) {
            return Arrangement::Interleaved { element };
        }
        Arrangement::Scattered
    }
}
