//! Exact forward-backward for a few coupled patches, whose state is the vector of all their banks.
//!
//! A *cell* is a patch in a year, and a *gap* is an unsurveyed one. A cell's *factor* is the
//! probability of its plants times that of its next bank. With `hidden`, a gap's plants are latent
//! variables that act on its neighbours; otherwise they are left out of the neighbours' summaries.

use std::ops::Range;

use super::laws::{Banks, Given, Laws, Reader};
use super::score::Score;
use super::{Coupled, Part, Smoothed};
use crate::MAX_CLASSES;
use crate::error::{Result, require};
use crate::numbers::add;
use crate::workers::Workers;

/// The most combinations of bank classes.
pub const MOST_STATES: usize = 1024;
/// The most multiplications in a pass, which then takes a few seconds.
const MOST_WORK: f64 = 1e9;
/// What reading one patch's factor costs, in multiplications.
const FACTOR_WORK: f64 = 100.0;

/// One imputation of a year's gaps. A gap that affects no other cell keeps its range of classes.
struct Imputation {
    plants: Vec<Range<usize>>,
    /// A summary of the neighbours' plants, such as their mean class, by patch, then distance ring.
    neighbours: Vec<f64>,
}

impl Coupled {
    /// The number of multiplications in an exact pass, if that is feasible.
    pub fn exact_work(&self) -> Option<f64> {
        let (structure, patches) = (&self.model.structure, self.design.patches as f64);
        let states = (structure.banks as f64).powf(patches);
        if states > MOST_STATES as f64 {
            return None;
        }
        let (mut work, mut before) = (0.0, 1.0);
        for time in 0..self.design.times {
            let now = (structure.plants as f64).powi(self.enumerated_gaps(time).count() as i32);
            work += before * now * states * (states + FACTOR_WORK * patches);
            before = if self.gap_plants_act() { now } else { 1.0 };
        }
        (work <= MOST_WORK).then_some(work)
    }

    pub fn exact(&self, theta: &[f64]) -> Result<Smoothed> {
        let feasible = self.exact_work().is_some();
        require(feasible, "the landscape is too large for the exact method")?;
        let (laws, times) = (Laws::new(self, theta)?, 0..self.design.times);
        let mut pass = JointPass {
            coupled: self,
            reader: laws.reader(),
            imputations: times.map(|time| self.imputations(time)).collect(),
            states: self.model.structure.banks.pow(self.design.patches as u32),
            found: self.impossible(),
        };
        if let Some((alphas, totals)) = pass.forward() {
            pass.found.loglik = totals.iter().map(|total| total.ln()).sum();
            pass.backward(&alphas, &totals, Score::new(&laws));
            if pass.found.gradient.iter().all(|slope| slope.is_finite()) {
                return Ok(pass.found);
            }
        }
        Ok(self.impossible())
    }

    /// The patches whose unsurveyed plants act on their neighbours, or on next year's plants.
    fn enumerated_gaps(&self, time: usize) -> impl Iterator<Item = usize> {
        let matter = self.imputes_gaps || self.gap_plants_act();
        (0..self.design.patches).filter(move |&p| matter && self.possible(p, time).len() > 1)
    }

    fn imputations(&self, time: usize) -> Vec<Imputation> {
        let (patches, count) = (0..self.design.patches, self.model.structure.plants);
        let gaps: Vec<usize> = self.enumerated_gaps(time).collect();
        let imputation = |number: usize| {
            let mut plants: Vec<_> = patches.clone().map(|p| self.possible(p, time)).collect();
            for (place, &patch) in gaps.iter().enumerate() {
                let class = digit(number, place, count);
                plants[patch] = class..class + 1;
            }
            let mut neighbours: Vec<f64> = (patches.clone())
                .flat_map(|patch| self.neighbours_of(&self.neighbours, patch, time)[1])
                .copied()
                .collect();
            if self.imputes_gaps {
                let classes: Vec<i8> = plants.iter().map(|class| class.start as i8).collect();
                (self.landscape).update_from(&classes, count, &mut neighbours, &Workers::ONE);
            }
            Imputation { plants, neighbours }
        };
        (0..count.pow(gaps.len() as u32)).map(imputation).collect()
    }
}

/// A year's step from one joint state, under one imputation of its gaps and of last year's.
struct JointStep<'a> {
    coupled: &'a Coupled,
    time: usize,
    imputations: [&'a Imputation; 2],
    banks: Vec<usize>,
    /// The joint state that it leaves, and the first of those that it leads to.
    from: usize,
    to: usize,
}

impl JointStep<'_> {
    /// What a patch's factor is conditioned on, for each class that its plants may have.
    fn given(&self, patch: usize) -> impl Iterator<Item = Given<'_>> {
        let (rings, [before, now]) = (self.coupled.model.structure.rings, self.imputations);
        let sources = self.coupled.network.sources[patch].iter();
        let sum = sources.map(|link| link.bank_weight() * self.banks[link.patch] as u64);
        let banks = Banks::Sum(sum.sum());
        now.plants[patch].clone().map(move |plants| Given {
            patch,
            time: self.time,
            plants: [before.plants[patch].start, plants],
            neighbours: (self.imputations).map(|year| &year.neighbours[patch * rings..][..rings]),
            banks,
        })
    }

    /// The probability of a patch's plants and of each next bank.
    fn row(&self, reader: &mut Reader, given: &Given) -> [f64; MAX_CLASSES] {
        let (structure, bank) = (&self.coupled.model.structure, self.banks[given.patch]);
        let emitted = reader.table(Part::Plants, given)[bank * structure.plants + given.plants[1]];
        let law = &reader.table(Part::Bank, given)[bank * structure.banks..][..structure.banks];
        let mut row = [0.0; MAX_CLASSES];
        for (out, p) in row.iter_mut().zip(law) {
            *out = emitted * p;
        }
        row
    }

    /// The same for a patch, summed over the classes that its plants may have.
    fn summed_row(&self, reader: &mut Reader, patch: usize) -> [f64; MAX_CLASSES] {
        self.given(patch).fold([0.0; MAX_CLASSES], |sum, given| {
            let row = self.row(reader, &given);
            std::array::from_fn(|next| sum[next] + row[next])
        })
    }
}

/// Calls `visit` on each step of a year that leaves a state of positive `alpha`.
fn each_step(
    coupled: &Coupled,
    imputations: &[Vec<Imputation>],
    time: usize,
    alpha: &[f64],
    mut visit: impl FnMut(&JointStep, usize),
) {
    let (k, patches) = (coupled.model.structure.banks, coupled.design.patches);
    let states = k.pow(patches as u32);
    for from in (0..alpha.len()).filter(|&from| alpha[from] > 0.0) {
        let before = &imputations[time.saturating_sub(1)][from / states];
        let mut step = JointStep {
            coupled,
            time,
            imputations: [before; 2],
            banks: (0..patches).map(|patch| digit(from, patch, k)).collect(),
            from,
            to: 0,
        };
        for (number, now) in imputations[time].iter().enumerate() {
            step.imputations[1] = now;
            if coupled.gap_plants_act() {
                step.to = number * states;
            }
            visit(&step, number);
        }
    }
}

struct JointPass<'a> {
    coupled: &'a Coupled,
    reader: Reader<'a>,
    imputations: Vec<Vec<Imputation>>,
    /// The number of joint states. In base `banks`, digit `i` of a state is patch `i`'s class.
    states: usize,
    found: Smoothed,
}

impl JointPass<'_> {
    /// The filtered distribution of each time's joint state, and each year's likelihood.
    fn forward(&mut self) -> Option<(Vec<Vec<f64>>, Vec<f64>)> {
        let (coupled, mut joint) = (self.coupled, vec![0.0; self.states]);
        let k = coupled.model.structure.banks;
        let classes = coupled.model.structure.plants;
        outer_product(1.0, k, &mut joint, |patch| self.reader.start(patch));
        let (mut alphas, mut totals) = (vec![joint.clone()], Vec::new());
        for time in 0..coupled.design.times {
            let kept = match coupled.gap_plants_act() {
                true => self.imputations[time].len(),
                false => 1,
            };
            let (alpha, mut next) = (&alphas[time], vec![0.0; kept * self.states]);
            each_step(coupled, &self.imputations, time, alpha, |step, number| {
                let weight = alpha[step.from];
                outer_product(weight, k, &mut joint, |patch| {
                    step.summed_row(&mut self.reader, patch)
                });
                add(&mut next[step.to..], 1.0, &joint);
                let patches = (0..coupled.design.patches).filter(|_| number == 0);
                for given in patches.filter_map(|patch| step.given(patch).next()) {
                    let table = self.reader.table(Part::Plants, &given);
                    let law = &table[step.banks[given.patch] * classes..][..classes];
                    let cell = coupled.cell(given.patch, time);
                    add(&mut self.found.plants[cell * classes..], weight, law);
                }
            });
            let total: f64 = next.iter().sum();
            if !total.is_normal() {
                return None;
            }
            next.iter_mut().for_each(|alpha| *alpha /= total);
            alphas.push(next);
            totals.push(total);
        }
        Some((alphas, totals))
    }

    fn backward(&mut self, alphas: &[Vec<f64>], totals: &[f64], mut score: Score) {
        let (coupled, times) = (self.coupled, totals.len());
        let (k, patches) = (coupled.model.structure.banks, coupled.design.patches);
        let (mut beta, mut joint) = (vec![1.0; alphas[times].len()], vec![0.0; self.states]);
        let (mut rows, mut counts) = (vec![[0.0; MAX_CLASSES]; patches], vec![0.0; k * k]);
        self.add_banks(times, &alphas[times], &beta);
        for time in (0..times).rev() {
            let (alpha, mut earlier) = (&alphas[time], vec![0.0; alphas[time].len()]);
            each_step(coupled, &self.imputations, time, alpha, |step, _| {
                outer_product(1.0 / totals[time], k, &mut joint, |patch| {
                    rows[patch] = step.summed_row(&mut self.reader, patch);
                    rows[patch]
                });
                let onward = joint.iter_mut().zip(&beta[step.to..]);
                onward.for_each(|(joint, beta)| *joint *= beta);
                for patch in (0..patches).rev() {
                    let law = marginalise_last(&mut joint[..k.pow(patch as u32 + 1)], k);
                    for given in step.given(patch) {
                        let row = step.row(&mut self.reader, &given);
                        counts.fill(0.0);
                        for next in (0..k).filter(|&next| row[next] > 0.0) {
                            counts[step.banks[patch] * k + next] =
                                alpha[step.from] * law[next] * (row[next] / rows[patch][next]);
                        }
                        score.add(&given, k, &counts);
                    }
                }
                earlier[step.from] += joint[0];
            });
            beta = earlier;
            self.add_banks(time, alpha, &beta);
        }
        for patch in 0..patches {
            let first = coupled.bank_cell(patch, 0) * k;
            score.add_start(patch, &self.found.bank[first..][..k]);
        }
        self.found.gradient = score.finish();
    }

    fn add_banks(&mut self, time: usize, alpha: &[f64], beta: &[f64]) {
        let k = self.coupled.model.structure.banks;
        for (state, (alpha, beta)) in alpha.iter().zip(beta).enumerate() {
            for patch in 0..self.coupled.design.patches {
                let first = self.coupled.bank_cell(patch, time) * k;
                self.found.bank[first + digit(state, patch, k)] += alpha * beta;
            }
        }
    }
}

fn digit(number: usize, place: usize, base: usize) -> usize {
    number / base.pow(place as u32) % base
}

/// Fills `joint` with `weight` times the outer product of every patch's row.
fn outer_product(
    weight: f64,
    k: usize,
    joint: &mut [f64],
    mut row: impl FnMut(usize) -> [f64; MAX_CLASSES],
) {
    joint[0] = weight;
    let (mut length, mut patch) = (1, 0);
    while length < joint.len() {
        let (row, (first, rest)) = (row(patch), joint.split_at_mut(length));
        for (block, chance) in rest.chunks_exact_mut(length).zip(&row[1..k]) {
            let pairs = block.iter_mut().zip(&*first);
            pairs.for_each(|(out, value)| *out = value * chance);
        }
        first.iter_mut().for_each(|value| *value *= row[0]);
        (length, patch) = (length * k, patch + 1);
    }
}

/// Sums the highest digit out of `joint`, in place, and returns the total for each of its values.
fn marginalise_last(joint: &mut [f64], k: usize) -> [f64; MAX_CLASSES] {
    let (length, mut totals) = (joint.len() / k, [0.0; MAX_CLASSES]);
    for (total, block) in totals.iter_mut().zip(joint.chunks_exact(length)) {
        *total = block.iter().sum();
    }
    let (first, rest) = joint.split_at_mut(length);
    rest.chunks_exact(length)
        .for_each(|block| add(first, 1.0, block));
    totals
}
