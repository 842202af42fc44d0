//! The sums of calibration. Each takes dense float64 tables, and returns a flat array.

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use phasestep_core::{self as core, Error, Jacobian, Points, Runner, Slopes, Table};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::filled;
use crate::run::{detached, exception};

type Matrix<'py> = PyReadonlyArray2<'py, f64>;
type Flat<'py> = PyResult<Bound<'py, PyArray1<f64>>>;

/// Multiply-adds that count as one sample of a stack, so that work under a third of a millisecond stays
/// on one thread. And those that take as long as the model at one sample, and as one scalar sum.
const PRODUCTS_A_SAMPLE: usize = 8;
const MODEL_COST: usize = 128;
const SCALAR_COST: usize = 16;

fn table<'a>(matrix: &'a Matrix) -> PyResult<Table<'a>> {
    if !matrix.is_c_contiguous() {
        return Err(PyValueError::new_err("a table must be in C order"));
    }
    Table::new(matrix.as_slice()?, [matrix.shape()[0], matrix.shape()[1]]).map_err(exception)
}

/// Runs `work`, of about so many multiply-adds, with a new output of `len` elements.
fn computed<'py>(
    py: Python<'py>,
    len: usize,
    products: usize,
    work: impl FnOnce(&mut [f64], &mut Runner) -> Result<(), Error> + Send,
) -> Flat<'py> {
    let cost = products / PRODUCTS_A_SAMPLE;
    Ok(filled(py, len, |out| detached(py, None, cost, |runner| work(out, runner)))?.0)
}

/// The arguments of `Points::new`.
#[derive(FromPyObject)]
pub struct PointTables<'py>(Matrix<'py>, Matrix<'py>, Matrix<'py>, Option<Matrix<'py>>);

impl PointTables<'_> {
    fn borrowed(&self) -> PyResult<Points<'_>> {
        let variation = self.3.as_ref().map(table).transpose()?;
        Points::new([table(&self.0)?, table(&self.1)?, table(&self.2)?], variation)
            .map_err(exception)
    }
}

/// Those of `Slopes::new`.
#[derive(FromPyObject)]
pub struct SlopeTables<'py>(PointTables<'py>, Matrix<'py>, Matrix<'py>);

impl SlopeTables<'_> {
    fn borrowed(&self) -> PyResult<Slopes<'_>> {
        Slopes::new(self.0.borrowed()?, table(&self.1)?, table(&self.2)?).map_err(exception)
    }
}

/// Those of `Jacobian::new`.
#[derive(FromPyObject)]
pub struct JacobianTables<'py>(SlopeTables<'py>, PyReadonlyArray1<'py, usize>, Matrix<'py>);

impl JacobianTables<'_> {
    fn borrowed(&self) -> PyResult<Jacobian<'_>> {
        Jacobian::new(self.0.borrowed()?, self.1.as_slice()?, table(&self.2)?).map_err(exception)
    }
}

#[pyfunction]
pub fn class_sums<'py>(
    rows: Matrix<'py>,
    factors: Matrix,
    classes: PyReadonlyArray1<usize>,
) -> Flat<'py> {
    let (py, tables, classes) = (rows.py(), [table(&rows)?, table(&factors)?], classes.as_slice()?);
    let len = tables[0].rows * classes.iter().max().map_or(1, |last| last + 2);
    computed(py, len, SCALAR_COST * tables[0].rows * classes.len(), |out, runner| {
        core::class_sums(tables, classes, out, runner)
    })
}

#[pyfunction]
pub fn fit_points<'py>(points: PointTables, values: Matrix<'py>, steps: usize) -> Flat<'py> {
    let (py, points, values) = (values.py(), points.borrowed()?, table(&values)?);
    let products = (steps + 2) * MODEL_COST * values.rows * values.columns;
    computed(py, core::fitted_rows(values.rows) * values.columns, products, |out, runner| {
        core::fit_points(&points, values, steps, out, runner)
    })
}

#[pyfunction]
pub fn combine_slopes<'py>(slopes: SlopeTables, amounts: Matrix<'py>) -> Flat<'py> {
    let (py, slopes, amounts) = (amounts.py(), slopes.borrowed()?, table(&amounts)?);
    let len: usize = slopes.shape().iter().product();
    computed(py, len, MODEL_COST * len, |out, runner| slopes.combine(amounts, out, runner))
}

#[pyfunction]
pub fn frame_products<'py>(
    slopes: SlopeTables,
    first: usize,
    values: Matrix<'py>,
    root: Matrix,
) -> Flat<'py> {
    let (py, slopes, tables) = (values.py(), slopes.borrowed()?, [table(&values)?, table(&root)?]);
    let ([frames, points], side) = (slopes.shape(), slopes.kinds().saturating_sub(first) + 1);
    computed(
        py,
        frames * side * side,
        frames * points * (MODEL_COST + side * side),
        |out, runner| slopes.frame_products(first, tables, out, runner),
    )
}

#[pyfunction]
pub fn weighted_slopes<'py>(
    jacobian: JacobianTables,
    weights: Matrix<'py>,
    factors: Option<Matrix>,
) -> Flat<'py> {
    let (py, size, jacobian) = (weights.py(), jacobian.1.len(), jacobian.borrowed()?);
    let (weights, factors) = (table(&weights)?, factors.as_ref().map(table).transpose()?);
    let len = size * factors.map_or(weights.columns, |factors| factors.rows);
    computed(py, len, (MODEL_COST + size) * weights.rows * weights.columns, |out, runner| {
        jacobian.weighted(weights, factors, out, runner)
    })
}

#[pyfunction]
pub fn normal_equations<'py>(
    jacobian: JacobianTables,
    residual: Matrix<'py>,
    tangents: Matrix,
    root: Matrix,
) -> Flat<'py> {
    let (py, size, jacobian) = (residual.py(), jacobian.1.len(), jacobian.borrowed()?);
    let tables = [table(&residual)?, table(&tangents)?, table(&root)?];
    computed(py, (size + 1) * size, 2 * size * size * tables[0].columns, |out, runner| {
        jacobian.normal_equations(tables, out, runner)
    })
}
