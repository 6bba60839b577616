//! A variational lower bound on the log-likelihood. The approximating family is one independent
//! Markov chain per patch: the structured mean field of Ghahramani and Jordan (1997).
//!
//! With equal weights the distribution of the neighbours' sum is a convolution, so each expectation
//! is exact, and each update raises the bound. The initial distributions put seeds under all
//! observed plants, and no update gives weight to an impossible state, so the bound stays finite.
//! A cell is a patch-year, and its factor is the probability of its plants and of its next bank.

use std::iter::repeat_n;
use std::sync::Arc;

use super::chain::{PatchChain, YearCase};
use super::laws::{Banks, Given, Laws, Reader};
use super::score::Score;
use super::{CHUNK, Coupled, Part};
use crate::error::{Result, require};
use crate::numbers::{add, dot};
use crate::workers::{Workers, add_in_order};

/// The work of an update grows with the cube of the number of neighbours.
const MOST_NEIGHBOURS: usize = 12;

/// One patch's marginal in the variational distribution.
#[derive(Clone, Default)]
struct Marginal {
    /// The distribution of the bank, by time and class.
    bank: Vec<f64>,
    /// Each year's possible pairs of last year's and this year's plants (several only around a gap
    /// in the survey), and the probability of each such case, by bank and next bank.
    cases: Vec<YearCase>,
    counts: Vec<f64>,
    /// By time and by sum of the neighbours' banks, the expected logarithm of the cell's factor.
    expected: Vec<f64>,
    /// The entropy, plus the expected logarithm of the first bank's probability.
    entropy_and_start: f64,
}

#[derive(Clone)]
pub struct MeanField {
    coupled: Arc<Coupled>,
    marginals: Vec<Marginal>,
}

impl MeanField {
    pub fn new(coupled: Arc<Coupled>) -> Result<Self> {
        let network = &coupled.network;
        require(
            network.equal && !coupled.imputes_gaps,
            "the variational method needs equal weights, and cannot treat unsurveyed neighbours \
             as hidden: use method=\"saem\"",
        )?;
        require(
            (network.sources.iter()).all(|links| links.len() <= MOST_NEIGHBOURS),
            "the variational method takes at most 12 neighbours a patch: choose closer ones, or \
             use method=\"saem\"",
        )?;
        let structure = &coupled.model.structure;
        let (k, no_first_bank) = (structure.banks, structure.starts_from_plants());
        // Start at one half: a neighbour could come to rely on a bank that is certain to hold
        // seeds, and no later update could then empty it.
        let law = |(time, &plants): (usize, &i8)| {
            let empty = match (no_first_bank && time == 0, plants > 0) {
                (true, _) => 1.0,
                (false, true) => 0.0,
                (false, false) => 0.5,
            };
            [empty, 1.0 - empty].into_iter().chain(repeat_n(0.0, k - 2))
        };
        let marginal = |plants: &[i8]| {
            let years = plants.iter().chain(&[0]).enumerate();
            Marginal {
                bank: years.flat_map(law).collect(),
                ..Marginal::default()
            }
        };
        let patches = coupled.plants.chunks(coupled.design.times);
        let marginals = patches.map(marginal).collect();
        Ok(Self { coupled, marginals })
    }

    /// Updates every patch once, and returns the bound.
    pub fn update(&mut self, theta: &[f64], workers: &Workers) -> Result<f64> {
        let coupled = self.coupled.clone();
        let logs = Laws::new(&coupled, theta)?.logarithms();
        let workers = coupled.workers(workers);
        workers.each(
            self.marginals.chunks_mut(CHUNK).enumerate(),
            |(at, some)| {
                let mut reader = logs.reader();
                for (patch, marginal) in (at * CHUNK..).zip(some) {
                    marginal.expect(&mut reader, patch);
                }
            },
        );
        for colour in &coupled.network.colours {
            let parts = workers.each(colour.chunks(CHUNK), |patches| {
                let (mut reader, mut chain) = (logs.reader(), PatchChain::default());
                let best = |&patch: &usize| self.best(&mut reader, &mut chain, patch);
                patches.iter().map(best).collect::<Vec<_>>()
            });
            for (&patch, marginal) in colour.iter().zip(parts.into_iter().flatten()) {
                self.marginals[patch] = marginal?;
            }
        }
        let parts = workers.each(self.marginals.chunks(CHUNK).enumerate(), |(at, some)| {
            let (mut law, mut bound) = (Vec::new(), 0.0);
            for (patch, marginal) in (at * CHUNK..).zip(some) {
                let years = marginal
                    .expected
                    .chunks(coupled.possible_sums(patch) as usize);
                for (time, expected) in years.enumerate() {
                    self.law_of_sum(patch, time, None, &mut law);
                    bound += dot(&law, expected);
                }
                bound += marginal.entropy_and_start;
            }
            bound
        });
        Ok(parts.iter().sum())
    }

    /// The gradient of the bound in the parameters, with the variational distributions fixed.
    pub fn gradient(&self, theta: &[f64], workers: &Workers) -> Result<Vec<f64>> {
        let (coupled, k) = (&*self.coupled, self.coupled.model.structure.banks);
        let (laws, chunks) = (Laws::new(coupled, theta)?, self.marginals.chunks(CHUNK));
        let parts = (coupled.workers(workers)).each(chunks.enumerate(), |(at, some)| {
            let (mut score, mut law, mut shares) = (Score::new(&laws), Vec::new(), Vec::new());
            for (patch, marginal) in (at * CHUNK..).zip(some) {
                score.add_start(patch, &marginal.bank[..k]);
                for (case, counts) in marginal.cases.iter().zip(marginal.counts.chunks(k * k)) {
                    self.law_of_sum(patch, case.time, None, &mut law);
                    for (sum, chance) in law.iter().enumerate() {
                        shares.clear();
                        shares.extend(counts.iter().map(|count| count * chance));
                        score.add(&given(coupled, patch, case, sum), k, &shares);
                    }
                }
            }
            score.finish()
        });
        Ok(add_in_order(&parts))
    }

    /// Writes the distribution of the sum of the banks that act on a cell, less any `excluded`.
    fn law_of_sum(&self, patch: usize, time: usize, excluded: Option<usize>, law: &mut Vec<f64>) {
        law.clear();
        law.push(1.0);
        let sources = self.coupled.network.sources[patch].iter();
        unrolled!(self.coupled.model.structure.banks, |k| {
            for link in sources.filter(|link| Some(link.patch) != excluded) {
                let (bank, length) = (&self.marginals[link.patch].bank[time * k..][..k], law.len());
                law.resize(length + k - 1, 0.0);
                for sum in (0..length).rev() {
                    let (chance, out) = (std::mem::take(&mut law[sum]), &mut law[sum..][..k]);
                    (0..k).for_each(|class| out[class] += chance * bank[class]);
                }
            }
        });
    }

    /// By time and bank, what a patch adds to the expected logarithms of its receivers' factors.
    fn effects(&self, patch: usize) -> Vec<f64> {
        let (coupled, k) = (&*self.coupled, self.coupled.model.structure.banks);
        let (mut effects, mut law) = (vec![0.0; coupled.design.times * k], Vec::new());
        for link in &coupled.network.receivers[patch] {
            let sums = coupled.possible_sums(link.patch) as usize;
            for (time, expected) in self.marginals[link.patch].expected.chunks(sums).enumerate() {
                self.law_of_sum(link.patch, time, Some(patch), &mut law);
                (0..k).for_each(|bank| effects[time * k + bank] += dot(&law, &expected[bank..]));
            }
        }
        effects
    }

    /// Coordinate ascent: the distribution of one patch that maximises the bound, given the others.
    fn best(&self, logs: &mut Reader, chain: &mut PatchChain, patch: usize) -> Result<Marginal> {
        let (coupled, k) = (&*self.coupled, self.coupled.model.structure.banks);
        chain.lay_out(coupled, patch, coupled.design.times);
        chain.start = logs.start(patch);
        let (effects, mut law) = (self.effects(patch), Vec::new());
        let mut log_factors = vec![0.0; chain.entries.len()];
        for (case, out) in chain.cases.iter().zip(log_factors.chunks_exact_mut(k * k)) {
            self.law_of_sum(patch, case.time, None, &mut law);
            let mut rows = effects[case.time * k..][..k].to_vec();
            for (sum, &chance) in law.iter().enumerate() {
                let given = given(coupled, patch, case, sum);
                for (row, log) in rows.iter_mut().zip(log_plants(logs, &given)) {
                    *row += chance * log;
                }
                add(out, chance, logs.table(Part::Bank, &given));
            }
            for (out, row) in out.chunks_exact_mut(k).zip(rows) {
                out.iter_mut().for_each(|out| *out += row);
            }
        }
        for cases in chain.years() {
            let year = &mut log_factors[cases.start * k * k..cases.end * k * k];
            let largest = year.iter().copied().fold(f64::MIN, f64::max);
            year.iter_mut().for_each(|log| *log -= largest);
        }
        for (entry, log_factor) in chain.entries.iter_mut().zip(&log_factors) {
            *entry = log_factor.exp();
        }
        chain.filter(k)?;
        chain.smooth(k);
        let mut marginal = Marginal {
            cases: chain.cases.clone(),
            counts: chain.entries.clone(),
            entropy_and_start: chain.log_total() - dot(&chain.entries, &log_factors),
            ..Marginal::default()
        };
        chain.marginals(k, &mut marginal.bank);
        marginal.expect(logs, patch);
        Ok(marginal)
    }
}

impl Marginal {
    /// Brings `expected` up to date. It stays empty until the patch is first updated.
    fn expect(&mut self, logs: &mut Reader, patch: usize) {
        let coupled = logs.coupled;
        let (k, sums) = (
            coupled.model.structure.banks,
            coupled.possible_sums(patch) as usize,
        );
        let years = self.cases.last().map_or(0, |case| case.time + 1);
        self.expected.clear();
        self.expected.resize(years * sums, 0.0);
        for (case, counts) in self.cases.iter().zip(self.counts.chunks_exact(k * k)) {
            let rows: Vec<f64> = counts.chunks_exact(k).map(|row| row.iter().sum()).collect();
            let year = &mut self.expected[case.time * sums..][..sums];
            for (sum, out) in year.iter_mut().enumerate() {
                let given = given(coupled, patch, case, sum);
                let plants = rows.iter().zip(log_plants(logs, &given));
                *out += plants.map(|(row, log)| row * log).sum::<f64>();
                *out += dot(counts, logs.table(Part::Bank, &given));
            }
        }
    }
}

#[inline(always)]
fn given<'a>(coupled: &'a Coupled, patch: usize, case: &YearCase, sum: usize) -> Given<'a> {
    coupled.given(patch, case.time, case.plants, Banks::Sum(sum as u64))
}

/// The log-probability of this year's plants, by bank class. Items past the last class are unused.
#[inline(always)]
fn log_plants<'a>(
    reader: &'a mut Reader,
    given: &Given,
) -> impl Iterator<Item = &'a f64> + use<'a> {
    let classes = reader.coupled.model.structure.plants;
    let table = reader.table(Part::Plants, given);
    table[given.plants[1]..].iter().step_by(classes)
}
