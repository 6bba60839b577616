//! Simulation of a model on a landscape.

use dormancy_core::simulate::{self, Start};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Array, compute, copy, raise, shaped};
use crate::model::{Design, Landscape, Model};

#[pyclass(frozen, module = "dormancy._core")]
pub struct World(pub simulate::World);

type Starts<'py> = (
    PyReadonlyArray2<'py, i8>,
    PyReadonlyArray2<'py, i8>,
    PyReadonlyArray2<'py, f64>,
    PyReadonlyArray2<'py, bool>,
);

type Futures<'py> = (
    Array<'py, f64>,
    Array<'py, f64>,
    Array<'py, f64>,
    Array<'py, f64>,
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

    fn forecast<'py>(
        &self,
        py: Python<'py>,
        theta: PyReadonlyArray1<f64>,
        start: Starts,
        seed: u64,
        threads: usize,
    ) -> PyResult<Futures<'py>> {
        let (theta, bank, plants) = (copy(&theta), copy(&start.0), copy(&start.1));
        let (neighbours, removed) = (copy(&start.2), copy(&start.3));
        let start = Start {
            bank: &bank,
            plants: &plants,
            neighbours: &neighbours,
            removed: &removed,
        };
        let found = compute(py, threads, |workers| {
            self.0.forecast(&theta, &start, seed, workers)
        })?;
        let (patches, times, structure) = (
            self.0.design.patches,
            self.0.design.times,
            &self.0.model.structure,
        );
        Ok((
            shaped(py, found.plants, &[patches, times, structure.plants])?,
            shaped(py, found.bank, &[patches, times, structure.banks])?,
            shaped(py, found.hidden, &[patches, times])?,
            shaped(
                py,
                found.landscape.into_flattened(),
                &[bank.len() / patches, times, 4],
            )?,
        ))
    }

    fn long_run<'py>(
        &self,
        py: Python<'py>,
        thetas: PyReadonlyArray2<f64>,
        years: (usize, usize),
        seed: u64,
        threads: usize,
    ) -> PyResult<Array<'py, f64>> {
        let thetas = copy(&thetas);
        let found = compute(py, threads, |workers| {
            self.0.long_run(&thetas, years.0, years.1, seed, workers)
        })?;
        let shape = [found.len(), 6];
        shaped(py, found.into_flattened(), &shape)
    }
}
