//! A Gibbs sampler that redraws one patch's whole path at a time.
//!
//! What it records is Rao-Blackwellised: averaged exactly over that path, given the other patches.
//! So only the coupling adds Monte Carlo error, and independent chains have none.
//! A *cell* is a patch-year. Its *factor* is the probability of its plants and of its next bank.

mod redraw;

use std::sync::Arc;

use redraw::{Bridge, Redraw};

use super::laws::Laws;
use super::state::GibbsState;
use super::{CHUNK, Coupled, Part};
use crate::error::{Result, require};
use crate::numbers::add;
use crate::random::Stream;
use crate::workers::{Workers, add_in_order};

/// What a run of sweeps returns.
#[derive(Clone, Copy, PartialEq)]
pub enum Output {
    Nothing,
    /// For each sweep, an estimate of the gradient of the log-likelihood.
    Score,
    /// The distribution of the bank by patch, time and class, summed over the sweeps.
    Bank,
    /// The same for the plants in the first year left out, by patch and class.
    NextPlants,
    /// Nothing, but each patch takes its most probable path (iterated conditional modes).
    Mode,
    /// Path sampling (Gelman and Meng 1998). Each factor is a mixture of itself, with this weight,
    /// and of its value at the anchors. For each sweep, an estimate of the derivative of the
    /// log-likelihood in that weight.
    Bridge(f64),
}

#[derive(Clone)]
pub struct Sampler {
    pub coupled: Arc<Coupled>,
    state: GibbsState,
    seed: u64,
    sweeps: u64,
    /// The years of the survey that the draws are conditioned on.
    years: usize,
    /// By cell, a fixed sum of the neighbours' banks. With these the chains are independent.
    anchors: Vec<u64>,
}

impl Sampler {
    pub fn new(coupled: Arc<Coupled>, seed: u64) -> Self {
        Self {
            state: GibbsState::new(&coupled),
            years: coupled.design.times,
            anchors: Vec::new(),
            sweeps: 0,
            coupled,
            seed,
        }
    }

    /// The bank, and the plants with their gaps filled, by patch then time.
    pub fn state(&self) -> (&[u8], &[u8]) {
        (&self.state.bank, &self.state.plants)
    }

    /// Conditions on the first `years` only. Years cannot be added back, since the state might then
    /// have probability zero.
    pub fn keep_first_years(&mut self, years: usize) {
        self.years = self.years.min(years);
    }

    /// Sets each cell's anchor to the attainable mean bank nearest to `means`, and returns those.
    /// No anchor is zero, since that could make observed plants impossible.
    pub fn anchor(&mut self, means: &[f64]) -> Result<Vec<f64>> {
        let coupled = &*self.coupled;
        coupled.check_means(means)?;
        let patch = |cell: usize| cell / coupled.design.times;
        let nearest = |(cell, mean): (usize, &f64)| {
            let sum = (mean / coupled.sum_to_mean(patch(cell), 1)).round() as u64;
            sum.max(1).min(coupled.possible_sums(patch(cell)) - 1)
        };
        self.anchors = means.iter().enumerate().map(nearest).collect();
        let mean = |(cell, &sum)| coupled.sum_to_mean(patch(cell), sum);
        Ok(self.anchors.iter().enumerate().map(mean).collect())
    }

    pub fn run(
        &mut self,
        theta: &[f64],
        sweeps: usize,
        output: Output,
        workers: &Workers,
    ) -> Result<Vec<f64>> {
        let coupled = self.coupled.clone();
        let (structure, patches) = (&coupled.model.structure, coupled.design.patches);
        let whole = self.years == coupled.design.times;
        let (ready, size) = match output {
            Output::Bank => (whole, self.state.bank.len() * structure.banks),
            Output::NextPlants => (!whole, patches * structure.plants),
            Output::Bridge(share) => (!self.anchors.is_empty() && share > 0.0 && share < 1.0, 0),
            _ => (true, 0),
        };
        require(ready, "the sampler is not set up to record this")?;
        let (laws, workers) = (Laws::new(&coupled, theta)?, coupled.workers(workers));
        let mut out = vec![0.0; size];
        for _ in 0..sweeps {
            let total = self.sweep(&laws, output, &workers, &mut out)?;
            out.extend(total);
            if output == Output::NextPlants {
                self.add_next_plants(&laws, &mut out);
            }
        }
        Ok(out)
    }

    /// Redraws every patch. It adds the bank's distributions to `banks`, and returns other outputs.
    fn sweep(
        &mut self,
        laws: &Laws,
        output: Output,
        workers: &Workers,
        banks: &mut [f64],
    ) -> Result<Vec<f64>> {
        let (coupled, years, mut totals) = (laws.coupled, self.years, Vec::new());
        let anchors = &self.anchors;
        let bridge = match output {
            Output::Bridge(share) => Some(Bridge { share, anchors }),
            _ => None,
        };
        let length = (years + 1) * coupled.model.structure.banks;
        // Patches of one colour in the graph are independent given the rest.
        for colour in &coupled.network.colours {
            let parts = workers.each(colour.chunks(CHUNK), |patches| {
                let mut stream = Stream::new(self.seed, self.sweeps << 32 | patches[0] as u64);
                Redraw::new(laws, &self.state, bridge).run(patches, years, output, &mut stream)
            });
            for (patches, part) in colour.chunks(CHUNK).zip(parts) {
                let part = part?;
                for (at, &patch) in patches.iter().enumerate() {
                    let bank = &part.paths.bank[at * (years + 1)..][..years + 1];
                    let plants = &part.paths.plants[at * years..][..years];
                    self.state.set(coupled, patch, bank, plants);
                }
                for (&patch, law) in patches.iter().zip(part.banks.chunks_exact(length)) {
                    add(&mut banks[patch * length..], 1.0, law);
                }
                totals.push(part.total);
            }
        }
        self.sweeps += 1;
        Ok(add_in_order(&totals))
    }

    fn add_next_plants(&self, laws: &Laws, out: &mut [f64]) {
        let (coupled, time, mut reader) = (laws.coupled, self.years, laws.reader());
        let classes = coupled.model.structure.plants;
        for (patch, out) in out.chunks_exact_mut(classes).enumerate() {
            let plants = self.state.plants(coupled, patch, time);
            let given = self.state.given(coupled, patch, time, plants);
            let table = reader.table(Part::Plants, &given);
            let bank = usize::from(self.state.bank[coupled.bank_cell(patch, time)]);
            add(out, 1.0, &table[bank * classes..]);
        }
    }
}
