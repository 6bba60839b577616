//! The conditional probabilities behind the quoted rates, over the long run of a model.

use super::emptying::Census;
use super::{Rows, Run, World};
use crate::chain::quad::Quad;
use crate::error::Result;
use crate::law::Parents;
use crate::model::Role;
use crate::workers::Workers;

/// With `x` and `x'` this year's bank and the next, `y` the plants, and `f` the neighbours:
/// `P(x' > 0 | x = 0, y = 0, f = 0)`, `P(x' > 0 | x = 0, y = 0)`, `P(x' > 0 | x = 0, y = 0, f > 0)`,
/// `P(x' > 0 | x > 0, y = 0, f = 0)` and `P(y > 0 | x > 0)`. Last comes one over the mean years
/// until a bank that is not empty first is, if no new seeds reach it.
///
/// The third and fourth are quoted for what they add to the first, the seed rain. Where cells differ
/// in that, each is set against its own, and the mean of those gains is put on the mean seed rain.
pub type LongRun = [f64; 6];

const RAIN: usize = 0;
const COLONISED: usize = 1;
const COLONISED_BY_NEIGHBOURS: usize = 2;
const KEPT: usize = 3;
const GERMINATED: usize = 4;

/// Whether a patch meets the conditions of the first four rates: by whether it is bare, whether its
/// bank is empty, and whether it is supplied.
static MET: [[[Quad; 2]; 2]; 2] = [
    [[Quad([0.0; 4]); 2]; 2],
    [
        [Quad([0.0, 0.0, 0.0, 1.0]), Quad([0.0; 4])],
        [Quad([1.0, 1.0, 0.0, 0.0]), Quad([0.0, 1.0, 1.0, 0.0])],
    ],
];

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
                let (alone, mut census) = (Workers::ONE, Census::new(self));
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
                        census.add(&run.bank);
                    }
                    run.shed(time);
                    if year >= burn_in {
                        self.supplied(&run, &mut supplied);
                        self.observe(&run, &mut rows[1], &supplied, time, &mut seen);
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
                let mut rates = [census.emptying(theta); 6];
                for ((rate, mut seen), imposed) in rates.iter_mut().zip(seen).zip(imposed) {
                    seen.add(imposed.sum / imposed.weight, IMPOSED_WEIGHT);
                    *rate = seen.sum / seen.weight;
                }
                if self.varies[Role::Transition as usize] {
                    for rate in [COLONISED_BY_NEIGHBOURS, KEPT] {
                        rates[rate] = rates[RAIN] + rates[rate] * (1.0 - rates[RAIN]);
                    }
                }
                rates
            }),
        )
    }

    /// What the chance of an empty bank is set against: the cell's own under seed rain alone, or 1
    /// where all cells are alike.
    #[inline(always)]
    fn dry(&self, transition: &mut Rows, row: u32) -> f64 {
        match self.varies[Role::Transition as usize] {
            true => (transition.absent(row, &Parents::default(), 0)).max(f64::MIN_POSITIVE),
            false => 1.0,
        }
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
            let (empty, dry) = (transition.absent(row, &bare, 0), self.dry(transition, row));
            imposed[RAIN].add(1.0 - transition.absent(row, &alone, 0), 1.0);
            imposed[COLONISED].add(1.0 - empty, 1.0);
            imposed[COLONISED_BY_NEIGHBOURS].add(1.0 - empty / dry, weight(supplied[patch]));
            let kept = 1.0 - transition.absent(row, &alone, seeds) / dry;
            imposed[KEPT].add(kept, weight(had_seeds & (at.plants == 0)));
            imposed[GERMINATED].add(1.0 - emission.absent(row, &at, seeds), weight(had_seeds));
        }
    }

    /// Adds the year that has just ended to the first four means.
    fn observe(
        &self,
        run: &Run,
        transition: &mut Rows,
        supplied: &[bool],
        time: usize,
        seen: &mut [Mean; 5],
    ) {
        let rates = [RAIN, COLONISED, COLONISED_BY_NEIGHBOURS, KEPT];
        let mut sums = Quad::of(rates, |rate| seen[rate].sum);
        let mut weights = Quad::of(rates, |rate| seen[rate].weight);
        let states = run.plants.iter().zip(run.earlier_bank()).zip(supplied);
        let varies = self.varies[Role::Transition as usize];
        for (patch, (((&plants, &bank), &supplied), &absent)) in states.zip(&run.absent).enumerate()
        {
            let met = MET[usize::from(plants == 0)][usize::from(bank == 0)][usize::from(supplied)];
            let mut beyond = absent;
            if varies && met.0[COLONISED_BY_NEIGHBOURS] + met.0[KEPT] > 0.0 {
                beyond /= self.dry(transition, self.design.row_of(patch, time));
            }
            let gains = met.with(Quad([absent, absent, beyond, beyond]), |met, x| {
                (1.0 - x) * met
            });
            sums = sums.with(gains, |sum, gain| sum + gain);
            weights = weights.with(met, |weight, met| weight + met);
        }
        for (lane, rate) in rates.into_iter().enumerate() {
            (seen[rate].sum, seen[rate].weight) = (sums.0[lane], weights.0[lane]);
        }
    }
}
