//! The conditional probabilities behind the quoted rates, over the long run of a model.

use super::{Rows, Run, World};
use crate::MAX_CLASSES;
use crate::chain::quad::Quad;
use crate::error::Result;
use crate::landscape::census;
use crate::law::Parents;
use crate::model::{Role, Values};
use crate::workers::Workers;

/// With `x` and `x'` this year's bank and the next, `y` the plants, and `f` the neighbours:
/// `P(x' > 0 | x = 0, y = 0, f = 0)`, `P(x' > 0 | x = 0, y = 0)`, `P(x' > 0 | x = 0, y = 0, f > 0)`,
/// `P(x' > 0 | x > 0, y = 0, f = 0)` and `P(y > 0 | x > 0)`. Last comes one over the mean years
/// until a bank that is not empty first is, if no new seeds reach it.
pub type LongRun = [f64; 6];

const RAIN: usize = 0;
const COLONISED: usize = 1;
const COLONISED_BY_NEIGHBOURS: usize = 2;
const KEPT: usize = 3;
const GERMINATED: usize = 4;
const EMPTYING: usize = 5;

/// Whether a patch meets the conditions of the first four rates: by whether it is bare, whether its
/// bank is empty, and whether it is supplied.
static MET: [[[Quad; 2]; 2]; 2] = [
    [[Quad([0.0; 4]); 2]; 2],
    [
        [Quad([0.0, 0.0, 0.0, 1.0]), Quad([0.0; 4])],
        [Quad([1.0, 1.0, 0.0, 0.0]), Quad([0.0, 1.0, 1.0, 0.0])],
    ],
];

/// The cells over which a transition that follows covariates is averaged.
const AVERAGED_CELLS: usize = 251;

/// A condition may hardly ever arise, as `f = 0` among many neighbours. So it is also imposed on
/// the cells of some years, and that estimate weighs as much as this many cells where it arose.
const IMPOSED_WEIGHT: f64 = 5.0;
const IMPOSED_EVERY: usize = 7;
/// The weight of a cell on which a class, and not only the neighbours, had to be imposed.
const FAINT: f64 = 1e-9;

#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f64,
    weight: f64,
}

impl Mean {
    fn add(&mut self, value: f64, weight: f64) {
        self.sum += value * weight;
        self.weight += weight;
    }
}

impl World {
    /// Runs each parameter vector on the same random numbers, cycling through the design's years.
    pub fn long_run(
        &self,
        thetas: &[f64],
        burn_in: usize,
        years: usize,
        seed: u64,
        workers: &Workers,
    ) -> Result<Vec<LongRun>> {
        self.model.check_batch(thetas)?;
        Ok(
            workers.each(thetas.chunks_exact(self.model.parameters()), |theta| {
                let (mut seen, mut imposed) = ([Mean::default(); 5], [Mean::default(); 5]);
                let (alone, mut banks) = (Workers::ONE, [0.0; MAX_CLASSES]);
                banks[1] = FAINT;
                let mut run = Run::new(self, theta, seed, burn_in + years, false, &alone);
                let uses = self.design.patches * years.div_ceil(IMPOSED_EVERY);
                let mut rows = [Role::Emission, Role::Transition]
                    .map(|role| Rows::new(self, role, theta, uses, false));
                let mut supplied = vec![false; self.design.patches];
                run.begin();
                for year in 0..burn_in + years.max(1) {
                    let time = year % self.design.times;
                    run.emerge(time);
                    if year >= burn_in {
                        let mut germinated = seen[GERMINATED];
                        for (&bank, absent) in run.bank.iter().zip(&run.absent) {
                            germinated.add(1.0 - absent, [0.0, 1.0][usize::from(bank > 0)]);
                        }
                        seen[GERMINATED] = germinated;
                        for (total, count) in banks.iter_mut().zip(census(&run.bank)) {
                            *total += f64::from(count);
                        }
                    }
                    run.shed(time);
                    if year >= burn_in {
                        self.supplied(&run, &mut supplied);
                        observe(&run, &supplied, &mut seen);
                        if (year - burn_in).is_multiple_of(IMPOSED_EVERY) {
                            self.impose(
                                &run,
                                &mut rows,
                                &supplied,
                                (year - burn_in) / IMPOSED_EVERY % self.design.times,
                                &mut imposed,
                            );
                        }
                    }
                }
                std::array::from_fn(|rate| {
                    if rate == EMPTYING {
                        return self.emptying(theta, &banks);
                    }
                    seen[rate].add(imposed[rate].sum / imposed[rate].weight, IMPOSED_WEIGHT);
                    seen[rate].sum / seen[rate].weight
                })
            }),
        )
    }

    /// One over the mean years to an empty bank, from the classes above 0 in these proportions.
    fn emptying(&self, theta: &[f64], banks: &[f64]) -> f64 {
        let (design, stage) = (&self.design, self.model.stage(Role::Transition));
        let (size, mut values) = (stage.shape.banks, Values::new(stage, theta, design));
        let (mut table, mut mean) = (vec![0.0; stage.size()], vec![0.0; stage.size()]);
        for cell in 0..AVERAGED_CELLS {
            let row = design.row_of(cell * design.patches / AVERAGED_CELLS, cell % design.times);
            stage.table(values.at(row), &Parents::default(), &mut table);
            mean.iter_mut()
                .zip(&table)
                .for_each(|(sum, p)| *sum += p / AVERAGED_CELLS as f64);
        }
        // As for the rate of survival, next year's class is taken to be the larger of what is left
        // of the bank and of the seed rain, whose law is the row of an empty bank.
        let rain = mean[..size].to_vec();
        for row in mean.chunks_exact_mut(size).skip(1) {
            let (mut both, mut rained, mut left) = (0.0, 0.0, 0.0);
            for (entry, rain) in row.iter_mut().zip(&rain) {
                (both, rained) = (both + *entry, rained + rain);
                *entry = ((both / rained).min(1.0) - left).max(0.0);
                left += *entry;
            }
        }
        // Classes are taken out from the top, and their time passed to those that lead there. That
        // needs no subtraction, so a bank that lasts for ages keeps its precision.
        let (mut years, mut from, mut total) = (vec![1.0; size], banks[..size].to_vec(), 0.0);
        for class in (1..size).rev() {
            let (lower, row) = mean.split_at_mut(class * size);
            let leaving = row[..class].iter().sum::<f64>().max(1e-100);
            let stay = years[class] / leaving;
            total += from[class] * stay;
            for other in 1..class {
                let entering = lower[other * size + class];
                years[other] += entering * stay;
                from[other] += from[class] * row[other] / leaving;
                for next in 0..class {
                    lower[other * size + next] += entering * row[next] / leaving;
                }
            }
        }
        banks[1..].iter().sum::<f64>() / total
    }

    /// Whether neighbours bring anything to the bank of each patch.
    fn supplied(&self, run: &Run, out: &mut [bool]) {
        let (inputs, rings) = (
            self.model.structure.transition.1,
            self.landscape.rings.len(),
        );
        out.fill(false);
        for (read, aggregates, used) in [
            (inputs.neighbours, &run.neighbours, rings),
            (inputs.neighbour_bank, &run.neighbour_bank, 1),
        ] {
            for ring in 0..used * usize::from(read) {
                for (out, all) in out.iter_mut().zip(aggregates.chunks_exact(rings)) {
                    *out |= all[ring] > 0.0;
                }
            }
        }
    }

    fn impose(
        &self,
        run: &Run,
        [emission, transition]: &mut [Rows; 2],
        supplied: &[bool],
        time: usize,
        imposed: &mut [Mean; 5],
    ) {
        let weight = |arose: bool| [FAINT, 1.0][usize::from(arose)];
        for (patch, &bank) in run.earlier_bank().iter().enumerate() {
            let row = self.design.row_of(patch, time);
            let at = run.parents(patch);
            let (bare, alone) = (Parents { plants: 0, ..at }, Parents::default());
            let (seeds, had_seeds) = (bank.max(1) as usize, bank > 0);
            let colonised = 1.0 - transition.absent(row, &bare, 0);
            imposed[RAIN].add(1.0 - transition.absent(row, &alone, 0), 1.0);
            imposed[COLONISED].add(colonised, 1.0);
            imposed[COLONISED_BY_NEIGHBOURS].add(colonised, weight(supplied[patch]));
            let kept = 1.0 - transition.absent(row, &alone, seeds);
            imposed[KEPT].add(kept, weight(had_seeds & (at.plants == 0)));
            imposed[GERMINATED].add(1.0 - emission.absent(row, &at, seeds), weight(had_seeds));
        }
    }
}

/// Adds the year that has just ended to the first four means.
fn observe(run: &Run, supplied: &[bool], seen: &mut [Mean; 5]) {
    let rates = [RAIN, COLONISED, COLONISED_BY_NEIGHBOURS, KEPT];
    let mut sums = Quad::of(rates, |rate| seen[rate].sum);
    let mut weights = Quad::of(rates, |rate| seen[rate].weight);
    let states = run.plants.iter().zip(run.earlier_bank()).zip(supplied);
    for (((&plants, &bank), &supplied), absent) in states.zip(&run.absent) {
        let met = MET[usize::from(plants == 0)][usize::from(bank == 0)][usize::from(supplied)];
        sums = sums.with(met, |sum, met| sum + (1.0 - absent) * met);
        weights = weights.with(met, |weight, met| weight + met);
    }
    for (lane, rate) in rates.into_iter().enumerate() {
        (seen[rate].sum, seen[rate].weight) = (sums.0[lane], weights.0[lane]);
    }
}
