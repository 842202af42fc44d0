//! Judging each pixel by its own samples. Each function returns a flat array.

use numpy::{Complex64, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use phasestep_core::{self as core, Expected, Glance, Noise, REFIT_FIGURES, Stack};
use pyo3::prelude::*;

use crate::arrays::{Array, Frames, filled, plane};
use crate::field::Tables;
use crate::rows;
use crate::run::{detached, exception};

/// As in `_measurement/pixels/expectation.py`.
#[derive(FromPyObject)]
pub struct Expectation<'py> {
    tables: Tables<'py>,
    harmonics: PyReadonlyArray1<'py, Complex64>,
    noise: [f64; 3],
    clipping: [f64; 2],
    limit: f64,
}

impl Expectation<'_> {
    fn borrowed(&self) -> PyResult<Expected<'_>> {
        let [deviation, background, modulation] = self.noise;
        Ok(Expected {
            field: self.tables.borrowed()?,
            harmonics: self.harmonics.as_slice()?,
            noise: Noise { deviation, background, modulation },
            clipping: self.clipping,
            limit: self.limit,
        })
    }
}

#[pyfunction]
pub fn screen<'py>(
    py: Python<'py>,
    frames: Frames,
    expected: Expectation,
    maps: [Array; 3],
    swing: [f64; 2],
    quick: Option<(PyReadonlyArray2<f64>, f64, [f64; 2])>,
) -> PyResult<Bound<'py, PyArray1<u8>>> {
    let (stack, expected) =
        (Stack::new(frames.planes()?).map_err(exception)?, expected.borrowed()?);
    let maps = [&plane(&maps[0], 0)?, &plane(&maps[1], 0)?, &plane(&maps[2], 0)?];
    let quick = match quick {
        Some((basis, most_squares, usual)) => {
            Some(Glance { basis: rows(&basis)?, most_squares, usual })
        }
        None => None,
    };
    let flags = filled(py, maps[0].pixels(), |out| {
        detached(py, None, stack.samples().saturating_mul(2), |runner| {
            core::screen(&stack, &expected, (maps, swing), quick.as_ref(), out, runner)
        })
    });
    Ok(flags?.0)
}

#[pyfunction]
pub fn refit<'py>(
    py: Python<'py>,
    values: PyReadonlyArray2<f64>,
    pixels: PyReadonlyArray1<usize>,
    limits: PyReadonlyArray1<f64>,
    expected: Expectation,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (values, pixels, expected) = (values.as_slice()?, pixels.as_slice()?, expected.borrowed()?);
    let limits = limits.as_slice()?;
    let table = filled(py, values.len() + REFIT_FIGURES * pixels.len(), |out| {
        detached(py, None, 16 * values.len(), |runner| {
            core::refit(values, (pixels, limits), &expected, out, runner)
        })
    });
    Ok(table?.0)
}
