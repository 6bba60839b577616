//! The state of the Gibbs sampler: all hidden classes, with running sums over the neighbours.
//!
//! A *cell* is a patch-year, and its *factor* the probability of its plants and next bank. A *ring*
//! is the neighbours in one band of distance; an *aggregate*, such as the mean, summarises their
//! plants. `coupled.imputes_gaps` is whether unsurveyed plants count in it, as hidden variables.
//! A link's `weight` is for plants. Its `bank_weight` is the same in the first ring, and else 0.

use super::laws::{Banks, Given};
use super::network::Edge;
use super::{Coupled, MOST_RINGS};
use crate::MAX_CLASSES;

#[derive(Clone)]
pub struct GibbsState {
    /// By patch and time, with one more time than the survey.
    pub bank: Vec<u8>,
    /// The survey with its gaps filled.
    pub plants: Vec<u8>,
    /// By cell, the weighted sum of the neighbours' banks.
    pub sums: Vec<u64>,
    /// Where hidden plants count, the neighbours' weight by cell, ring and class; and their
    /// aggregates by cell and ring. Otherwise both are empty.
    tallies: Vec<u64>,
    aggregates: Vec<f64>,
}

impl GibbsState {
    /// Every bank in class 1, and no plants in the gaps. That can give any plants and needs no
    /// change of class, so it has positive probability under every law. Any possible state can
    /// reach it, a patch at a time, which makes the sampler irreducible.
    pub fn new(coupled: &Coupled) -> Self {
        let (structure, times) = (&coupled.model.structure, coupled.design.times);
        let first = |time: usize| u8::from(time > 0 || !structure.starts_from_plants());
        let cells = coupled.plants.len();
        let mut state = Self {
            bank: (0..cells + coupled.design.patches)
                .map(|at| first(at % (times + 1)))
                .collect(),
            plants: coupled.plants.iter().map(|&y| y.max(0) as u8).collect(),
            sums: (0..cells)
                .map(|at| coupled.network.totals[at / times] * u64::from(first(at % times)))
                .collect(),
            tallies: Vec::new(),
            aggregates: Vec::new(),
        };
        if coupled.imputes_gaps {
            state.tallies = vec![0; cells * structure.rings * structure.plants];
            for cell in 0..cells {
                for link in &coupled.network.sources[cell / times] {
                    let class = usize::from(state.plants[coupled.cell(link.patch, cell % times)]);
                    let place = cell * structure.rings + link.ring;
                    state.tallies[place * structure.plants + class] += link.weight;
                }
            }
            state.aggregates = (0..cells * structure.rings)
                .map(|place| state.aggregate(coupled, place, 0, [0, 0]))
                .collect();
        }
        state
    }

    /// The aggregate of one cell and ring, with some weight moved between two classes.
    fn aggregate(&self, coupled: &Coupled, place: usize, weight: u64, moved: [usize; 2]) -> f64 {
        let (classes, mut tally) = (coupled.model.structure.plants, [0; MAX_CLASSES]);
        tally[..classes].copy_from_slice(&self.tallies[place * classes..][..classes]);
        tally[moved[0]] -= weight;
        tally[moved[1]] += weight;
        let tally = tally.map(|weight| weight as f64);
        let aggregate = coupled.landscape.aggregate;
        aggregate.of(&tally[..classes]).unwrap_or(0.0)
    }

    /// What a cell's factor is conditioned on, given the patch's own plants.
    #[inline(always)]
    pub fn given<'a>(
        &'a self,
        coupled: &'a Coupled,
        patch: usize,
        time: usize,
        plants: [usize; 2],
    ) -> Given<'a> {
        let banks = Banks::Sum(self.sums[coupled.cell(patch, time)]);
        let mut given = coupled.given(patch, time, plants, banks);
        if coupled.imputes_gaps {
            given.neighbours = coupled.neighbours_of(&self.aggregates, patch, time);
        }
        given
    }

    /// A patch's plants of the year before, and of the year itself.
    #[inline(always)]
    pub fn plants(&self, coupled: &Coupled, patch: usize, time: usize) -> [usize; 2] {
        let cell = coupled.cell(patch, time);
        [cell - usize::from(time > 0), cell].map(|at| self.plants[at].into())
    }

    /// The aggregates at the end of a link from `patch`, were its plants in another class.
    pub fn aggregates_if(
        &self,
        coupled: &Coupled,
        (patch, link): (usize, &Edge),
        time: usize,
        class: usize,
    ) -> [f64; MOST_RINGS] {
        let (rings, mut out) = (coupled.model.structure.rings, [0.0; MOST_RINGS]);
        let first = coupled.cell(link.patch, time) * rings;
        out[..rings].copy_from_slice(&self.aggregates[first..][..rings]);
        let moved = [self.plants[coupled.cell(patch, time)].into(), class];
        if moved[0] != class {
            out[link.ring] = self.aggregate(coupled, first + link.ring, link.weight, moved);
        }
        out
    }

    /// Replaces the start of a patch's path.
    pub fn set(&mut self, coupled: &Coupled, patch: usize, bank: &[u8], plants: &[u8]) {
        let (structure, times) = (&coupled.model.structure, coupled.design.times);
        let old = &mut self.bank[coupled.bank_cell(patch, 0)..][..bank.len()];
        for link in &coupled.network.receivers[patch] {
            let sums = &mut self.sums[coupled.cell(link.patch, 0)..][..times];
            for ((sum, &old), &new) in sums.iter_mut().zip(&*old).zip(bank) {
                *sum += link.bank_weight() * u64::from(new);
                *sum -= link.bank_weight() * u64::from(old);
            }
        }
        old.copy_from_slice(bank);
        for (time, &new) in plants.iter().enumerate() {
            let old = std::mem::replace(&mut self.plants[coupled.cell(patch, time)], new);
            if old == new || !coupled.imputes_gaps {
                continue;
            }
            for link in &coupled.network.receivers[patch] {
                let place = coupled.cell(link.patch, time) * structure.rings + link.ring;
                self.tallies[place * structure.plants + usize::from(old)] -= link.weight;
                self.tallies[place * structure.plants + usize::from(new)] += link.weight;
                self.aggregates[place] = self.aggregate(coupled, place, 0, [0, 0]);
            }
        }
    }
}
