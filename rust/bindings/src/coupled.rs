//! Surveys whose hidden chains are coupled.

use std::sync::Arc;

use dormancy_core::coupled::{self, Output};
use dormancy_core::error::Error;
use numpy::{IntoPyArray, PyArrayMethods};
use pyo3::prelude::*;

use crate::convert::{Floats, Matrix, Shaped, Vector, compute, raise, sizes};
use crate::simulator::Simulator;

/// A log-likelihood, its gradient, and the distribution of the bank.
type PlugIn = (f64, Vector, Shaped<f64, 3>);
/// The same, then the distribution of the plants given all earlier years.
type Exact = (f64, Vector, Shaped<f64, 3>, Shaped<f64, 3>);

#[pyclass(frozen, module = "dormancy._core")]
pub struct Coupled {
    inner: Arc<coupled::Coupled>,
    sizes: [usize; 4],
    threads: usize,
}

#[pymethods]
impl Coupled {
    #[classattr]
    const MOST_STATES: usize = coupled::MOST_STATES;

    /// With `hidden`, unsurveyed plants count among the neighbours, as hidden variables.
    #[new]
    fn new(
        py: Python,
        simulator: &Simulator,
        plants: Shaped<i8, 2>,
        hidden: bool,
        threads: usize,
    ) -> PyResult<Self> {
        let build = |workers: &_| coupled::Coupled::new(&simulator.0, plants.0, hidden, workers);
        Ok(Self {
            inner: Arc::new(compute(py, threads, build)?),
            sizes: sizes(&simulator.0.model, &simulator.0.design),
            threads,
        })
    }

    /// The number of multiplications in [`Self::exact`], if that is feasible.
    fn exact_work(&self) -> Option<f64> {
        self.inner.exact_work()
    }

    fn exact(&self, py: Python, thetas: Vec<Vec<f64>>) -> PyResult<Vec<Exact>> {
        let [patches, times, banks, classes] = self.sizes;
        let exact = |theta: &Vec<f64>| {
            let found = self.inner.exact(theta)?;
            let gradient = Shaped(found.gradient, [theta.len()]);
            let bank = Shaped(found.bank, [patches, times + 1, banks]);
            let plants = Shaped(found.plants, [patches, times, classes]);
            Ok((found.loglik, gradient, bank, plants))
        };
        compute(py, self.threads, |workers| {
            workers.each(thetas.iter(), exact).into_iter().collect()
        })
    }

    /// The likelihood with the neighbours' mean bank fixed at `means`, by patch and year.
    fn plug_in(&self, py: Python, theta: Vector, means: Matrix) -> PyResult<PlugIn> {
        let [patches, times, banks, _] = self.sizes;
        let found = compute(py, self.threads, |w| self.inner.plug_in(&theta, &means, w))?;
        let bank = Shaped(found.bank, [patches, times + 1, banks]);
        Ok((found.loglik, Shaped(found.gradient, theta.1), bank))
    }

    fn mean_banks(&self, bank: Shaped<f64, 3>) -> PyResult<Matrix> {
        let means = self.inner.mean_banks(&bank).map_err(raise)?;
        Ok(Shaped(means, [self.sizes[0], self.sizes[1]]))
    }

    fn sampler(&self, seed: u64) -> Sampler {
        Sampler {
            inner: coupled::Sampler::new(self.inner.clone(), seed),
            sizes: self.sizes,
            threads: self.threads,
        }
    }

    fn mean_field(&self) -> PyResult<MeanField> {
        Ok(MeanField {
            inner: coupled::MeanField::new(self.inner.clone()).map_err(raise)?,
            threads: self.threads,
        })
    }
}

#[pyclass(module = "dormancy._core")]
#[derive(Clone)]
pub struct Sampler {
    inner: coupled::Sampler,
    sizes: [usize; 4],
    threads: usize,
}

#[pymethods]
impl Sampler {
    /// A sampler in the same state, which will take the same random numbers.
    fn copy(&self) -> Self {
        self.clone()
    }

    fn keep_first_years(&mut self, years: usize) {
        self.inner.keep_first_years(years);
    }

    /// Sets the neighbours' mean banks from which path sampling starts, near `means`.
    fn anchor(&mut self, means: Matrix) -> PyResult<Matrix> {
        let anchors = self.inner.anchor(&means).map_err(raise)?;
        Ok(Shaped(anchors, [self.sizes[0], self.sizes[1]]))
    }

    /// The bank, and the plants with their gaps filled.
    fn state(&self) -> (Shaped<u8, 2>, Shaped<u8, 2>) {
        let ([patches, times, ..], (bank, plants)) = (self.sizes, self.inner.state());
        let bank = Shaped(bank.to_vec(), [patches, times + 1]);
        (bank, Shaped(plants.to_vec(), [patches, times]))
    }

    /// Runs Gibbs sweeps. `record` names an [`Output`]. For "bridge", which is path sampling,
    /// `share` is the position on the path from the anchored model (0) to the coupled one (1).
    #[pyo3(signature = (theta, sweeps, record, share = 1.0))]
    fn run<'py>(
        &mut self,
        py: Python<'py>,
        theta: Vector,
        sweeps: usize,
        record: &str,
        share: f64,
    ) -> PyResult<Floats<'py>> {
        let [patches, times, banks, classes] = self.sizes;
        let (record, shape) = match record {
            "nothing" => (Output::Nothing, vec![0]),
            "mode" => (Output::Mode, vec![0]), // each patch takes its most probable path
            "score" => (Output::Score, vec![sweeps, theta.len()]),
            "bridge" => (Output::Bridge(share), vec![sweeps]),
            "bank" => (Output::Bank, vec![patches, times + 1, banks]),
            "coming" => (Output::NextPlants, vec![patches, classes]),
            _ => return Err(raise(Error(format!("there is no record {record:?}")))),
        };
        let run = |workers: &_| self.inner.run(&theta, sweeps, record, workers);
        compute(py, self.threads, run)?
            .into_pyarray(py)
            .reshape(shape)
    }
}

#[pyclass(module = "dormancy._core")]
#[derive(Clone)]
pub struct MeanField {
    inner: coupled::MeanField,
    threads: usize,
}

#[pymethods]
impl MeanField {
    fn copy(&self) -> Self {
        self.clone()
    }

    /// Updates every patch once, and returns the lower bound on the log-likelihood.
    fn update(&mut self, py: Python, theta: Vector) -> PyResult<f64> {
        compute(py, self.threads, |w| self.inner.update(&theta, w))
    }

    fn gradient(&self, py: Python, theta: Vector) -> PyResult<Vector> {
        let gradient = compute(py, self.threads, |w| self.inner.gradient(&theta, w))?;
        Ok(Shaped(gradient, theta.1))
    }
}
