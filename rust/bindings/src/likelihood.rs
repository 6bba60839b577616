//! The likelihood of independent chains, and their decoding.

use std::sync::Arc;

use dormancy_core::likelihood;
use pyo3::prelude::*;

use crate::convert::{Matrix, Shaped, Vector, compute, raise, simd, sizes};
use crate::model::role;
use crate::simulator::Simulator;

/// The name of the instruction set that a new likelihood would use.
#[pyfunction]
pub fn instruction_set() -> &'static str {
    simd().name()
}

/// How often each outcome of each law occurs: expected in an E-step, or counted in drawn paths.
#[pyclass(frozen, module = "dormancy._core")]
pub struct Counts(likelihood::Counts);

#[pyclass(frozen, module = "dormancy._core")]
pub struct Likelihood {
    pub inner: Arc<likelihood::Likelihood>,
    /// The numbers of patches, times, bank classes and plant classes.
    sizes: [usize; 4],
    threads: usize,
}

/// The bank and the plants, as `[patch, time]`, and the counts of their outcomes.
type Paths = (Shaped<u8, 2>, Shaped<i8, 2>, Counts);

#[pymethods]
impl Likelihood {
    #[new]
    fn new(
        py: Python,
        simulator: &Simulator,
        plants: Shaped<i8, 2>,
        threads: usize,
    ) -> PyResult<Self> {
        let (simulator, simd) = (&simulator.0, simd());
        let build = |workers: &_| likelihood::Likelihood::new(simulator, plants.0, simd, workers);
        Ok(Self {
            inner: Arc::new(compute(py, threads, build)?),
            sizes: sizes(&simulator.model, &simulator.design),
            threads,
        })
    }

    fn evaluate(&self, py: Python, thetas: Matrix) -> PyResult<(Vector, Matrix)> {
        let (values, gradients) = compute(py, self.threads, |w| self.inner.evaluate(&thetas, w))?;
        let (rows, size) = (values.len(), self.inner.model().parameters());
        Ok((Shaped(values, [rows]), Shaped(gradients, [rows, size])))
    }

    fn expected_counts(&self, py: Python, theta: Vector) -> PyResult<(f64, Counts)> {
        let (loglik, counts) =
            compute(py, self.threads, |w| self.inner.expected_counts(&theta, w))?;
        Ok((loglik, Counts(counts)))
    }

    /// The complete-data log-likelihood of these counts, and its gradient.
    fn complete(&self, py: Python, counts: &Counts, theta: Vector) -> PyResult<(f64, Vector)> {
        let run = |workers: &_| self.inner.complete(&counts.0, &theta, workers);
        let mut found = compute(py, self.threads, run)?;
        Ok((found.remove(0), Shaped(found, theta.1)))
    }

    /// For an unconstrained multinomial law, the counts by conditioning classes and outcome.
    /// `role_name` says which of the model's laws it is, such as the emission or the transition.
    fn tally(&self, counts: &Counts, theta: Vector, role_name: &str) -> PyResult<Matrix> {
        let role = role(role_name)?;
        let tally = self.inner.tally(&counts.0, &theta, role).map_err(raise)?;
        let outcomes = self.inner.model().submodel(role).shape.outcomes;
        let shape = [tally.len() / outcomes, outcomes];
        Ok(Shaped(tally, shape))
    }

    fn posterior(&self, py: Python, theta: Vector) -> PyResult<Shaped<f64, 3>> {
        let [patches, times, banks, _] = self.sizes;
        let bank = compute(py, self.threads, |w| self.inner.posterior(&theta, w))?;
        Ok(Shaped(bank, [patches, times + 1, banks]))
    }

    fn viterbi(&self, py: Python, theta: Vector) -> PyResult<Shaped<u8, 2>> {
        let [patches, times, ..] = self.sizes;
        let path = compute(py, self.threads, |w| self.inner.viterbi(&theta, w))?;
        Ok(Shaped(path, [patches, times + 1]))
    }

    /// Each year's plants given the earlier years, and the bank left after the survey.
    fn predict(&self, py: Python, theta: Vector) -> PyResult<(Shaped<f64, 3>, Shaped<f64, 3>)> {
        let [patches, times, banks, classes] = self.sizes;
        let found = compute(py, self.threads, |w| self.inner.predict(&theta, w))?;
        let plants = Shaped(found.plants, [patches, times, classes]);
        Ok((plants, Shaped(found.last, [patches, classes, banks])))
    }

    fn draw(&self, py: Python, theta: Vector, seed: u64, draw: u32) -> PyResult<Paths> {
        let [patches, times, ..] = self.sizes;
        let paths = compute(py, self.threads, |w| self.inner.draw(&theta, seed, draw, w))?;
        let bank = Shaped(paths.bank, [patches, times + 1]);
        let plants = Shaped(paths.plants, [patches, times]);
        Ok((bank, plants, Counts(paths.counts)))
    }
}
