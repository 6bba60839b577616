//! Long-run rates of colonisation, survival and germination (Le Coz 2019, section 7.4.1), as
//! averages over one long simulation.

use super::emptying::BankFrequencies;
use super::{RowCache, Trajectory, World};
use crate::chain::quad::Quad;
use crate::error::Result;
use crate::law::Parents;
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
        let vectors = thetas.chunks_exact(self.model.parameters());
        Ok(workers.each(vectors, |theta| self.rates(theta, burn_in, years, seed)))
    }

    fn rates(&self, theta: &[f64], burn_in: usize, years: usize, seed: u64) -> LongRun {
        let (mut observed, mut imposed) =
            ([WeightedMean::default(); 5], [WeightedMean::default(); 5]);
        let (alone, mut frequencies) = (Workers::ONE, BankFrequencies::new(self));
        let mut run = Trajectory::new(self, theta, seed, burn_in + years, false, &alone);
        let uses = self.design.patches * years.div_ceil(IMPOSED_EVERY);
        let mut rows = [Role::Emission, Role::Transition]
            .map(|role| RowCache::new(self, role, theta, uses, false));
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
                self.observe(&run, &mut rows[1], &supplied, time, &mut observed);
                if (year - burn_in).is_multiple_of(IMPOSED_EVERY) {
                    let time = (year - burn_in) / IMPOSED_EVERY % self.design.times;
                    self.impose(&run, &mut rows, &supplied, time, &mut imposed);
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

    /// The denominator of an excess: the cell's probability of staying empty under seed rain alone.
    /// It is 1 without covariates, where no excess is taken.
    #[inline(always)]
    fn no_rain(&self, transition: &mut RowCache, row: u32) -> f64 {
        match self.varies[Role::Transition as usize] {
            true => (transition.absent(row, &Parents::default(), 0)).max(f64::MIN_POSITIVE),
            false => 1.0,
        }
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

    /// Adds each cell's probabilities to the means, with the conditions imposed on it.
    fn impose(
        &self,
        run: &Trajectory,
        [emission, transition]: &mut [RowCache; 2],
        supplied: &[bool],
        time: usize,
        imposed: &mut [WeightedMean; 5],
    ) {
        let weight = |arose: bool| if arose { 1.0 } else { NEGLIGIBLE_WEIGHT };
        for (patch, &bank) in run.earlier_bank().iter().enumerate() {
            let row = self.design.row_of(patch, time);
            let at = run.parents(patch);
            let (no_plants, alone) = (Parents { plants: 0, ..at }, Parents::default());
            let (seeds, had_seeds) = (bank.max(1) as usize, bank > 0);
            let empty = transition.absent(row, &no_plants, 0);
            let no_rain = self.no_rain(transition, row);
            imposed[RAIN].add(1.0 - transition.absent(row, &alone, 0), 1.0);
            imposed[COLONISED].add(1.0 - empty, 1.0);
            imposed[COLONISED_BY_NEIGHBOURS].add(1.0 - empty / no_rain, weight(supplied[patch]));
            let survived = 1.0 - transition.absent(row, &alone, seeds) / no_rain;
            imposed[SURVIVED].add(survived, weight(had_seeds & (at.plants == 0)));
            imposed[GERMINATED].add(1.0 - emission.absent(row, &at, seeds), weight(had_seeds));
        }
    }

    /// Adds the year that has just ended to the first four means.
    fn observe(
        &self,
        run: &Trajectory,
        transition: &mut RowCache,
        supplied: &[bool],
        time: usize,
        observed: &mut [WeightedMean; 5],
    ) {
        let rates = [RAIN, COLONISED, COLONISED_BY_NEIGHBOURS, SURVIVED];
        let mut sums = Quad::of(rates, |rate| observed[rate].sum);
        let mut weights = Quad::of(rates, |rate| observed[rate].weight);
        let states = run.plants.iter().zip(run.earlier_bank()).zip(supplied);
        let varies = self.varies[Role::Transition as usize];
        for (patch, (((&plants, &bank), &supplied), &absent)) in states.zip(&run.absent).enumerate()
        {
            let met =
                CONDITIONS[usize::from(plants == 0)][usize::from(bank == 0)][usize::from(supplied)];
            let mut relative = absent;
            if varies && met.0[COLONISED_BY_NEIGHBOURS] + met.0[SURVIVED] > 0.0 {
                relative /= self.no_rain(transition, self.design.row_of(patch, time));
            }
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
}
