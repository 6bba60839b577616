//! What the hidden bank was, and what each year's plants were expected to be.

use super::block::{Block, Way};
use super::tables::Point;
use super::{Counts, Likelihood, SMALL_WORK};
use crate::MAX_CLASSES;
use crate::chain::careful::Filter;
use crate::chain::{Tables, viterbi};
use crate::error::{IMPOSSIBLE, Result, require};
use crate::random::Stream;
use crate::workers::Workers;

/// One draw of everything hidden.
pub struct Paths {
    /// By patch, then time; there is one more time than in the survey.
    pub bank: Vec<u8>,
    /// The survey with its gaps filled.
    pub plants: Vec<i8>,
    pub counts: Counts,
}

pub struct Prediction {
    /// The law of each cell's plants given all earlier years, by patch, time and class.
    pub plants: Vec<f64>,
    /// The law of the bank left after the survey, by patch, last year's plants and bank.
    pub last: Vec<f64>,
}

/// A block at one point.
struct Ready<'a> {
    block: &'a Block,
    probabilities: Vec<f64>,
    entries: Vec<f64>,
}

impl Ready<'_> {
    fn tables(&self) -> Tables<'_> {
        Tables {
            entries: &self.entries,
            sizes: self.block.sizes(),
        }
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
}

impl Likelihood {
    fn per_block<T: Send>(
        &self,
        theta: &[f64],
        workers: &Workers,
        run: impl Fn(Ready) -> Result<T> + Sync + Send,
    ) -> Result<Vec<T>> {
        self.model.check(theta)?;
        let point = Point::new(self, theta);
        let parts = workers
            .when(self.work >= SMALL_WORK)
            .map(self.blocks.len(), |index| {
                let mut ready = Ready {
                    block: &self.blocks[index],
                    probabilities: Vec::new(),
                    entries: Vec::new(),
                };
                point.probabilities(ready.block, &mut ready.probabilities);
                point.steps(ready.block, &ready.probabilities, &mut ready.entries);
                run(ready)
            });
        parts.into_iter().collect()
    }

    /// The law of the bank given the whole survey, by patch, time and class.
    pub fn posterior(&self, theta: &[f64], workers: &Workers) -> Result<Vec<f64>> {
        let banks = self.model.structure.banks;
        let parts = self.per_block(theta, workers, |ready| {
            let mut out =
                Vec::with_capacity(ready.block.patches.len() * (self.design.times + 1) * banks);
            ready.filtered(|_, chain, filter| {
                filter.smooth(ready.tables(), chain, &mut []);
                for state in (1..=chain.len()).map(|at| filter.alpha(at)) {
                    out.extend(
                        (0..banks).map(|bank| state[bank..].iter().step_by(banks).sum::<f64>()),
                    );
                }
            })?;
            Ok(out)
        })?;
        Ok(parts.concat())
    }

    /// The likeliest path of each bank, by patch then time. Unsurveyed plants are summed over,
    /// except persistent ones, which are decoded together with the bank.
    pub fn viterbi(&self, theta: &[f64], workers: &Workers) -> Result<Vec<u8>> {
        let length = self.design.times + 1;
        let parts = self.per_block(theta, workers, |mut ready| {
            ready
                .entries
                .iter_mut()
                .for_each(|entry| *entry = entry.ln());
            let mut out = vec![0; ready.block.patches.len() * length];
            let mut scores = Vec::new();
            for (chain, states) in ready.block.chains.iter().zip(out.chunks_exact_mut(length)) {
                require(
                    viterbi::decode(ready.tables(), chain, &mut scores, states),
                    IMPOSSIBLE,
                )?;
            }
            if self.model.structure.emission.1.plants {
                out.iter_mut()
                    .for_each(|state| *state %= self.model.structure.banks as u8);
            }
            Ok(out)
        })?;
        Ok(parts.concat())
    }

    pub fn predict(&self, theta: &[f64], workers: &Workers) -> Result<Prediction> {
        let (banks, classes) = (self.model.structure.banks, self.model.structure.plants);
        let parts = self.per_block(theta, workers, |ready| {
            let (mut plants, mut last) = (Vec::new(), Vec::new());
            ready.filtered(|_, chain, filter| {
                for (at, &step) in chain.iter().enumerate().skip(1) {
                    let (ways, mut law) = (ready.block.ways(step), [0.0; MAX_CLASSES]);
                    for way in ways.iter().filter(|way| way.plants == ways[0].plants) {
                        let table = &ready.probabilities
                            [ready.block.place(way.emission.unwrap_or(0))..][..banks * classes];
                        for (alpha, row) in filter.alpha(at)[way.from.into()..]
                            .iter()
                            .zip(table.chunks_exact(classes))
                        {
                            law.iter_mut()
                                .zip(row)
                                .for_each(|(sum, p)| *sum += alpha * p);
                        }
                    }
                    plants.extend_from_slice(&law[..classes]);
                }
                // A gap without persistence leaves its plants at class 0: nothing depends on them.
                let state = filter.alpha(chain.len());
                let start = last.len()
                    + usize::from(ready.block.ways(chain[chain.len() - 1])[0].plants) * banks;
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
        let parts = self.per_block(theta, workers, |ready| {
            let mut stream = Stream::new(
                seed,
                u64::from(draw) << 32 | ready.block.patches.start as u64,
            );
            let mut bank = vec![0; ready.block.patches.len() * length];
            let (mut plants, mut counts) = (Vec::new(), vec![0.0; ready.block.probabilities()]);
            ready.filtered(|index, chain, filter| {
                let states = &mut bank[index * length..][..length];
                filter.draw(ready.tables(), chain, &mut stream, states);
                let mut from = 0;
                for (at, (&step, state)) in chain.iter().zip(states).enumerate() {
                    let way = self.take_way(
                        &ready,
                        step,
                        [from, (*state).into()],
                        &mut stream,
                        &mut counts,
                    );
                    plants.extend(way.filter(|_| at > 0).map(|way| way.plants as i8));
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

    /// Draws one of the ways between two states, and counts it.
    fn take_way(
        &self,
        ready: &Ready,
        step: u32,
        [from, to]: [usize; 2],
        stream: &mut Stream,
        counts: &mut [f64],
    ) -> Option<Way> {
        let (banks, classes) = (self.model.structure.banks, self.model.structure.plants);
        let (bank, next) = (from % banks, to % banks);
        let places = |way: &Way| {
            let emission = way.emission.map(|context| {
                ready.block.place(context) + bank * classes + usize::from(way.plants)
            });
            emission
                .into_iter()
                .chain([ready.block.place(way.transition) + bank * banks + next])
        };
        let mut ways = (ready.block.ways(step).iter())
            .filter(|way| usize::from(way.from) == from - bank && usize::from(way.to) == to - next);
        let (mut weights, mut count) = ([0.0; MAX_CLASSES], 0);
        for way in ways.clone() {
            weights[count] = places(way).map(|at| ready.probabilities[at]).product();
            count += 1;
        }
        let way = ways.nth(if count > 1 {
            stream.pick(&weights[..count])
        } else {
            0
        })?;
        places(way).for_each(|at| counts[at] += 1.0);
        Some(*way)
    }
}
