//! Runs core work with the GIL released, answering Ctrl-C and mapping errors.

use std::sync::atomic::{AtomicUsize, Ordering};

use phasestep_core::{Error, Level, Runner};
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;

/// The place in `Level::available()` of the level in use.
static LEVEL: AtomicUsize = AtomicUsize::new(0);

/// The instruction sets that this CPU has, fastest first.
#[pyfunction]
pub fn levels() -> Vec<&'static str> {
    Level::available().iter().copied().map(Level::name).collect()
}

/// Makes the whole process use one of `levels()`. For tests and benchmarks.
#[pyfunction]
pub fn force_level(name: &str) -> PyResult<()> {
    let index = levels().iter().position(|&level| level == name).ok_or_else(|| {
        PyValueError::new_err(format!("this CPU has no level {name:?}; it has {:?}", levels()))
    })?;
    LEVEL.store(index, Ordering::Relaxed);
    Ok(())
}

/// The threads that a large call uses unless it is told otherwise.
#[pyfunction]
pub fn default_threads() -> usize {
    Runner::default_threads()
}

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::OutOfMemory { .. } => PyMemoryError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// Runs `work`, of about `cost` samples.
pub fn detached<T: Send>(
    py: Python,
    threads: Option<usize>,
    cost: usize,
    work: impl FnOnce(&mut Runner) -> Result<T, Error> + Send,
) -> PyResult<T> {
    let mut signal = None;
    let mut interrupted = || {
        // No interpreter to attach to means that it is shutting down.
        signal = Python::try_attach(|py| py.check_signals().err()).flatten();
        signal.is_some()
    };
    let level = Level::available()[LEVEL.load(Ordering::Relaxed)];
    let mut runner = Runner::new(level, threads, cost, &mut interrupted);
    let result = py.detach(|| work(&mut runner));
    result.map_err(|error| signal.unwrap_or_else(|| exception(error)))
}
