//! The posterior of a survey, and its sampler.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use dormancy_core::error::require;
use dormancy_core::posterior::{self, Coordinates, Grouping, Prior, Tuning, Workspace};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Array, copy, raise, shaped};
use crate::likelihood::Likelihood;

/// How long [`Chains::wait`] keeps Python from looking at Ctrl-C.
const PATIENCE: Duration = Duration::from_millis(100);

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Gradient(Arc<posterior::Gradient>, Mutex<Workspace>);

/// The place of the standard deviation, the baseline, and each effect's place and information.
type Effects<'py> = (
    usize,
    Option<usize>,
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray1<'py, f64>,
);

#[pymethods]
impl Gradient {
    #[new]
    fn new(py: Python, likelihood: &Likelihood) -> Self {
        let gradient = py.detach(|| posterior::Gradient::new(likelihood.inner.clone()));
        Self(Arc::new(gradient), Mutex::default())
    }

    fn at<'py>(
        &self,
        py: Python<'py>,
        theta: PyReadonlyArray1<f64>,
    ) -> PyResult<(f64, Array<'py, f64>)> {
        let theta = copy(&theta);
        self.0.likelihood.model().check(&theta).map_err(raise)?;
        let mut gradient = vec![0.0; theta.len()];
        let loglik = py.detach(|| self.0.at(&theta, &mut locked(&self.1), &mut gradient));
        Ok((loglik, shaped(py, gradient, &[theta.len()])?))
    }

    fn density(
        &self,
        offset: PyReadonlyArray1<f64>,
        basis: Vec<(usize, usize, f64)>,
        priors: Vec<(f64, f64, bool)>,
        mixing: PyReadonlyArray2<f64>,
        groupings: Vec<Effects>,
    ) -> PyResult<Density> {
        let grouping = |(sd, baseline, places, information): &Effects| {
            Grouping::new(
                *sd,
                *baseline,
                copy(places).into_iter().zip(copy(information)).collect(),
            )
        };
        let coordinates = Coordinates {
            offset: copy(&offset),
            basis,
            priors: priors
                .into_iter()
                .map(|(mean, sd, positive)| Prior { mean, sd, positive })
                .collect(),
            mixing: copy(&mixing),
            groupings: groupings.iter().map(grouping).collect(),
        };
        posterior::Density::new(self.0.clone(), coordinates)
            .map(Density)
            .map_err(raise)
    }
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Density(posterior::Density);

#[pymethods]
impl Density {
    #[getter]
    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    /// The log density, its gradient, and the parameter vector.
    fn at<'py>(
        &self,
        py: Python<'py>,
        position: PyReadonlyArray1<f64>,
    ) -> PyResult<(f64, Array<'py, f64>, Array<'py, f64>)> {
        let (position, mut density) = (copy(&position), self.0.clone());
        require(
            position.len() == density.dimension(),
            "the position has the wrong length",
        )
        .map_err(raise)?;
        let mut gradient = vec![0.0; position.len()];
        let value = py.detach(|| density.at(&position, &mut gradient));
        let theta = density.theta(&position);
        Ok((
            value,
            shaped(py, gradient, &[position.len()])?,
            shaped(py, theta.to_vec(), &[theta.len()])?,
        ))
    }

    fn chains(
        &self,
        starts: Vec<PyReadonlyArray1<f64>>,
        tuning: (usize, f64, u64),
        seed: u64,
        threads: usize,
    ) -> PyResult<Chains> {
        let (warm_up, acceptance, depth) = tuning;
        let tuning = Tuning {
            warm_up,
            acceptance,
            depth,
            seed,
        };
        let chains =
            posterior::Chains::new(&self.0, starts.iter().map(copy).collect(), tuning, threads);
        Ok(Chains(Mutex::new(chains.map_err(raise)?)))
    }
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Chains(Mutex<posterior::Chains>);

/// One chain's leading parameters, whole vectors and positions, all flat; then its divergences.
type Draws<'py> = (Array<'py, f64>, Array<'py, f64>, Array<'py, f64>, usize);

#[pymethods]
impl Chains {
    fn order(&self, draws: usize, leading: usize, every: usize) {
        locked(&self.0).order(draws, leading, every);
    }

    fn done(&self) -> usize {
        locked(&self.0).done()
    }

    fn wait<'py>(&self, py: Python<'py>) -> PyResult<Option<Vec<Draws<'py>>>> {
        let flat = |values: Vec<f64>| {
            let length = values.len();
            shaped(py, values, &[length])
        };
        let convert = |draws: posterior::Draws| {
            Ok((
                flat(draws.leading)?,
                flat(draws.thetas)?,
                flat(draws.positions)?,
                draws.divergences,
            ))
        };
        let round = py
            .detach(|| locked(&self.0).wait(PATIENCE))
            .map_err(raise)?;
        round
            .map(|chains| chains.into_iter().map(convert).collect())
            .transpose()
    }

    fn stop(&self) {
        locked(&self.0).stop();
    }
}
