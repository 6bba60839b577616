//! Simulation of a model on a landscape.

use dormancy_core::simulate::{self, Scenario, Start};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Array, compute, copy, raise, shaped};
use crate::model::{Design, Landscape, Model};

#[pyclass(frozen, module = "dormancy._core")]
pub struct World(pub simulate::World);

/// The fields of [`Start`], in order.
type Starts<'py> = (
    PyReadonlyArray2<'py, i8>,
    PyReadonlyArray2<'py, i8>,
    PyReadonlyArray2<'py, f64>,
    PyReadonlyArray1<'py, f64>,
);

/// The fields of [`Scenario`], in order.
type Conditions<'py> = (
    PyReadonlyArray2<'py, u32>,
    PyReadonlyArray2<'py, bool>,
    bool,
    PyReadonlyArray1<'py, u32>,
);

#[pymethods]
impl World {
    #[new]
    fn new(model: &Model, design: &Design, landscape: &Landscape) -> PyResult<Self> {
        simulate::World::new(model.0.clone(), design.0.clone(), landscape.0.clone())
            .map(Self)
            .map_err(raise)
    }

    /// The aggregates of the neighbours' plants in a survey, as `[time, patch, ring]`.
    fn neighbours<'py>(
        &self,
        py: Python<'py>,
        theta: PyReadonlyArray1<f64>,
        plants: PyReadonlyArray2<i8>,
        threads: usize,
    ) -> PyResult<Array<'py, f64>> {
        let (theta, plants, design) = (copy(&theta), copy(&plants), &self.0.design);
        let found = compute(py, threads, |workers| {
            self.0.neighbours(&theta, &plants, workers)
        })?;
        shaped(
            py,
            found,
            &[design.times, design.patches, self.0.landscape.rings.len()],
        )
    }

    fn simulate<'py>(
        &self,
        py: Python<'py>,
        theta: PyReadonlyArray1<f64>,
        seed: u64,
        threads: usize,
    ) -> PyResult<(Array<'py, i8>, Array<'py, i8>)> {
        let (theta, design) = (copy(&theta), &self.0.design);
        let found = compute(py, threads, |workers| {
            self.0.simulate(&theta, seed, workers)
        })?;
        Ok((
            shaped(py, found.plants, &[design.patches, design.times])?,
            shaped(py, found.bank, &[design.patches, design.times + 1])?,
        ))
    }

    /// The fields of [`simulate::Forecast`], in order.
    fn forecast<'py>(
        &self,
        py: Python<'py>,
        thetas: PyReadonlyArray2<f64>,
        start: Starts,
        scenario: Conditions,
        seed: u64,
        threads: usize,
    ) -> PyResult<[Array<'py, f64>; 5]> {
        let thetas = copy(&thetas);
        let start = Start {
            bank: &copy(&start.0),
            plants: &copy(&start.1),
            neighbours: &copy(&start.2),
            joint: &copy(&start.3),
        };
        let scenario = Scenario {
            times: &copy(&scenario.0),
            removed: &copy(&scenario.1),
            closed: scenario.2,
            groups: &copy(&scenario.3),
        };
        let found = compute(py, threads, |workers| {
            self.0.forecast(&thetas, &start, &scenario, seed, workers)
        })?;
        let (patches, structure) = (self.0.design.patches, &self.0.model.structure);
        let (futures, years) = (start.bank.len() / patches, found.hidden.len() / patches);
        let totals = [futures, years, found.totals.len() / (futures * years), 5];
        Ok([
            shaped(py, found.plants, &[patches, years, structure.plants])?,
            shaped(py, found.bank, &[patches, years, structure.banks])?,
            shaped(py, found.hidden, &[patches, years])?,
            shaped(py, found.blank, &[patches])?,
            shaped(py, simulate::GroupTotals::flatten(&found.totals), &totals)?,
        ])
    }

    fn long_run<'py>(
        &self,
        py: Python<'py>,
        thetas: PyReadonlyArray2<f64>,
        years: (usize, usize),
        seeds: Vec<u64>,
        threads: usize,
    ) -> PyResult<Array<'py, f64>> {
        let thetas = copy(&thetas);
        let found = compute(py, threads, |workers| {
            self.0.long_run(&thetas, years.0, years.1, &seeds, workers)
        })?;
        let shape = [found.len(), 6];
        shaped(py, found.into_flattened(), &shape)
    }
}
