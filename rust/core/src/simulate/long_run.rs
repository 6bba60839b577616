//! Long-run rates of colonisation, survival and germination (Le Coz 2019, section 7.4.1), as
//! averages over one long simulation. A cell is one patch in one year, and `absent` is the
//! probability of class 0: of no plants, or of an empty bank, according to the law.

use super::emptying::BankFrequencies;
use super::{Cells, DrawOptions, RowCache, Simulator, Trajectory};
use crate::chain::quad::Quad;
use crate::error::{Result, require};
use crate::model::Role;
use crate::workers::Workers;

/// The five probabilities below, then one over the mean years that a bank takes to empty if no new
/// seeds reach it. `x` and `x'` are this year's bank and the next, `y` the plants, and `f` the
/// neighbours.
///
/// The third and fourth are reported as excesses over the seed rain: `(p - rain) / (1 - rain)`.
/// With covariates we average each cell's own excess, and convert that mean back to a probability.
pub type LongRun = [f64; 6];

const RAIN: usize = 0; // P(x' > 0 | x = 0, y = 0, f = 0)
const COLONISED: usize = 1; // P(x' > 0 | x = 0, y = 0)
const COLONISED_BY_NEIGHBOURS: usize = 2; // P(x' > 0 | x = 0, y = 0, f > 0)
const SURVIVED: usize = 3; // P(x' > 0 | x > 0, y = 0, f = 0)
const GERMINATED: usize = 4; // P(y > 0 | x > 0)

/// Indicators of the conditions of the first four rates. The indices say whether a patch has no
/// plants, whether its bank is empty, and whether it receives seeds from neighbours.
static CONDITIONS: [[[Quad; 2]; 2]; 2] = [
    [[Quad([0.0; 4]); 2]; 2],
    [
        [Quad([0.0, 0.0, 0.0, 1.0]), Quad([0.0; 4])],
        [Quad([1.0, 1.0, 0.0, 0.0]), Quad([0.0, 1.0, 1.0, 0.0])],
    ],
];

/// A condition may hardly ever arise, as `f = 0` among many neighbours. So we also impose it on
/// every cell in some years, and that estimate weighs as much as this many cells where it arose.
const IMPOSED_WEIGHT: f64 = 5.0;
/// The years between two impositions.
const IMPOSED_EVERY: usize = 7;
/// The weight of a cell on which a class, and not only the neighbours, had to be imposed.
const NEGLIGIBLE_WEIGHT: f64 = 1e-9;

#[derive(Clone, Copy, Default)]
struct WeightedMean {
    sum: f64,
    weight: f64,
}

impl WeightedMean {
    fn add(&mut self, value: f64, weight: f64) {
        self.sum += value * weight;
        self.weight += weight;
    }
}

impl Simulator {
    /// Runs each parameter vector from its own seed, cycling through the design's years.
    pub fn long_run(
        &self,
        thetas: &[f64],
        burn_in: usize,
        years: usize,
        seeds: &[u64],
        workers: &Workers,
    ) -> Result<Vec<LongRun>> {
        self.model.check_batch(thetas)?;
        let vectors = thetas.chunks_exact(self.model.parameters());
        require(seeds.len() == vectors.len(), "each run needs a seed")?;
        Ok(workers.each(vectors.zip(seeds), |(theta, &seed)| {
            self.rates(theta, burn_in, years, seed)
        }))
    }

    fn rates(&self, theta: &[f64], burn_in: usize, years: usize, seed: u64) -> LongRun {
        let (mut observed, mut imposed) =
            ([WeightedMean::default(); 5], [WeightedMean::default(); 5]);
        let (alone, mut frequencies) = (Workers::ONE, BankFrequencies::new(self));
        let mut run = Trajectory::new(
            self,
            theta,
            seed,
            burn_in + years,
            DrawOptions::default(),
            &alone,
        );
        let mut counterfactuals = Counterfactuals::new(self, theta, years);
        let mut supplied = vec![false; self.design.patches];
        run.begin();
        for year in 0..burn_in + years.max(1) {
            let time = year % self.design.times;
            run.update_plants(time);
            if year >= burn_in {
                let mut germinated = observed[GERMINATED];
                for (&bank, absent) in run.bank.iter().zip(&run.absent) {
                    germinated.add(1.0 - absent, f64::from(bank > 0));
                }
                observed[GERMINATED] = germinated;
                frequencies.add(&run.bank);
            }
            run.update_bank(time);
            if year >= burn_in {
                self.supplied(&run, &mut supplied);
                let no_rain = counterfactuals.no_rain(run.cells(time));
                observe(&run, &supplied, no_rain, &mut observed);
                if (year - burn_in).is_multiple_of(IMPOSED_EVERY) {
                    let time = (year - burn_in) / IMPOSED_EVERY % self.design.times;
                    counterfactuals.impose(&run, &supplied, time, &mut imposed);
                }
            }
        }
        let mut rates = [frequencies.emptying(theta); 6];
        for ((rate, mut observed), imposed) in rates.iter_mut().zip(observed).zip(imposed) {
            observed.add(imposed.sum / imposed.weight, IMPOSED_WEIGHT);
            *rate = observed.sum / observed.weight;
        }
        if self.varies[Role::Transition as usize] {
            for rate in [COLONISED_BY_NEIGHBOURS, SURVIVED] {
                rates[rate] = rates[RAIN] + rates[rate] * (1.0 - rates[RAIN]);
            }
        }
        rates
    }

    /// Whether neighbours bring anything to the bank of each patch.
    fn supplied(&self, run: &Trajectory, out: &mut [bool]) {
        out.fill(false);
        let inputs = self.model.structure.transition.inputs;
        let rings = self.landscape.rings.len();
        let mut mark = |aggregates: &[f64], ring: usize| {
            for (out, all) in out.iter_mut().zip(aggregates.chunks_exact(rings)) {
                *out |= all[ring] > 0.0;
            }
        };
        if inputs.neighbours {
            (0..rings).for_each(|ring| mark(&run.neighbours, ring));
        }
        if inputs.neighbour_bank {
            mark(&run.neighbour_bank, 0);
        }
    }
}

/// The probabilities that cells would have had with other banks, plants or neighbours.
struct Counterfactuals<'a> {
    emission: RowCache<'a>,
    transition: RowCache<'a>,
    /// Whether the transition depends on covariates.
    varies: bool,
    /// Zeros, for a class and for an aggregate of neighbours in each patch.
    no_classes: Vec<i8>,
    no_neighbours: Vec<f64>,
    no_rain: Vec<f64>,
}

impl<'a> Counterfactuals<'a> {
    fn new(simulator: &'a Simulator, theta: &'a [f64], years: usize) -> Self {
        let (patches, varies) = (
            simulator.design.patches,
            simulator.varies[Role::Transition as usize],
        );
        let rows = |role, yearly: bool| {
            let lookups = patches * years.div_ceil(if yearly { 1 } else { IMPOSED_EVERY });
            RowCache::new(simulator, role, theta, lookups, DrawOptions::default())
        };
        Self {
            emission: rows(Role::Emission, false),
            transition: rows(Role::Transition, varies),
            varies,
            no_classes: vec![0; patches],
            no_neighbours: vec![0.0; patches * simulator.landscape.rings.len()],
            no_rain: vec![1.0; patches],
        }
    }

    /// Writes the probability of an empty bank next year, given this `bank` (by default an empty
    /// one), no plants and no neighbours.
    fn empty_when_alone(&mut self, cells: Cells, bank: Option<&[i8]>, out: &mut [f64]) {
        let alone = Cells {
            bank: bank.unwrap_or(&self.no_classes),
            plants: &self.no_classes,
            neighbours: &self.no_neighbours,
            neighbour_bank: &self.no_neighbours,
            ..cells
        };
        self.transition.absent(&alone, out);
    }

    /// The denominator of an excess: each cell's probability of staying empty under seed rain
    /// alone. It is 1 without covariates, where no excess is taken.
    fn no_rain(&mut self, cells: Cells) -> &[f64] {
        if self.varies {
            let mut found = std::mem::take(&mut self.no_rain);
            self.empty_when_alone(cells, None, &mut found);
            found.iter_mut().for_each(|p| *p = p.max(f64::MIN_POSITIVE));
            self.no_rain = found;
        }
        &self.no_rain
    }

    /// Adds each cell's probabilities to the means, with the conditions imposed on it.
    fn impose(
        &mut self,
        run: &Trajectory,
        supplied: &[bool],
        time: usize,
        imposed: &mut [WeightedMean; 5],
    ) {
        let (cells, earlier) = (run.cells(time), run.earlier_bank());
        let seeds = Vec::from_iter(earlier.iter().map(|&bank| bank.max(1)));
        let [mut unseeded, mut empty, mut died, mut dormant] =
            [(); 4].map(|_| vec![0.0; seeds.len()]);
        self.empty_when_alone(cells, None, &mut unseeded);
        self.empty_when_alone(cells, Some(&seeds), &mut died);
        let (bank, plants) = (&self.no_classes[..], &self.no_classes[..]);
        self.transition.absent(
            &Cells {
                bank,
                plants,
                ..cells
            },
            &mut empty,
        );
        self.emission.absent(
            &Cells {
                bank: &seeds,
                ..cells
            },
            &mut dormant,
        );
        let weight = |arose: bool| if arose { 1.0 } else { NEGLIGIBLE_WEIGHT };
        for (patch, no_rain) in self.no_rain(cells).iter().enumerate() {
            let (had_seeds, bare) = (earlier[patch] > 0, run.plants[patch] == 0);
            imposed[RAIN].add(1.0 - unseeded[patch], 1.0);
            imposed[COLONISED].add(1.0 - empty[patch], 1.0);
            let by_neighbours = 1.0 - empty[patch] / no_rain;
            imposed[COLONISED_BY_NEIGHBOURS].add(by_neighbours, weight(supplied[patch]));
            imposed[SURVIVED].add(1.0 - died[patch] / no_rain, weight(had_seeds & bare));
            imposed[GERMINATED].add(1.0 - dormant[patch], weight(had_seeds));
        }
    }
}

/// Adds the year that has just ended to the first four means.
fn observe(run: &Trajectory, supplied: &[bool], no_rain: &[f64], observed: &mut [WeightedMean; 5]) {
    let rates = [RAIN, COLONISED, COLONISED_BY_NEIGHBOURS, SURVIVED];
    let mut sums = Quad::of(rates, |rate| observed[rate].sum);
    let mut weights = Quad::of(rates, |rate| observed[rate].weight);
    let states = run.plants.iter().zip(run.earlier_bank()).zip(supplied);
    for (((&plants, &bank), &supplied), (&absent, no_rain)) in
        states.zip(run.absent.iter().zip(no_rain))
    {
        let met =
            CONDITIONS[usize::from(plants == 0)][usize::from(bank == 0)][usize::from(supplied)];
        let relative = absent / no_rain;
        let gains = met.with(Quad([absent, absent, relative, relative]), |met, x| {
            (1.0 - x) * met
        });
        sums = sums.with(gains, |sum, gain| sum + gain);
        weights = weights.with(met, |weight, met| weight + met);
    }
    for (lane, rate) in rates.into_iter().enumerate() {
        (observed[rate].sum, observed[rate].weight) = (sums.0[lane], weights.0[lane]);
    }
}
