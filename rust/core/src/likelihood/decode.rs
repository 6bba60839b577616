//! Smoothing, Viterbi decoding and sampling of the bank, and one-step-ahead prediction of plants.
//!
//! A *block* is a run of patches that share tables of probabilities. A patch's *chain* lists its
//! *steps*, each of which takes the bank through a year. A step sums over *cases*: the plant class
//! seen, or every class in a gap. A *context* is a law at given covariates and parent states.

use super::block::{Block, PlantCase};
use super::tables::ParameterVector;
use super::{Counts, Likelihood, SMALL_WORK};
use crate::MAX_CLASSES;
use crate::chain::scaled::Filter;
use crate::chain::{Tables, viterbi};
use crate::error::{IMPOSSIBLE, Result, require};
use crate::model::Structure;
use crate::numbers::add;
use crate::random::Stream;
use crate::workers::Workers;

/// One draw of the bank and of the unsurveyed plants, given the survey.
pub struct Paths {
    /// By patch, then time; there is one more time than in the survey.
    pub bank: Vec<u8>,
    /// The survey with its gaps filled.
    pub plants: Vec<i8>,
    pub counts: Counts,
}

pub struct Prediction {
    /// The distribution of each cell's plants given all earlier years, by patch, time and class.
    pub plants: Vec<f64>,
    /// The distribution of the bank left after the survey, by patch, last year's plants and bank.
    pub last: Vec<f64>,
}

/// A block's tables at one parameter vector: those of its laws, and those of its steps.
struct BlockTables<'a> {
    block: &'a Block,
    laws: Vec<f64>,
    steps: Vec<f64>,
    structure: &'a Structure,
}

impl BlockTables<'_> {
    fn tables(&self) -> Tables<'_> {
        Tables::new(&self.steps, self.block.sizes())
    }

    /// Runs the forward pass of each chain, and hands it on with the chain's index and steps.
    fn filtered(&self, mut visit: impl FnMut(usize, &[u32], &mut Filter)) -> Result<()> {
        let mut filter = Filter::default();
        for (index, chain) in self.block.chains.iter().enumerate() {
            require(filter.run(self.tables(), chain), IMPOSSIBLE)?;
            visit(index, chain, &mut filter);
        }
        Ok(())
    }

    /// Draws the plant class of a step given the states at both its ends, and adds it to `counts`.
    fn draw_case(
        &self,
        step: u32,
        [from, to]: [usize; 2],
        stream: &mut Stream,
        counts: &mut [f64],
    ) -> Option<PlantCase> {
        let (block, &Structure { banks, plants, .. }) = (self.block, self.structure);
        let (bank, next) = (from % banks, to % banks);
        let places = |case: &PlantCase| {
            let emitted = bank * plants + usize::from(case.plants);
            let emission = case.emission.map(|context| block.place(context) + emitted);
            let transition = block.place(case.transition) + bank * banks + next;
            emission.into_iter().chain([transition])
        };
        let mut cases = block.cases(step).iter().filter(|case| {
            usize::from(case.first_row) == from - bank
                && usize::from(case.first_column) == to - next
        });
        let (mut weights, mut count) = ([0.0; MAX_CLASSES], 0);
        for case in cases.clone() {
            weights[count] = places(case).map(|at| self.laws[at]).product();
            count += 1;
        }
        let case = match count {
            0 | 1 => cases.next()?,
            _ => cases.nth(stream.pick(&weights[..count]))?,
        };
        places(case).for_each(|at| counts[at] += 1.0);
        Some(*case)
    }
}

impl Likelihood {
    fn per_block<T: Send>(
        &self,
        theta: &[f64],
        workers: &Workers,
        run: impl Fn(BlockTables) -> Result<T> + Sync + Send,
    ) -> Result<Vec<T>> {
        self.model.check(theta)?;
        let vector = ParameterVector::new(self, theta);
        let workers = workers.when(self.work >= SMALL_WORK);
        let parts = workers.each(self.blocks.iter(), |block| {
            let (mut laws, mut steps) = (Vec::new(), Vec::new());
            vector.steps(block, &mut laws, &mut steps);
            run(BlockTables {
                block,
                laws,
                steps,
                structure: &self.model.structure,
            })
        });
        parts.into_iter().collect()
    }

    /// The distribution of the bank given the whole survey, by patch, time and class.
    pub fn posterior(&self, theta: &[f64], workers: &Workers) -> Result<Vec<f64>> {
        let (banks, length) = (self.model.structure.banks, self.design.times + 1);
        let parts = self.per_block(theta, workers, |tables| {
            let mut out = Vec::with_capacity(tables.block.patches.len() * length * banks);
            tables.filtered(|_, chain, filter| {
                filter.smooth(tables.tables(), chain, &mut []);
                for state in (1..=chain.len()).map(|at| filter.alpha(at)) {
                    let marginal = |bank: usize| state[bank..].iter().step_by(banks).sum::<f64>();
                    out.extend((0..banks).map(marginal));
                }
            })?;
            Ok(out)
        })?;
        Ok(parts.concat())
    }

    /// The most probable path of each bank, by patch then time. Unsurveyed plants are summed over,
    /// except persistent ones, which are decoded together with the bank.
    pub fn viterbi(&self, theta: &[f64], workers: &Workers) -> Result<Vec<u8>> {
        let length = self.design.times + 1;
        let parts = self.per_block(theta, workers, |mut tables| {
            tables.steps.iter_mut().for_each(|p| *p = p.ln());
            let mut out = vec![0; tables.block.patches.len() * length];
            let mut scores = Vec::new();
            for (chain, states) in tables.block.chains.iter().zip(out.chunks_exact_mut(length)) {
                let possible = viterbi::decode(tables.tables(), chain, &mut scores, states);
                require(possible, IMPOSSIBLE)?;
            }
            if self.model.structure.emission.inputs.plants {
                out.iter_mut()
                    .for_each(|state| *state %= self.model.structure.banks as u8);
            }
            Ok(out)
        })?;
        Ok(parts.concat())
    }

    pub fn predict(&self, theta: &[f64], workers: &Workers) -> Result<Prediction> {
        let (banks, classes) = (self.model.structure.banks, self.model.structure.plants);
        let parts = self.per_block(theta, workers, |tables| {
            let (mut plants, mut last) = (Vec::new(), Vec::new());
            tables.filtered(|_, chain, filter| {
                for (at, &step) in chain.iter().enumerate().skip(1) {
                    let (cases, mut law) = (tables.block.cases(step), [0.0; MAX_CLASSES]);
                    for case in cases.iter().filter(|case| case.plants == cases[0].plants) {
                        let first = tables.block.place(case.emission.unwrap_or(0));
                        let rows = tables.laws[first..][..banks * classes].chunks_exact(classes);
                        for (alpha, row) in
                            filter.alpha(at)[case.first_row.into()..].iter().zip(rows)
                        {
                            add(&mut law, *alpha, row);
                        }
                    }
                    plants.extend_from_slice(&law[..classes]);
                }
                // A gap without persistence leaves its plants at class 0: nothing depends on them.
                let state = filter.alpha(chain.len());
                let start = last.len()
                    + usize::from(tables.block.cases(chain[chain.len() - 1])[0].plants) * banks;
                last.resize(last.len() + classes * banks, 0.0);
                last[start..][..state.len()].copy_from_slice(state);
            })?;
            Ok((plants, last))
        })?;
        let (plants, last): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        Ok(Prediction {
            plants: plants.concat(),
            last: last.concat(),
        })
    }

    /// Draws whole paths given the survey. `draw` numbers the draws that share a seed.
    pub fn draw(&self, theta: &[f64], seed: u64, draw: u32, workers: &Workers) -> Result<Paths> {
        let (banks, length) = (self.model.structure.banks, self.design.times + 1);
        let parts = self.per_block(theta, workers, |tables| {
            let task = u64::from(draw) << 32 | tables.block.patches.start as u64;
            let mut stream = Stream::new(seed, task);
            let mut bank = vec![0; tables.block.patches.len() * length];
            let (mut plants, mut counts) = (Vec::new(), vec![0.0; tables.block.probabilities()]);
            tables.filtered(|index, chain, filter| {
                let states = &mut bank[index * length..][..length];
                filter.draw(tables.tables(), chain, &mut stream, states);
                let mut from = 0;
                for (at, (&step, state)) in chain.iter().zip(states).enumerate() {
                    let ends = [from, (*state).into()];
                    let case = tables.draw_case(step, ends, &mut stream, &mut counts);
                    plants.extend(case.filter(|_| at > 0).map(|case| case.plants as i8));
                    from = (*state).into();
                    *state %= banks as u8;
                }
            })?;
            Ok((bank, (plants, counts)))
        })?;
        let (bank, (plants, counts)): (Vec<_>, (Vec<_>, Vec<_>)) = parts.into_iter().unzip();
        Ok(Paths {
            bank: bank.concat(),
            plants: plants.concat(),
            counts: Counts(counts),
        })
    }
}
