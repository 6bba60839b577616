//! Arrays, errors and threads between Python and the core.

use dormancy_core::chain::Path;
use dormancy_core::error::{Error, Result};
use dormancy_core::workers::Workers;
use numpy::ndarray::Dimension;
use numpy::{Element, IntoPyArray, PyArrayDyn, PyArrayMethods, PyReadonlyArray};
use pyo3::prelude::*;

pyo3::import_exception!(dormancy.errors, ModelError);

pub type Array<'py, T> = Bound<'py, PyArrayDyn<T>>;

pub fn raise(Error(message): Error) -> PyErr {
    let mut letters = message.chars();
    let first = letters.next().unwrap_or(' ').to_uppercase();
    ModelError::new_err(format!("{first}{}.", letters.as_str()))
}

/// A copy by rows, which stays valid while other Python threads run.
pub fn copy<T: Element + Copy, D: Dimension>(array: &PyReadonlyArray<T, D>) -> Vec<T> {
    let view = array.as_array();
    view.as_slice()
        .map_or_else(|| view.iter().copied().collect(), <[T]>::to_vec)
}

pub fn shaped<'py, T: Element>(
    py: Python<'py>,
    values: Vec<T>,
    shape: &[usize],
) -> PyResult<Array<'py, T>> {
    values.into_pyarray(py).reshape(shape)
}

/// Runs on `threads` threads without the GIL.
pub fn compute<T: Send>(
    py: Python,
    threads: usize,
    work: impl FnOnce(&Workers) -> Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| work(&Workers::new(threads)?)).map_err(raise)
}

/// The fastest path, unless `DORMANCY_KERNEL=portable` asks for the fallback.
pub fn path() -> Path {
    match std::env::var("DORMANCY_KERNEL").as_deref() {
        Ok("portable") => Path::Portable,
        _ => Path::detect(),
    }
}
