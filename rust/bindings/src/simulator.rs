//! Simulation of a model on a landscape.

use dormancy_core::simulate::{self, Scenario, Start};
use pyo3::prelude::*;

use crate::convert::{Matrix, Shaped, Vector, compute, raise, sizes};
use crate::model::{Design, Landscape, Model};

#[pyclass(frozen, module = "dormancy._core")]
pub struct Simulator(pub simulate::Simulator);

type Classes = Shaped<i8, 2>;
type Cube = Shaped<f64, 3>;

/// The fields of [`Start`], in order.
type Starts = (Classes, Classes, Matrix, Vector);
/// The fields of [`Scenario`], in order.
type Conditions = (Shaped<u32, 2>, Shaped<bool, 2>, bool, Shaped<u32, 1>);
/// The fields of [`simulate::Forecast`], in order. The last axis of the totals holds the five
/// fields of [`simulate::GroupTotals`].
type Forecast = (Cube, Cube, Matrix, Vector, Shaped<f64, 4>);

#[pymethods]
impl Simulator {
    #[new]
    fn new(model: &Model, design: &Design, landscape: &Landscape) -> PyResult<Self> {
        simulate::Simulator::new(model.0.clone(), design.0.clone(), landscape.0.clone())
            .map(Self)
            .map_err(raise)
    }

    /// A summary, such as the mean, of the neighbours' plants, as `[time, patch, distance band]`.
    fn neighbours(
        &self,
        py: Python,
        theta: Vector,
        plants: Classes,
        threads: usize,
    ) -> PyResult<Cube> {
        let found = compute(py, threads, |w| self.0.neighbours(&theta, &plants, w))?;
        let [patches, times, ..] = sizes(&self.0.model, &self.0.design);
        Ok(Shaped(
            found,
            [times, patches, self.0.landscape.rings.len()],
        ))
    }

    /// The plants and the bank.
    fn simulate(
        &self,
        py: Python,
        theta: Vector,
        seed: u64,
        threads: usize,
    ) -> PyResult<(Classes, Classes)> {
        let found = compute(py, threads, |w| self.0.simulate(&theta, seed, w))?;
        let [patches, times, ..] = sizes(&self.0.model, &self.0.design);
        let plants = Shaped(found.plants, [patches, times]);
        Ok((plants, Shaped(found.bank, [patches, times + 1])))
    }

    /// `joint_law` is of the last plants and bank. `unseen_seeds` is P(seeds, yet no plants).
    fn forecast(
        &self,
        py: Python,
        thetas: Matrix,
        start: Starts,
        scenario: Conditions,
        seed: u64,
        threads: usize,
    ) -> PyResult<Forecast> {
        let start = Start {
            bank: &start.0,
            plants: &start.1,
            neighbours: &start.2,
            joint_law: &start.3,
        };
        let scenario = Scenario {
            covariate_years: &scenario.0,
            removed: &scenario.1,
            no_seed_rain: scenario.2,
            groups: &scenario.3,
        };
        let run = |workers: &_| self.0.forecast(&thetas, &start, &scenario, seed, workers);
        let found = compute(py, threads, run)?;
        let [patches, _, banks, plants] = sizes(&self.0.model, &self.0.design);
        let (futures, years) = (
            start.bank.len() / patches,
            found.unseen_seeds.len() / patches,
        );
        let totals = [futures, years, found.totals.len() / (futures * years), 5];
        Ok((
            Shaped(found.plants, [patches, years, plants]),
            Shaped(found.bank, [patches, years, banks]),
            Shaped(found.unseen_seeds, [patches, years]),
            Shaped(found.never_plants, [patches]),
            Shaped(simulate::GroupTotals::flatten(&found.totals), totals),
        ))
    }

    /// The six long-run rates (`LongRun` in the core) for each seed. `years` is the years of
    /// burn-in, then those that are counted.
    fn long_run(
        &self,
        py: Python,
        thetas: Matrix,
        years: (usize, usize),
        seeds: Vec<u64>,
        threads: usize,
    ) -> PyResult<Matrix> {
        let run = |workers: &_| self.0.long_run(&thetas, years.0, years.1, &seeds, workers);
        let found = compute(py, threads, run)?;
        Ok(Shaped(found.into_flattened(), [seeds.len(), 6]))
    }
}
