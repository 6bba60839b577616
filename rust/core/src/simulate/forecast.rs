//! Many futures of a landscape, from given states.

use super::{Run, World};
use crate::error::{Result, require};
use crate::workers::{Workers, add_in_order};

/// Futures are summed in this many fixed parts, whatever the number of threads.
const PARTS: usize = 4;

/// Where the futures begin.
pub struct Start<'a> {
    /// By future, then patch.
    pub bank: &'a [i8],
    /// The last year's plants, by future then patch.
    pub plants: &'a [i8],
    /// The last aggregates of the neighbours' plants, by patch then ring.
    pub neighbours: &'a [f64],
    /// Where plants are taken out before they seed, by patch then year.
    pub removed: &'a [bool],
}

pub struct Forecast {
    /// The sum over futures of the plants' law, by patch, year and class.
    pub plants: Vec<f64>,
    /// The same for the bank that each year leaves.
    pub bank: Vec<f64>,
    /// The same for the chance of seeds but no plants, by patch and year.
    pub hidden: Vec<f64>,
    /// By future and year: the share of patches with plants, their mean class, the share with a
    /// bank, and the chance that no patch has one.
    pub landscape: Vec<[f64; 4]>,
}

impl World {
    /// Sums the laws that classes are drawn from, which is less noisy than counting the draws.
    pub fn forecast(
        &self,
        theta: &[f64],
        start: &Start,
        seed: u64,
        workers: &Workers,
    ) -> Result<Forecast> {
        self.model.check(theta)?;
        let (patches, times) = (self.design.patches, self.design.times);
        let (banks, classes) = (self.model.structure.banks, self.model.structure.plants);
        let futures = start.bank.len() / patches;
        let shaped = futures > 0
            && start.bank.len() == futures * patches
            && start.plants.len() == start.bank.len();
        let shaped = shaped && start.neighbours.len() == patches * self.landscape.rings.len();
        require(
            shaped && start.removed.len() == patches * times,
            "the start does not fit the landscape",
        )?;
        let within = |values: &[i8], count: usize| {
            values
                .iter()
                .all(|&class| (0..count as i8).contains(&class))
        };
        require(
            within(start.bank, banks) && within(start.plants, classes),
            "a starting class is out of range",
        )?;

        let size = futures.div_ceil(PARTS);
        let parts = workers.map(futures.div_ceil(size), |part| {
            let (mut plants, mut bank) = (
                vec![0.0; patches * times * classes],
                vec![0.0; patches * times * banks],
            );
            let (mut hidden, mut landscape, alone) =
                (vec![0.0; patches * times], Vec::new(), Workers::ONE);
            let mut run = Run::new(self, theta, seed, size * times, true, &alone);
            for future in part * size..futures.min((part + 1) * size) {
                run.reseed(seed, future);
                run.bank
                    .copy_from_slice(&start.bank[future * patches..][..patches]);
                run.plants
                    .copy_from_slice(&start.plants[future * patches..][..patches]);
                run.neighbours.copy_from_slice(start.neighbours);
                for time in 0..times {
                    run.emerge(time);
                    add_law(&run.law, classes, time, times, &mut plants);
                    let unseen = run.law.iter().step_by(classes).zip(&run.bank);
                    for (sum, (absent, &bank)) in
                        hidden[time..].iter_mut().step_by(times).zip(unseen)
                    {
                        *sum += absent * f64::from(bank > 0);
                    }
                    let (occupied, mean) = (average(&run.plants, 1), average(&run.plants, i8::MAX));
                    for (class, removed) in run
                        .plants
                        .iter_mut()
                        .zip(start.removed[time..].iter().step_by(times))
                    {
                        *class *= i8::from(!removed);
                    }
                    run.shed(time);
                    add_law(&run.law, banks, time, times, &mut bank);
                    landscape.push([
                        occupied,
                        mean,
                        average(&run.bank, 1),
                        run.law.iter().step_by(banks).product(),
                    ]);
                }
            }
            ([plants, bank, hidden], landscape)
        });
        let [plants, bank, hidden] =
            [0, 1, 2].map(|sum| add_in_order(parts.iter().map(|part| &part.0[sum])));
        Ok(Forecast {
            plants,
            bank,
            hidden,
            landscape: parts.into_iter().flat_map(|part| part.1).collect(),
        })
    }
}

fn add_law(law: &[f64], classes: usize, time: usize, times: usize, sums: &mut [f64]) {
    for (law, sums) in law
        .chunks_exact(classes)
        .zip(sums.chunks_exact_mut(times * classes))
    {
        sums[time * classes..]
            .iter_mut()
            .zip(law)
            .for_each(|(sum, p)| *sum += p);
    }
}

/// The mean class, counting none as more than `cap`.
fn average(classes: &[i8], cap: i8) -> f64 {
    classes
        .iter()
        .map(|&class| class.min(cap) as usize)
        .sum::<usize>() as f64
        / classes.len() as f64
}
