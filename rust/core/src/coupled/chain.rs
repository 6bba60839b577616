//! One patch's hidden path, given all other patches: backward filtering, then forward sampling.
//!
//! A *gap* is a year in which the patch was not surveyed. The hidden *state* is the bank class,
//! paired with last year's plant class if that fell in a gap and affects this year's plants.

use std::ops::Range;

use super::Coupled;
use crate::MAX_CLASSES;
use crate::chain::{Extent, Sizes, Tables, viterbi};
use crate::error::{IMPOSSIBLE, Result, require};
use crate::numbers::dot;
use crate::random::Stream;

/// The backward variables are rescaled when their sum falls below this, or exceeds its inverse.
const RESCALE_BELOW: f64 = 1e-30;

/// One value of a year's plants and of last year's. A year has several cases only around a gap.
#[derive(Clone, Copy)]
pub struct YearCase {
    pub time: usize,
    /// The plants of the year before, where they matter, and of the year itself.
    pub plants: [usize; 2],
    /// The offsets, among the states, of this year's bank classes and of next year's.
    from: usize,
    to: usize,
}

/// A patch's classes over time. The bank has one more time than the plants.
#[derive(Default)]
pub struct PatchPath {
    pub bank: Vec<u8>,
    pub plants: Vec<u8>,
}

/// One patch's chain. Methods take the number of bank classes, `k`, so that their loops unroll.
#[derive(Default)]
pub struct PatchChain {
    pub cases: Vec<YearCase>,
    /// Where each year's cases start, and each time's states; both end with their total.
    years: Vec<usize>,
    states: Vec<usize>,
    /// The distribution of the first bank.
    pub start: [f64; MAX_CLASSES],
    /// For each case a factor by bank and next bank; after [`PatchChain::smooth`], expected counts.
    pub entries: Vec<f64>,
    alpha: Vec<f64>,
    beta: Vec<f64>,
    /// What each time's `beta` was multiplied by; the last is for the start.
    scales: Vec<f64>,
}

impl PatchChain {
    /// Lays out a patch's first `years`. The start and the entries are then to be written.
    #[inline(always)]
    pub fn lay_out(&mut self, coupled: &Coupled, patch: usize, years: usize) {
        let (k, carries) = (coupled.model.structure.banks, coupled.gap_plants_act());
        self.cases.clear();
        self.years.clear();
        self.states.clear();
        self.states.extend([0, k]);
        let mut before = 0..1;
        for time in 0..years {
            self.years.push(self.cases.len());
            let now = coupled.possible(patch, time);
            let (from, to) = (self.states[time], self.states[time + 1]);
            for earlier in before.clone() {
                for plants in now.clone() {
                    self.cases.push(YearCase {
                        time,
                        plants: [earlier, plants],
                        from: from + (earlier - before.start) * k,
                        to: to + if carries { (plants - now.start) * k } else { 0 },
                    });
                }
            }
            before = if carries { now } else { 0..1 };
            self.states.push(to + before.len() * k);
        }
        self.years.push(self.cases.len());
        self.entries.resize(self.cases.len() * k * k, 0.0);
    }

    /// The cases of each year.
    pub fn years(&self) -> impl Iterator<Item = Range<usize>> {
        self.years.windows(2).map(|pair| pair[0]..pair[1])
    }

    #[inline(always)]
    pub fn has_several_cases(&self, time: usize) -> bool {
        self.years[time + 1] - self.years[time] > 1
    }

    /// The backward pass, which computes `beta`.
    #[inline(always)]
    pub fn filter(&mut self, k: usize) -> Result<()> {
        let years = self.years.len() - 1;
        self.beta.clear();
        self.beta.resize(self.states[years], 0.0);
        self.beta.resize(self.states[years + 1], 1.0);
        self.scales.resize(years + 1, 0.0);
        for time in (0..years).rev() {
            let mut total = 0.0;
            for at in self.years[time]..self.years[time + 1] {
                let (case, entries) = (self.cases[at], &self.entries[at * k * k..][..k * k]);
                let (earlier, later) = self.beta.split_at_mut(case.to);
                let (out, later) = (&mut earlier[case.from..][..k], &later[..k]);
                for bank in 0..k {
                    let term = dot(&entries[bank * k..][..k], later);
                    out[bank] += term;
                    total += term;
                }
            }
            self.scales[time] = 1.0;
            // A division here would delay every earlier year, so it is done only when needed.
            if !(RESCALE_BELOW..1.0 / RESCALE_BELOW).contains(&total) {
                self.scales[time] = 1.0 / total;
                let beta = &mut self.beta[self.states[time]..self.states[time + 1]];
                beta.iter_mut().for_each(|beta| *beta *= self.scales[time]);
            }
        }
        self.scales[years] = 1.0 / dot(&self.start[..k], &self.beta[..k]);
        let possible = self.scales.iter().all(|scale| scale.is_finite());
        require(possible, IMPOSSIBLE)
    }

    /// After [`PatchChain::filter`], the logarithm of the sum over all paths.
    pub fn log_total(&self) -> f64 {
        -self.scales.iter().map(|scale| scale.ln()).sum::<f64>()
    }

    /// After [`PatchChain::filter`], appends a drawn path. It takes as many random numbers whatever
    /// it draws, so runs that share a seed stay close when the parameters differ a little.
    #[inline(always)]
    pub fn draw(&self, k: usize, stream: &mut Stream, path: &mut PatchPath) {
        let mut weights = [0.0; MAX_CLASSES];
        let mut pick = |stream: &mut Stream, row: &[f64], beta: &[f64]| {
            (0..k).for_each(|next| weights[next] = row[next] * beta[next]);
            stream.pick(&weights[..k])
        };
        let (mut from, mut bank) = (0, pick(stream, &self.start[..k], &self.beta[..k]));
        path.bank.push(bank as u8);
        for cases in self.years() {
            let row = |at: usize| &self.entries[(at * k + bank) * k..][..k];
            let onward = |at: usize| &self.beta[self.cases[at].to..][..k];
            let mut at = cases.start;
            if cases.len() > 1 {
                let reachable = cases.filter(|&at| self.cases[at].from == from);
                let (mut chances, mut count) = ([0.0; MAX_CLASSES], 0);
                for case in reachable {
                    chances[count] = dot(row(case), onward(case));
                    (at, count) = (case - count, count + 1);
                }
                at += stream.pick(&chances[..count]);
            }
            (from, bank) = (self.cases[at].to, pick(stream, row(at), onward(at)));
            path.bank.push(bank as u8);
            path.plants.push(self.cases[at].plants[1] as u8);
        }
    }

    /// After [`PatchChain::filter`], turns the start and the entries into expected counts.
    #[inline(always)]
    pub fn smooth(&mut self, k: usize) {
        self.alpha.clear();
        self.alpha.resize(self.beta.len(), 0.0);
        for bank in 0..k {
            self.alpha[bank] = self.start[bank] * self.scales[self.scales.len() - 1];
            self.start[bank] = self.alpha[bank] * self.beta[bank];
        }
        for (case, entries) in self.cases.iter().zip(self.entries.chunks_exact_mut(k * k)) {
            let (earlier, later) = self.alpha.split_at_mut(case.to);
            let (later, beta) = (&mut later[..k], &self.beta[case.to..][..k]);
            for (bank, alpha) in earlier[case.from..][..k].iter().enumerate() {
                let alpha = alpha * self.scales[case.time];
                for next in 0..k {
                    let flow = alpha * entries[bank * k + next];
                    later[next] += flow;
                    entries[bank * k + next] = flow * beta[next];
                }
            }
        }
    }

    /// After [`PatchChain::smooth`], appends the distribution of the bank by time and class.
    pub fn marginals(&self, k: usize, out: &mut Vec<f64>) {
        for pair in self.states.windows(2) {
            out.extend((0..k).map(|bank| {
                let states = (pair[0] + bank..pair[1]).step_by(k);
                states.map(|at| self.alpha[at] * self.beta[at]).sum::<f64>()
            }));
        }
    }

    /// Appends the most probable path. Plants that the states do not hold are summed over.
    pub fn decode(&self, k: usize, path: &mut PatchPath) -> Result<()> {
        let mut entries = self.start[..k].to_vec();
        let mut extents = vec![Extent::new(0, 1, k)];
        for (cases, edges) in self.years().zip(self.states.windows(3)) {
            let (offset, rows, columns) = (entries.len(), edges[1] - edges[0], edges[2] - edges[1]);
            entries.resize(offset + rows * columns, 0.0);
            for at in cases {
                let case = self.cases[at];
                let corner = offset + (case.from - edges[0]) * columns + case.to - edges[1];
                for (place, entry) in self.entries[at * k * k..][..k * k].iter().enumerate() {
                    entries[corner + place / k * columns + place % k] += entry;
                }
            }
            extents.push(Extent::new(offset, rows, columns));
        }
        entries.iter_mut().for_each(|entry| *entry = entry.ln());
        let tables = Tables::new(&entries, Sizes::Mixed(&extents));
        let steps: Vec<u32> = (0..extents.len() as u32).collect();
        let mut states = vec![0; steps.len()];
        let possible = viterbi::decode(tables, &steps, &mut Vec::new(), &mut states);
        require(possible, IMPOSSIBLE)?;
        path.bank.extend(states.iter().map(|state| state % k as u8));
        for (time, cases) in self.years().enumerate() {
            let [from, to] = [time, time + 1].map(|t| self.states[t] + usize::from(states[t]));
            let entry = |at: &usize| self.entries[(at * k + from % k) * k + to % k];
            let joins = |case: YearCase| (case.from / k, case.to / k) == (from / k, to / k);
            let cases = cases.filter(|&at| joins(self.cases[at]));
            let likeliest = cases.max_by(|a, b| entry(a).total_cmp(&entry(b)));
            let plants = likeliest.map_or(0, |at| self.cases[at].plants[1]);
            path.plants.push(plants as u8);
        }
        Ok(())
    }
}
