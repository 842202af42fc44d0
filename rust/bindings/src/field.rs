//! Demodulation at shifts that vary across the field.

use numpy::prelude::*;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use phasestep_core::{self as core, Field, FieldFrame, FieldTask, Real, Target};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{self, Array, Frames};
use crate::run::detached;
use crate::{Operands, Validity};

/// As in `_demodulation/varying.py`.
#[derive(FromPyObject)]
pub struct Tables<'py> {
    x: PyReadonlyArray1<'py, f64>,
    y: PyReadonlyArray1<'py, f64>,
    frames: PyReadonlyArray2<'py, f64>,
    aperture: f64,
    harmonics: Vec<(usize, f64)>,
    variance: Option<[f64; 2]>,
}

impl Tables<'_> {
    pub fn borrowed(&self) -> PyResult<Field<'_>> {
        let rows = self.frames.as_slice()?.chunks(self.frames.shape()[1].max(1));
        let frames = rows.filter_map(<[f64]>::split_first_chunk).map(
            |(&[offset, flux, amplitude, spherical], polynomial)| FieldFrame {
                offset,
                flux,
                amplitude,
                spherical,
                polynomial,
            },
        );
        let (x, y) = (self.x.as_slice()?, self.y.as_slice()?);
        Ok(Field {
            x,
            y,
            frames: frames.collect(),
            aperture: self.aperture,
            harmonics: &self.harmonics,
        })
    }
}

#[pyfunction]
pub fn demodulate_field(
    py: Python,
    frames: Frames,
    tables: Tables,
    form: &str,
    outputs: Vec<Array>,
    validity: Validity,
    threads: Option<usize>,
) -> PyResult<()> {
    match arrays::precision(&outputs) {
        4 => typed::<f32>(py, Operands::new(&frames, &validity, &outputs)?, &tables, form, threads),
        _ => typed::<f64>(py, Operands::new(&frames, &validity, &outputs)?, &tables, form, threads),
    }
}

fn typed<O: Real>(
    py: Python,
    Operands { stack, limits, mut maps }: Operands<O>,
    tables: &Tables,
    form: &str,
    threads: Option<usize>,
) -> PyResult<()> {
    let field = tables.borrowed()?;
    let task = match (form, maps.len()) {
        ("polar", _) => FieldTask::Demodulate(Target::polar(maps)),
        ("analytic", _) => FieldTask::Demodulate(Target::analytic(maps)),
        ("conclude", _) => FieldTask::Conclude(Target::polar(maps)),
        ("sums", _) => FieldTask::Add(maps),
        ("uncertainty", 2) => {
            FieldTask::Uncertainty([maps.remove(0), maps.remove(0)], tables.variance)
        }
        _ => return Err(PyValueError::new_err(format!("unknown form {form:?}"))),
    };
    detached(py, threads, stack.samples().saturating_mul(8), |runner| {
        core::demodulate_field(&stack, &field, &limits, task, runner)
    })
}
