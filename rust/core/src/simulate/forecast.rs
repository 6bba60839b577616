//! Monte Carlo forecasts. A *future* is one simulated trajectory from a given state.

use super::blank_years::BlankYears;
use super::{DrawOptions, Simulator, Trajectory};
use crate::error::{Result, require};
use crate::numbers::add;
use crate::workers::{Workers, add_in_order};

/// Futures are summed in this many fixed parts, whatever the number of threads.
const PARTS: usize = 4;

/// Where the futures begin.
pub struct Start<'a> {
    /// By future, then patch.
    pub bank: &'a [i8],
    /// The last year's plants, by future then patch.
    pub plants: &'a [i8],
    /// The last aggregates of the neighbours' plants, by patch then distance ring.
    pub neighbours: &'a [f64],
    /// The joint distribution of those plants and that bank, by patch, plant class and bank class.
    /// It may be empty, and then [`Forecast::never_plants`] is not computed.
    pub joint_law: &'a [f64],
}

/// What happens in the coming years, and how their results are pooled.
pub struct Scenario<'a> {
    /// By future, then year: the time in the design whose covariates that year has.
    pub covariate_years: &'a [u32],
    /// Where plants are taken out before they seed, by patch then year.
    pub removed: &'a [bool],
    /// Whether no seed arrives from outside the survey.
    pub no_seed_rain: bool,
    /// The group of each patch, numbered from 0.
    pub groups: &'a [u32],
}

pub struct Forecast {
    /// The sum over futures of the plants' distribution, by patch, year and class.
    pub plants: Vec<f64>,
    /// The same for the bank that each year leaves.
    pub bank: Vec<f64>,
    /// The same for the probability of seeds but no plants, by patch and year.
    pub unseen_seeds: Vec<f64>,
    /// The same for the probability of no plants in any of the years, by patch.
    pub never_plants: Vec<f64>,
    /// By future, year and group.
    pub totals: Vec<GroupTotals>,
}

/// One group of patches in one year of one future.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct GroupTotals {
    patches_with_plants: f64,
    sum_of_plant_classes: f64,
    patches_with_bank: f64,
    sum_of_bank_classes: f64,
    probability_of_no_bank: f64,
}

impl GroupTotals {
    pub fn flatten(totals: &[Self]) -> Vec<f64> {
        bytemuck::cast_slice(totals).to_vec()
    }
}

impl Simulator {
    /// `thetas` holds one parameter vector for all the futures, or one for each.
    ///
    /// It sums the distributions that classes are drawn from, which is less noisy than counting
    /// the draws.
    pub fn forecast(
        &self,
        thetas: &[f64],
        start: &Start,
        scenario: &Scenario,
        seed: u64,
        workers: &Workers,
    ) -> Result<Forecast> {
        let futures = self.check_futures(thetas, start, scenario)?;
        let size = futures.div_ceil(PARTS);
        let parts = workers.map(futures.div_ceil(size), |part| {
            let own = part * size..futures.min((part + 1) * size);
            self.futures(own, thetas, start, scenario, seed)
        });
        Ok(Forecast {
            plants: add_in_order(parts.iter().map(|part| &part.plants)),
            bank: add_in_order(parts.iter().map(|part| &part.bank)),
            unseen_seeds: add_in_order(parts.iter().map(|part| &part.unseen_seeds)),
            never_plants: add_in_order(parts.iter().map(|part| &part.never_plants)),
            totals: parts.into_iter().flat_map(|part| part.totals).collect(),
        })
    }

    /// Returns the number of futures.
    fn check_futures(&self, thetas: &[f64], start: &Start, scenario: &Scenario) -> Result<usize> {
        self.model.check_batch(thetas)?;
        let (patches, structure) = (self.design.patches, &self.model.structure);
        let (futures, years) = (start.bank.len() / patches, scenario.removed.len() / patches);
        require(
            futures * years > 0
                && [1, futures].contains(&(thetas.len() / self.model.parameters()))
                && [start.bank.len(), start.plants.len()] == [futures * patches; 2]
                && start.neighbours.len() == patches * self.landscape.rings.len()
                && [0, patches * structure.plants * structure.banks]
                    .contains(&start.joint_law.len())
                && scenario.removed.len() == patches * years
                && scenario.covariate_years.len() == futures * years
                && scenario.groups.len() == patches,
            "the start does not fit the landscape",
        )?;
        let below = |values: &[u32], limit| values.iter().all(|&value| (value as usize) < limit);
        let within = |values: &[i8], count| values.iter().all(|c| (0..count as i8).contains(c));
        require(
            within(start.bank, structure.banks)
                && within(start.plants, structure.plants)
                && below(scenario.covariate_years, self.design.times)
                && below(scenario.groups, patches),
            "a starting class, a time or a group is out of range",
        )?;
        Ok(futures)
    }

    fn futures(
        &self,
        futures: std::ops::Range<usize>,
        thetas: &[f64],
        start: &Start,
        scenario: &Scenario,
        seed: u64,
    ) -> Forecast {
        let (patches, parameters) = (self.design.patches, self.model.parameters());
        let (banks, classes) = (self.model.structure.banks, self.model.structure.plants);
        let years = scenario.removed.len() / patches;
        let groups = scenario.groups.iter().max().map_or(0, |last| last + 1) as usize;
        let mut sums = Forecast {
            plants: vec![0.0; patches * years * classes],
            bank: vec![0.0; patches * years * banks],
            unseen_seeds: vec![0.0; patches * years],
            never_plants: vec![0.0; patches],
            totals: Vec::new(),
        };
        let (alone, shared) = (Workers::ONE, thetas.len() == parameters);
        let prepared = |future: usize| {
            let (theta, lookups) = match shared {
                true => (thetas, futures.len() * years),
                false => (&thetas[future * parameters..][..parameters], years),
            };
            let (laws, closed) = (true, scenario.no_seed_rain);
            let run = Trajectory::new(
                self,
                theta,
                seed,
                lookups,
                DrawOptions { laws, closed },
                &alone,
            );
            let never =
                (!start.joint_law.is_empty()).then(|| BlankYears::new(self, theta, lookups));
            (run, never)
        };
        let (mut run, mut never) = prepared(futures.start);
        for future in futures.clone() {
            if !shared && future > futures.start {
                (run, never) = prepared(future);
            }
            run.reseed(seed, future);
            run.bank
                .copy_from_slice(&start.bank[future * patches..][..patches]);
            run.plants
                .copy_from_slice(&start.plants[future * patches..][..patches]);
            run.neighbours.copy_from_slice(start.neighbours);
            never
                .iter_mut()
                .for_each(|never| never.begin(start.joint_law));
            for year in 0..years {
                let time = scenario.covariate_years[future * years + year] as usize;
                let mut totals = vec![
                    GroupTotals {
                        probability_of_no_bank: 1.0,
                        ..Default::default()
                    };
                    groups
                ];
                run.update_plants(time);
                never
                    .iter_mut()
                    .for_each(|never| never.update_plants(run.cells(time)));
                add_law(&run.law, classes, year, years, &mut sums.plants);
                for (patch, &group) in scenario.groups.iter().enumerate() {
                    let (cell, total) = (patch * years + year, &mut totals[group as usize]);
                    let p_no_plants = run.absent[patch];
                    sums.unseen_seeds[cell] += p_no_plants * f64::from(run.bank[patch] > 0);
                    total.patches_with_plants += f64::from(run.plants[patch] > 0);
                    total.sum_of_plant_classes += f64::from(run.plants[patch]);
                    if scenario.removed[cell] {
                        run.plants[patch] = 0;
                    }
                }
                run.update_bank(time);
                never
                    .iter_mut()
                    .for_each(|never| never.update_bank(run.cells(time)));
                add_law(&run.law, banks, year, years, &mut sums.bank);
                for (patch, &group) in scenario.groups.iter().enumerate() {
                    let total = &mut totals[group as usize];
                    total.patches_with_bank += f64::from(run.bank[patch] > 0);
                    total.sum_of_bank_classes += f64::from(run.bank[patch]);
                    total.probability_of_no_bank *= run.law[patch * banks];
                }
                sums.totals.append(&mut totals);
            }
            never
                .iter()
                .for_each(|never| never.add_to(&mut sums.never_plants));
        }
        sums
    }
}

fn add_law(law: &[f64], classes: usize, year: usize, years: usize, sums: &mut [f64]) {
    let by_patch = sums.chunks_exact_mut(years * classes);
    for (law, sums) in law.chunks_exact(classes).zip(by_patch) {
        add(&mut sums[year * classes..], 1.0, law);
    }
}
