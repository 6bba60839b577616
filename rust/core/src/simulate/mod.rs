//! Simulation of all patches together: surveys, forecasts and long-run rates.

mod blank_years;
mod emptying;
mod forecast;
mod long_run;
mod rows;
mod run;
mod year_law;

use std::sync::Arc;

pub use forecast::{Forecast, GroupTotals, Scenario, Start};
pub use long_run::LongRun;
use rows::{DrawOptions, Drawn, RowCache};
use run::{Cells, Trajectory};

use crate::UNSURVEYED;
use crate::design::Design;
use crate::error::{Result, require};
use crate::landscape::{Landscape, kernel};
use crate::model::{Model, Role};
use crate::workers::Workers;

/// A model on a landscape, with the covariates of each patch and year.
pub struct Simulator {
    pub model: Arc<Model>,
    pub design: Arc<Design>,
    pub landscape: Arc<Landscape>,
    /// For each law (emission, transition and so on; see [`Role`]), whether covariates change it.
    pub(crate) varies: [bool; 4],
    /// By column of the design, whether it differs between rows.
    column_varies: Vec<bool>,
}

pub struct Simulation {
    /// By patch, then time.
    pub plants: Vec<i8>,
    /// By patch, then time, with one more time than the plants. The first is -1 in a model that
    /// starts from the first year's plants.
    pub bank: Vec<i8>,
}

impl Simulator {
    pub fn new(model: Arc<Model>, design: Arc<Design>, landscape: Arc<Landscape>) -> Result<Self> {
        model.check_design(&design)?;
        landscape.check(&model, design.patches)?;
        Ok(Self {
            varies: Role::ALL.map(|role| model.submodel(role).varies(&design)),
            column_varies: Vec::from_iter((0..design.columns()).map(|at| !design.is_constant(at))),
            model,
            design,
            landscape,
        })
    }

    /// Checks `plants[patch, time]` against the model and the design.
    pub(crate) fn check_plants(&self, plants: &[i8]) -> Result<()> {
        let fits = plants.len() == self.design.patches * self.design.times;
        require(fits, "the survey and the design differ in size")?;
        let classes = UNSURVEYED..self.model.structure.plants as i8;
        let in_range = plants.iter().all(|class| classes.contains(class));
        require(in_range, "a plant class is out of range")
    }

    /// A summary, such as the mean, of the neighbours' plants in `plants[patch, time]`: by time,
    /// patch and band of distance.
    pub fn neighbours(&self, theta: &[f64], plants: &[i8], workers: &Workers) -> Result<Vec<f64>> {
        self.model.check(theta)?;
        self.check_plants(plants)?;
        let (times, classes) = (self.design.times, self.model.structure.plants);
        let Some((graph, scale)) = self.landscape.kernel(&self.model, theta) else {
            return Ok(self.landscape.history(plants, times, classes, workers));
        };
        let by_patch = kernel::history(graph, scale, plants, classes);
        Ok((0..times)
            .flat_map(|time| by_patch[time..].iter().step_by(times).map(|cell| cell[0]))
            .collect())
    }

    pub fn simulate(&self, theta: &[f64], seed: u64, workers: &Workers) -> Result<Simulation> {
        self.model.check(theta)?;
        let (patches, times) = (self.design.patches, self.design.times);
        let (mut plants, mut bank) = (vec![0; patches * times], vec![-1; patches * (times + 1)]);
        let store = |year: &[i8], out: &mut [i8], time: usize| {
            let length = out.len() / patches;
            out[time..]
                .iter_mut()
                .step_by(length)
                .zip(year)
                .for_each(|(out, class)| *out = *class);
        };
        let mut run = Trajectory::new(self, theta, seed, times, DrawOptions::default(), workers);
        let drew_first_bank = run.begin();
        if drew_first_bank {
            store(&run.bank, &mut bank, 0);
        }
        for time in 0..times {
            run.update_plants(time);
            run.update_bank(time);
            store(&run.plants, &mut plants, time);
            store(&run.bank, &mut bank, time + 1);
        }
        Ok(Simulation { plants, bank })
    }
}
