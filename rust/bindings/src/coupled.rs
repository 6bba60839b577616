//! Surveys whose hidden chains are coupled.

use std::sync::Arc;

use dormancy_core::coupled::{self, Record};
use dormancy_core::error::Error;
use numpy::{PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::convert::{Array, Floats, Theta, compute, copy, raise, shaped, sizes};
use crate::world::World;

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

    #[new]
    fn new(
        py: Python,
        world: &World,
        plants: PyReadonlyArray2<i8>,
        hidden: bool,
        threads: usize,
    ) -> PyResult<Self> {
        let plants = copy(&plants);
        let inner = Arc::new(compute(py, threads, |workers| {
            coupled::Coupled::new(&world.0, plants, hidden, workers)
        })?);
        let sizes = sizes(&inner.model, &inner.design);
        Ok(Self {
            inner,
            sizes,
            threads,
        })
    }

    fn exact_work(&self) -> Option<f64> {
        self.inner.exact_work()
    }

    /// For each vector its log-likelihood, gradient, distribution of the bank, and predictions.
    fn exact<'py>(
        &self,
        py: Python<'py>,
        thetas: Vec<Vec<f64>>,
    ) -> PyResult<Vec<(f64, Floats<'py>, Floats<'py>, Floats<'py>)>> {
        let [patches, times, banks, classes] = self.sizes;
        let found: Vec<_> = compute(py, self.threads, |workers| {
            let each = workers.each(thetas.iter(), |theta| self.inner.exact(theta));
            each.into_iter().collect()
        })?;
        let arrays = |found: coupled::Exact| {
            Ok((
                found.loglik,
                shaped(py, found.gradient, &[self.inner.model.parameters()])?,
                shaped(py, found.bank, &[patches, times + 1, banks])?,
                shaped(py, found.plants, &[patches, times, classes])?,
            ))
        };
        found.into_iter().map(arrays).collect()
    }

    /// The log-likelihood, its gradient and the distribution of the bank, at given neighbours'
    /// means.
    fn plug_in<'py>(
        &self,
        py: Python<'py>,
        theta: Theta,
        means: PyReadonlyArray2<f64>,
    ) -> PyResult<(f64, Floats<'py>, Floats<'py>)> {
        let (theta, means) = (copy(&theta), copy(&means));
        let [patches, times, banks, _] = self.sizes;
        let found = compute(py, self.threads, |workers| {
            self.inner.plug_in(&theta, &means, workers)
        })?;
        Ok((
            found.loglik,
            shaped(py, found.gradient, &[theta.len()])?,
            shaped(py, found.bank, &[patches, times + 1, banks])?,
        ))
    }

    fn mean_banks<'py>(
        &self,
        py: Python<'py>,
        bank: PyReadonlyArray3<f64>,
    ) -> PyResult<Floats<'py>> {
        let means = self.inner.mean_banks(&copy(&bank)).map_err(raise)?;
        shaped(py, means, &self.sizes[..2])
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

    fn shorten(&mut self, years: usize) {
        self.inner.shorten(years);
    }

    fn anchor<'py>(
        &mut self,
        py: Python<'py>,
        means: PyReadonlyArray2<f64>,
    ) -> PyResult<Floats<'py>> {
        let anchors = self.inner.anchor(&copy(&means)).map_err(raise)?;
        shaped(py, anchors, &self.sizes[..2])
    }

    /// The bank, and the plants with their gaps filled.
    fn state<'py>(&self, py: Python<'py>) -> PyResult<(Array<'py, u8>, Array<'py, u8>)> {
        let [patches, times, ..] = self.sizes;
        Ok((
            shaped(py, self.inner.bank().to_vec(), &[patches, times + 1])?,
            shaped(py, self.inner.plants().to_vec(), &[patches, times])?,
        ))
    }

    #[pyo3(signature = (theta, sweeps, record, share = 1.0))]
    fn run<'py>(
        &mut self,
        py: Python<'py>,
        theta: Theta,
        sweeps: usize,
        record: &str,
        share: f64,
    ) -> PyResult<Floats<'py>> {
        let (theta, [patches, times, banks, classes]) = (copy(&theta), self.sizes);
        let (record, shape) = match record {
            "nothing" => (Record::Nothing, vec![0]),
            "mode" => (Record::Mode, vec![0]),
            "score" => (Record::Score, vec![sweeps, theta.len()]),
            "bridge" => (Record::Bridge(share), vec![sweeps]),
            "bank" => (Record::Bank, vec![patches, times + 1, banks]),
            "coming" => (Record::NextPlants, vec![patches, classes]),
            _ => return Err(raise(Error(format!("there is no record {record:?}")))),
        };
        let found = compute(py, self.threads, |workers| {
            self.inner.run(&theta, sweeps, record, workers)
        })?;
        shaped(py, found, &shape)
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

    fn update(&mut self, py: Python, theta: Theta) -> PyResult<f64> {
        let theta = copy(&theta);
        compute(py, self.threads, |workers| {
            self.inner.update(&theta, workers)
        })
    }

    fn gradient<'py>(&self, py: Python<'py>, theta: Theta) -> PyResult<Floats<'py>> {
        let theta = copy(&theta);
        let gradient = compute(py, self.threads, |workers| {
            self.inner.gradient(&theta, workers)
        })?;
        shaped(py, gradient, &[theta.len()])
    }
}
