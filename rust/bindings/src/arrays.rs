//! Checks NumPy arrays and describes them to the core.
//!
//! rust-numpy's typed views refuse foreign byte orders, unaligned data and high ranks, so frames
//! are described by address and strides. As in NumPy's own loops, another Python thread that writes
//! to an array during a call gets unspecified numbers.

use std::ops::Range;

use numpy::npyffi::NPY_ARRAY_WRITEABLE;
use numpy::{PyArray1, PyArrayDescrMethods, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use phasestep_core::{Element, Plane, Real};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

pub type Array<'py> = Bound<'py, PyUntypedArray>;

/// The first element's address, and the array's flags.
fn header(array: &Array) -> (*mut u8, i32) {
    // SAFETY: this is a live NumPy array, and the interpreter is attached.
    let fields = unsafe { &(*array.as_array_ptr()).fields };
    (fields.data.cast(), fields.flags)
}

fn element(array: &Array) -> PyResult<Element> {
    let dtype = array.dtype();
    let known_long_double = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));
    Ok(match (dtype.kind(), dtype.itemsize()) {
        (b'u' | b'b', 1) => Element::U8,
        (b'u', 2) => Element::U16,
        (b'u', 4) => Element::U32,
        (b'u', 8) => Element::U64,
        (b'i', 1) => Element::I8,
        (b'i', 2) => Element::I16,
        (b'i', 4) => Element::I32,
        (b'i', 8) => Element::I64,
        (b'f', 2) => Element::F16,
        (b'f', 4) => Element::F32,
        (b'f', 8) => Element::F64,
        (b'f', 16) if known_long_double => Element::LongDouble,
        _ => {
            return Err(PyTypeError::new_err(format!(
                "frames of type {dtype} cannot be read; convert them to float64"
            )));
        }
    })
}

/// The array's axes from `skip` on, as one plane.
pub fn plane<'a>(array: &'a Array, skip: usize) -> PyResult<Plane<'a>> {
    let swapped = array.dtype().is_native_byteorder() == Some(false);
    let (shape, strides) = (&array.shape()[skip..], &array.strides()[skip..]);
    // SAFETY: NumPy keeps what its shape and strides reach alive for as long as the array.
    Ok(unsafe { Plane::new(header(array).0, element(array)?, swapped, shape, strides) })
}

/// The frames of one array with the frame axis first, or of a list with an array for each frame.
#[derive(FromPyObject)]
pub enum Frames<'py> {
    Stacked(Array<'py>),
    Listed(Vec<Array<'py>>),
}

impl Frames<'_> {
    pub fn planes(&self) -> PyResult<Vec<Plane<'_>>> {
        match self {
            Self::Listed(arrays) => arrays.iter().map(|array| plane(array, 0)).collect(),
            Self::Stacked(array) if array.ndim() == 0 => Ok(Vec::new()),
            Self::Stacked(array) => {
                let (first, stride) = (plane(array, 1)?, array.strides()[0]);
                let count = array.shape()[0] as isize;
                // SAFETY: these are the array's own frames.
                Ok((0..count).map(|index| unsafe { first.offset(index * stride) }).collect())
            }
        }
    }
}

/// Bytes in each real number of the first output.
pub fn precision(outputs: &[Array]) -> usize {
    outputs.first().map_or(0, |array| {
        let dtype = array.dtype();
        dtype.itemsize() / if dtype.kind() == b'c' { 2 } else { 1 }
    })
}

/// The outputs as slices of real numbers, once they are known to overlap neither each other nor
/// the `inputs`.
#[allow(clippy::mut_from_ref, reason = "a NumPy array is a shared handle to writable memory")]
pub fn writable<'a, O: Real>(
    outputs: &'a [Array],
    mut inputs: impl Iterator<Item = Range<usize>>,
) -> PyResult<Vec<&'a mut [O]>> {
    let mut extents = Vec::new();
    for array in outputs {
        let (start, flags) = header(array);
        let dtype = array.dtype();
        if flags & NPY_ARRAY_WRITEABLE == 0 {
            return Err(PyValueError::new_err("out is read-only; pass a writable array"));
        }
        let is_plain = matches!(dtype.kind(), b'f' | b'c')
            && precision(std::slice::from_ref(array)) == size_of::<O>()
            && dtype.is_native_byteorder() == Some(true);
        if !(is_plain && array.is_c_contiguous() && start.cast::<O>().is_aligned()) {
            return Err(PyValueError::new_err(
                "out must be contiguous and aligned, with one memory order for all its maps; \
                 pass an earlier result of the same call",
            ));
        }
        extents.push(start.addr()..start.addr() + array.len() * dtype.itemsize());
    }
    let overlap = |a: &Range<usize>, b: &Range<usize>| a.start.max(b.start) < a.end.min(b.end);
    if inputs.any(|input| extents.iter().any(|output| overlap(&input, output)))
        || (1..extents.len()).any(|i| extents[..i].iter().any(|other| overlap(&extents[i], other)))
    {
        return Err(PyValueError::new_err(
            "out overlaps the frames, the mask or itself in memory; pass separate arrays",
        ));
    }
    let slice = |(array, extent): (&Array, Range<usize>)| {
        // SAFETY: the array is writable, dense, aligned, made of `O`, and overlaps nothing in use.
        unsafe {
            std::slice::from_raw_parts_mut(header(array).0.cast(), extent.len() / size_of::<O>())
        }
    };
    Ok(outputs.iter().zip(extents).map(slice).collect())
}

/// A new array of `len` elements, which `fill` must write in full, and what that returns.
pub fn filled<'py, T: numpy::Element, R>(
    py: Python<'py>,
    len: usize,
    fill: impl FnOnce(&mut [T]) -> PyResult<R>,
) -> PyResult<(Bound<'py, PyArray1<T>>, R)> {
    // Asking NumPy through Python turns a failed allocation into MemoryError, not a panic.
    let out = py.import("numpy")?.call_method1("empty", (len, numpy::dtype::<T>(py)))?;
    let out = out.cast_into::<PyArray1<T>>()?;
    let result = fill(out.try_readwrite()?.as_slice_mut()?)?;
    Ok((out, result))
}
