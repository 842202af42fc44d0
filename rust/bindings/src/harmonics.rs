//! The harmonics that `uncertainty` tells from noise.

use numpy::PyReadonlyArray2;
use phasestep_core::{Harmonic, Harmonics, Waves};
use pyo3::prelude::*;

/// From `Harmonics` in `_demodulation/harmonics/tables.py`.
#[derive(FromPyObject)]
#[pyo3(transparent)]
pub struct Model(#[pyo3(from_py_with = harmonics)] pub Harmonics);

fn harmonics(model: &Bound<PyAny>) -> PyResult<Harmonics> {
    let (terms, noise, limit, correction): (Vec<_>, _, _, _) = model.extract()?;
    let term = |(order, angle, mean, spread): (usize, f64, f64, f64)| Harmonic {
        order,
        phasor: [angle.cos(), angle.sin()],
        mean,
        spread,
    };
    Ok(Harmonics { terms: terms.into_iter().map(term).collect(), noise, limit, correction })
}

/// `Waves`, likewise.
#[derive(FromPyObject)]
pub struct WaveTables<'py> {
    residuals: PyReadonlyArray2<'py, f64>,
    products: PyReadonlyArray2<'py, f64>,
    responses: PyReadonlyArray2<'py, f64>,
}

impl WaveTables<'_> {
    pub fn borrowed(&self) -> PyResult<Waves<'_>> {
        Ok(Waves {
            residuals: self.residuals.as_slice()?,
            products: self.products.as_slice()?,
            responses: self.responses.as_slice()?.as_chunks().0,
        })
    }
}
