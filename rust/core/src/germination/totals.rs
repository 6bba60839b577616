//! The exact likelihood of a set's total counts of seedlings, by our own forward-backward pass.
//! A *set* is the seeds sown together, and a *class* is the sets with the same covariates.
//!
//! Seedlings first seen at the same visit are exchangeable, so a state is the number alive in each
//! such cohort, and the number of seeds not yet seen. A seedling's *span* runs from the first visit
//! that saw it to the last; its probability enters on the step that removes the seedling. Each step
//! removes at most one, so it is a single product. The steps depend on the counts alone: they are
//! listed once, and shared by all parameters and all sets with those counts.

use super::life::{Life, SeedScore, window};
use crate::IndexMap;
use crate::numbers::{add, largest, ln_sum};

/// The factor of a step that removes no seedling.
const NO_SPAN: u32 = 0;
/// Up to this many seeds, a likelihood above `TINY` has lost nothing that matters to underflow.
const FEW_SEEDS: u32 = 60;
const TINY: f64 = 1e-200;
/// Beyond this, a binomial coefficient may overflow.
const MOST_SEEDS: u32 = 1000;

/// Where the span from visit `first` to visit `last` is in [`Spans`].
fn span(first: usize, last: usize) -> usize {
    1 + last * (last + 1) / 2 + first
}

/// For one class and list of visits: each span's probability, and the derivatives of its log.
pub struct Spans {
    logs: Vec<f64>,
    chances: Vec<f64>,
    scores: Vec<SeedScore>,
    /// The probability that a seed is never seen, and the derivatives of its log.
    unseen: f64,
    unseen_score: SeedScore,
}

impl Spans {
    pub fn new(life: &Life, visits: &[usize]) -> Self {
        let size = span(0, visits.len());
        let (mut logs, mut scores) = (vec![0.0; size], vec![[0.0; 5]; size]);
        for first in 0..visits.len() {
            let days = window(visits, first);
            let (scale, weights) = births(life, days.clone());
            for last in first..visits.len() {
                let (mut total, mut partials) = (0.0, [0.0; 5]);
                for (day, &weight) in days.clone().zip(&weights) {
                    let fate = life.fate(day, visits[last], visits.get(last + 1).copied());
                    total += weight * fate.probability;
                    life.add_partials(&mut partials, day, weight, &fate);
                }
                logs[span(first, last)] = scale + total.ln();
                if total > 0.0 {
                    scores[span(first, last)] = partials.map(|slope| slope / total);
                }
            }
        }
        let chances = logs.iter().map(|ln| ln.exp()).collect();
        let (unseen, unseen_score) = life.unseen(visits);
        Self {
            logs,
            chances,
            scores,
            unseen,
            unseen_score,
        }
    }
}

/// The log of a scale that prevents underflow, and the scaled probability of germinating each day.
fn births(life: &Life, days: std::ops::Range<usize>) -> (f64, Vec<f64>) {
    let logs = &life.ln_born[days.clone()];
    match largest(logs) {
        top if top > -300.0 || top == f64::NEG_INFINITY => (0.0, life.born[days].to_vec()),
        top => (top, logs.iter().map(|ln| (ln - top).exp()).collect()),
    }
}

struct CohortStep {
    from: u32,
    to: u32,
    span: u32,
    multiplicity: f64,
}

/// The steps in order: all those into a state come before any out of it.
pub struct CohortChain {
    steps: Vec<CohortStep>,
    states: u32,
    /// The final states, with the seeds that were never seen.
    ends: Vec<(u32, u16)>,
    sown: u32,
}

/// Seedlings alive per cohort, then the seeds not yet seen.
type Cohorts = Vec<u16>;

/// States with the same number alive, each with its number in the chain.
type Layer = IndexMap<Cohorts, u32>;

/// For each visit, the seeds that must still be unseen after it, for the totals to rise later.
pub fn seeds_needed_later(totals: &[u32]) -> Vec<u32> {
    let mut needed = vec![0; totals.len()];
    for visit in (1..totals.len()).rev() {
        needed[visit - 1] = needed[visit] + totals[visit].saturating_sub(totals[visit - 1]);
    }
    needed
}

fn choose(from: u32, taken: u32) -> f64 {
    let fewer = taken.min(from - taken);
    (0..fewer).fold(1.0, |ways, i| ways * f64::from(from - i) / f64::from(i + 1))
}

impl CohortChain {
    /// The chain of these totals, unless it takes more than about `most` steps.
    pub fn new(sown: u32, totals: &[u32], most: usize) -> Option<Self> {
        if sown > MOST_SEEDS {
            return None;
        }
        let mut chain = Self {
            steps: Vec::new(),
            states: 1,
            ends: Vec::new(),
            sown,
        };
        let (unseen, needed) = (totals.len(), seeds_needed_later(totals));
        let mut start = vec![0; unseen + 1];
        start[unseen] = sown as u16;
        let (mut current, mut before) = (Layer::from_iter([(start, 0)]), 0);
        // A last, empty visit ends every span.
        for (visit, &total) in totals.iter().chain(&[0]).enumerate() {
            let (mut next, reserve) = (Layer::default(), needed.get(visit).map_or(0, |&r| r));
            for alive in (0..=before).rev() {
                let mut fewer = Layer::default();
                for (mut state, from) in current {
                    let spare = u32::from(state[unseen]).saturating_sub(reserve);
                    if alive <= total && total - alive <= spare {
                        chain.arrive(&mut next, &state, from, visit, total - alive);
                    }
                    if alive > 0 && total < alive + spare {
                        let order = (total > 0).then_some(before - alive + 1);
                        chain.leave(&mut fewer, &mut state, from, visit - 1, order);
                    }
                    if chain.steps.len() > most {
                        return None;
                    }
                }
                current = fewer;
            }
            (current, before) = (next, total);
        }
        let end = |(state, at): (Cohorts, u32)| (at, state[unseen]);
        chain.ends = current.into_iter().map(end).collect();
        chain.steps.shrink_to_fit();
        Some(chain)
    }

    /// Adds `new` seedlings, first seen at this visit.
    fn arrive(&mut self, layer: &mut Layer, state: &Cohorts, from: u32, visit: usize, new: u32) {
        let (mut state, unseen) = (state.clone(), state.len() - 1);
        let multiplicity = choose(state[unseen].into(), new);
        state[visit] += new as u16;
        state[unseen] -= new as u16;
        self.step(layer, &state, from, NO_SPAN, multiplicity);
    }

    /// Removes one seedling, last seen at visit `last`. It is the `order`th to die since then, and
    /// dividing by that counts each unordered group once. `None` means that all die, in one order.
    fn leave(
        &mut self,
        layer: &mut Layer,
        state: &mut Cohorts,
        from: u32,
        last: usize,
        order: Option<u32>,
    ) {
        for cohort in (0..=last).rev() {
            let alive = state[cohort];
            if alive > 0 {
                state[cohort] -= 1;
                let multiplicity = order.map_or(1.0, |order| f64::from(alive) / f64::from(order));
                self.step(layer, state, from, span(cohort, last) as u32, multiplicity);
                state[cohort] += 1;
                if order.is_none() {
                    return;
                }
            }
        }
    }

    fn step(
        &mut self,
        layer: &mut Layer,
        state: &Cohorts,
        from: u32,
        span: u32,
        multiplicity: f64,
    ) {
        let to = layer.get(state).copied().unwrap_or_else(|| {
            layer.insert(state.clone(), self.states);
            self.states += 1;
            self.states - 1
        });
        self.steps.push(CohortStep {
            from,
            to,
            span,
            multiplicity,
        });
    }

    /// The log-likelihood. Its derivatives, times `weight`, are added to `score`.
    pub fn loglik(&self, spans: &Spans, weight: f64, score: &mut SeedScore) -> f64 {
        let mut expected = vec![0.0; spans.logs.len()];
        let loglik = self
            .in_probabilities(spans, &mut expected)
            .unwrap_or_else(|| self.in_logs(spans, &mut expected));
        let mut unseen = f64::from(self.sown);
        for (seeds, partials) in expected.iter().zip(&spans.scores).skip(1) {
            add(score, weight * seeds, partials);
            unseen -= seeds;
        }
        if spans.unseen > 0.0 {
            add(score, weight * unseen, &spans.unseen_score);
        }
        loglik
    }

    /// Forward and backward, leaving the `expected` number of seeds with each span.
    fn in_probabilities(&self, spans: &Spans, expected: &mut [f64]) -> Option<f64> {
        if self.sown > FEW_SEEDS {
            return None;
        }
        let states = self.states as usize;
        let (mut alpha, mut beta) = (vec![0.0; states], vec![0.0; states]);
        alpha[0] = 1.0;
        let factor = |step: &CohortStep| step.multiplicity * spans.chances[step.span as usize];
        for step in &self.steps {
            alpha[step.to as usize] += alpha[step.from as usize] * factor(step);
        }
        let mut total = 0.0;
        for &(state, unseen) in &self.ends {
            beta[state as usize] = spans.unseen.powi(unseen.into());
            total += alpha[state as usize] * beta[state as usize];
        }
        if total < TINY {
            return None;
        }
        for step in self.steps.iter().rev() {
            let onward = beta[step.to as usize] * factor(step);
            beta[step.from as usize] += onward;
            expected[step.span as usize] += alpha[step.from as usize] * onward;
        }
        expected.iter_mut().for_each(|seeds| *seeds /= total);
        Some(total.ln())
    }

    /// The same on the log scale, which is slower but cannot underflow.
    fn in_logs(&self, spans: &Spans, expected: &mut [f64]) -> f64 {
        let mut alpha = vec![f64::NEG_INFINITY; self.states as usize];
        let mut beta = alpha.clone();
        alpha[0] = 0.0;
        let factor = |step: &CohortStep| step.multiplicity.ln() + spans.logs[step.span as usize];
        for step in &self.steps {
            let to = step.to as usize;
            alpha[to] = ln_sum(&[alpha[to], alpha[step.from as usize] + factor(step)]);
        }
        let mut total = f64::NEG_INFINITY;
        for &(state, unseen) in &self.ends {
            let rest = match unseen {
                0 => 0.0,
                _ => f64::from(unseen) * spans.unseen.ln(),
            };
            beta[state as usize] = rest;
            total = ln_sum(&[total, alpha[state as usize] + rest]);
        }
        for step in self.steps.iter().rev() {
            let (from, onward) = (step.from as usize, beta[step.to as usize] + factor(step));
            beta[from] = ln_sum(&[beta[from], onward]);
            expected[step.span as usize] += (alpha[from] + onward - total).exp();
        }
        total
    }
}
