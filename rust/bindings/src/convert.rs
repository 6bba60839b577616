//! Arrays, errors and threads between Python and the core.

use std::ops::Deref;

use dormancy_core::chain::InstructionSet;
use dormancy_core::design::Design;
use dormancy_core::error::{Error, Result};
use dormancy_core::model::Model;
use dormancy_core::workers::{Workers, stoppable};
use numpy::ndarray::{Dim, Dimension};
use numpy::prelude::*;
use numpy::{Element, PyArrayDyn, PyReadonlyArray};
use pyo3::prelude::*;

pyo3::import_exception!(dormancy.errors, ModelError);

/// An array with any number of axes.
pub type Floats<'py> = Bound<'py, PyArrayDyn<f64>>;
pub type Vector = Shaped<f64, 1>;
pub type Matrix = Shaped<f64, 2>;

/// Values in row-major order, and their shape. As an argument it is a copy of a NumPy array, which
/// stays valid while other Python threads run. As a result, it becomes one.
pub struct Shaped<T, const N: usize>(pub Vec<T>, pub [usize; N]);

impl<T, const N: usize> Deref for Shaped<T, N> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'py, T: Element + Copy + 'static, const N: usize> FromPyObject<'_, 'py> for Shaped<T, N>
where
    Dim<[usize; N]>: Dimension,
{
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array: PyReadonlyArray<T, Dim<[usize; N]>> = object.extract()?;
        let shape = std::array::from_fn(|axis| array.shape()[axis]);
        let view = array.as_array();
        let values =
            (view.as_slice()).map_or_else(|| view.iter().copied().collect(), <[T]>::to_vec);
        Ok(Self(values, shape))
    }
}

impl<'py, T: Element, const N: usize> IntoPyObject<'py> for Shaped<T, N> {
    type Target = PyArrayDyn<T>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        self.0.into_pyarray(py).reshape(&self.1[..])
    }
}

pub fn raise(Error(message): Error) -> PyErr {
    let mut letters = message.chars();
    let first = letters.next().unwrap_or(' ').to_uppercase();
    ModelError::new_err(format!("{first}{}.", letters.as_str()))
}

/// The numbers of patches, times, bank classes and plant classes.
pub fn sizes(Model { structure, .. }: &Model, design: &Design) -> [usize; 4] {
    let Design { patches, times, .. } = *design;
    [patches, times, structure.banks, structure.plants]
}

/// Runs on `threads` threads without the GIL, until Ctrl-C or the cancelling of the run.
pub fn compute<T: Send>(
    py: Python,
    threads: usize,
    work: impl FnOnce(&Workers) -> Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| stoppable(interrupted, || work(&Workers::new(threads)?)))
        .ok_or_else(|| PyErr::fetch(py))?
        .map_err(raise)
}

/// Whether Python wants this thread to stop. If so, its exception is left for `compute` to fetch.
fn interrupted() -> bool {
    Python::attach(|py| {
        py.check_signals()
            .and_then(|()| py.import("dormancy.progress"))
            .and_then(|progress| progress.call_method0("check_stopped"))
            .map_err(|error| error.restore(py))
            .is_err()
    })
}

/// The fastest instruction set, unless `DORMANCY_KERNEL=portable` asks for the fallback.
pub fn simd() -> InstructionSet {
    match std::env::var("DORMANCY_KERNEL").as_deref() {
        Ok("portable") => InstructionSet::Portable,
        _ => InstructionSet::detect(),
    }
}
