//! The likelihood of independent chains, and their decoding.

use std::sync::Arc;

use dormancy_core::likelihood;
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::convert::{Array, Theta, compute, copy, raise, shaped, simd, sizes};
use crate::model::role;
use crate::world::World;

/// The name of the instruction set that a new likelihood would use.
#[pyfunction]
pub fn kernel_path() -> &'static str {
    simd().name()
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Counts(likelihood::Counts);

#[pyclass(frozen, module = "dormancy._core")]
pub struct Likelihood {
    pub inner: Arc<likelihood::Likelihood>,
    /// The numbers of patches, times, bank classes and plant classes.
    sizes: [usize; 4],
    threads: usize,
}

type Pair<'py> = (Array<'py, f64>, Array<'py, f64>);

#[pymethods]
impl Likelihood {
    #[new]
    fn new(
        py: Python,
        world: &World,
        plants: PyReadonlyArray2<i8>,
        threads: usize,
    ) -> PyResult<Self> {
        let (world, plants, simd) = (&world.0, copy(&plants), simd());
        let inner = compute(py, threads, |workers| {
            likelihood::Likelihood::new(world, plants, simd, workers)
        })?;
        Ok(Self {
            inner: Arc::new(inner),
            sizes: sizes(&world.model, &world.design),
            threads,
        })
    }

    fn evaluate<'py>(&self, py: Python<'py>, thetas: PyReadonlyArray2<f64>) -> PyResult<Pair<'py>> {
        let thetas = copy(&thetas);
        let (values, gradients) = compute(py, self.threads, |workers| {
            self.inner.evaluate(&thetas, workers)
        })?;
        let shape = [values.len(), self.inner.model().parameters()];
        Ok((
            shaped(py, values, &shape[..1])?,
            shaped(py, gradients, &shape)?,
        ))
    }

    fn expected_counts(&self, py: Python, theta: Theta) -> PyResult<(f64, Counts)> {
        let theta = copy(&theta);
        let (loglik, counts) = compute(py, self.threads, |workers| {
            self.inner.expected_counts(&theta, workers)
        })?;
        Ok((loglik, Counts(counts)))
    }

    fn complete<'py>(
        &self,
        py: Python<'py>,
        counts: &Counts,
        theta: Theta,
    ) -> PyResult<(f64, Array<'py, f64>)> {
        let theta = copy(&theta);
        let mut found = compute(py, self.threads, |workers| {
            self.inner.complete(&counts.0, &theta, workers)
        })?;
        Ok((found.remove(0), shaped(py, found, &[theta.len()])?))
    }

    fn tally<'py>(
        &self,
        py: Python<'py>,
        counts: &Counts,
        theta: Theta,
        role_name: &str,
    ) -> PyResult<Array<'py, f64>> {
        let role = role(role_name).map_err(raise)?;
        let tally = self
            .inner
            .tally(&counts.0, &copy(&theta), role)
            .map_err(raise)?;
        let outcomes = self.inner.model().stage(role).shape.outcomes;
        let shape = [tally.len() / outcomes, outcomes];
        shaped(py, tally, &shape)
    }

    fn posterior<'py>(&self, py: Python<'py>, theta: Theta) -> PyResult<Array<'py, f64>> {
        let (theta, [patches, times, banks, _]) = (copy(&theta), self.sizes);
        let posterior = compute(py, self.threads, |workers| {
            self.inner.posterior(&theta, workers)
        })?;
        shaped(py, posterior, &[patches, times + 1, banks])
    }

    fn viterbi<'py>(&self, py: Python<'py>, theta: Theta) -> PyResult<Array<'py, u8>> {
        let (theta, [patches, times, ..]) = (copy(&theta), self.sizes);
        let path = compute(py, self.threads, |workers| {
            self.inner.viterbi(&theta, workers)
        })?;
        shaped(py, path, &[patches, times + 1])
    }

    fn predict<'py>(&self, py: Python<'py>, theta: Theta) -> PyResult<Pair<'py>> {
        let (theta, [patches, times, banks, classes]) = (copy(&theta), self.sizes);
        let found = compute(py, self.threads, |workers| {
            self.inner.predict(&theta, workers)
        })?;
        Ok((
            shaped(py, found.plants, &[patches, times, classes])?,
            shaped(py, found.last, &[patches, classes, banks])?,
        ))
    }

    fn draw<'py>(
        &self,
        py: Python<'py>,
        theta: Theta,
        seed: u64,
        draw: u32,
    ) -> PyResult<(Array<'py, u8>, Array<'py, i8>, Counts)> {
        let (theta, [patches, times, ..]) = (copy(&theta), self.sizes);
        let paths = compute(py, self.threads, |workers| {
            self.inner.draw(&theta, seed, draw, workers)
        })?;
        Ok((
            shaped(py, paths.bank, &[patches, times + 1])?,
            shaped(py, paths.plants, &[patches, times])?,
            Counts(paths.counts),
        ))
    }
}
