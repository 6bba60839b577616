//! The proposal of the importance sampler, which is our own: histories for the seeds of a set that
//! give exactly its counts, built visit by visit.
//!
//! At each visit it chooses how many seedlings died, which fixes how many are new; then which died;
//! then which stage each shows. Every *assignment* of histories to seeds has one sequence of
//! choices. Random choices give an importance sample, and enumerating them gives the exact sum.
//!
//! A *set* is the seeds sown together. A *history* is a seed's stage of development at each visit,
//! or 0 if unseen. [`Tilted`] is its distribution, exponentially tilted towards the set's counts.

use super::Record;
use super::history::{Assignment, History};
use super::life::window;
use super::tilted::Tilted;
use super::totals::seeds_needed_later;
use crate::numbers::{add, largest};

/// Floors on the proposal's probabilities, so that every possible assignment can be drawn.
const MIN_FATE: f64 = 1e-6;
const MIN_STAGE: f64 = 1e-4;

const LIVES: usize = 0;
const DIES: usize = 1;

/// Chooses among alternatives. Those that are impossible have weight 0.
pub trait Chooser {
    fn choose(&mut self, weights: &[f64]) -> usize;
}

/// A history so far, shared by all the seeds that have had it.
struct Node {
    history: History,
    /// The visit at which it was first seen.
    first: usize,
    /// The distribution of its day of germination, between that visit and the one before.
    days: Vec<f64>,
    /// The probabilities that it `LIVES` to the next visit, and that it `DIES` before.
    fates: [f64; 2],
    /// The probability of each stage at the next visit, if it lives.
    stages: Vec<f64>,
    /// By stage: the longer history, or 0 until it is needed.
    children: Vec<u32>,
}

pub struct Proposal<'a> {
    record: &'a Record,
    stages: usize,
    tilted: Option<Tilted<'a>>,
    /// Node `v` is the seed not seen before visit `v`; the one past the last visit is never seen.
    nodes: Vec<Node>,
    totals: Vec<u32>,
    /// By visit, the seeds that must still be unseen after it.
    seeds_needed_later: Vec<u32>,
    ln_factorials: Vec<f64>,
    /// The node of each living seedling, in the assignment being built.
    living: Vec<u32>,
    buffers: ChoiceBuffers,
}

#[derive(Default)]
struct ChoiceBuffers {
    weights: Vec<f64>,
    left: Vec<u32>,
    expected: Vec<f64>,
    allocated: Vec<usize>,
}

impl<'a> Proposal<'a> {
    /// Without a tilted distribution, the weights say only what is possible.
    pub fn new(record: &'a Record, stages: usize, tilted: Option<Tilted<'a>>) -> Self {
        let totals = record.totals(stages);
        let mut ln_factorials = vec![0.0];
        for n in 1..=record.sown {
            ln_factorials.push(ln_factorials[n as usize - 1] + f64::from(n).ln());
        }
        let mut proposal = Self {
            record,
            stages,
            tilted,
            nodes: Vec::new(),
            seeds_needed_later: seeds_needed_later(&totals),
            totals,
            ln_factorials,
            living: Vec::new(),
            buffers: ChoiceBuffers::default(),
        };
        for visit in 0..=record.visits.len() {
            let days = match &proposal.tilted {
                Some(tilted) if visit < record.visits.len() => {
                    let logs = &tilted.life.ln_born[window(tilted.visits, visit)];
                    let top = largest(logs);
                    logs.iter().map(|ln| (ln - top).exp()).collect()
                }
                _ => Vec::new(),
            };
            proposal.add_node(vec![0; visit], visit, days);
        }
        proposal
    }

    /// The histories met so far, which is a measure of the memory in use.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub fn history(&self, node: u32) -> History {
        let mut history = self.nodes[node as usize].history.clone();
        history.resize(self.record.visits.len(), 0);
        history
    }

    fn add_node(&mut self, history: History, first: usize, days: Vec<f64>) {
        let (visit, mut fates, mut stages) = (history.len(), [0.0; 2], vec![0.0; self.stages]);
        if let Some(tilted) = self.tilted.as_ref().filter(|_| visit < self.totals.len()) {
            for (day, weight) in window(tilted.visits, first).zip(&days) {
                if visit > first {
                    let (last, today) = (tilted.visits[visit - 1], tilted.visits[visit]);
                    fates[DIES] += weight * tilted.life.fate(day, last, Some(today)).probability;
                }
                for (stage, sum) in stages.iter_mut().enumerate() {
                    *sum += weight * tilted.onward(day, visit, stage);
                }
            }
            fates[LIVES] = stages.iter().sum();
        }
        normalise(&mut fates, MIN_FATE);
        normalise(&mut stages, MIN_STAGE);
        self.nodes.push(Node {
            history,
            first,
            days,
            fates,
            stages,
            children: vec![0; self.stages],
        });
    }

    fn child(&mut self, parent: u32, stage: usize) -> u32 {
        let node = &self.nodes[parent as usize];
        if node.children[stage] == 0 {
            let (mut history, first, mut days) =
                (node.history.clone(), node.first, node.days.clone());
            if let Some(tilted) = &self.tilted {
                let today = tilted.visits[history.len()];
                for (day, weight) in window(tilted.visits, first).zip(&mut days) {
                    *weight *= tilted.life.shown[(today - day) * self.stages + stage];
                }
                normalise(&mut days, 0.0);
            }
            history.push(stage as u8 + 1);
            self.nodes[parent as usize].children[stage] = self.nodes.len() as u32;
            self.add_node(history, first, days);
        }
        self.nodes[parent as usize].children[stage]
    }

    /// One assignment, in which a history's number is its node; and the log of the number of ways
    /// to say which seeds came up when.
    pub fn assign(&mut self, chooser: &mut impl Chooser) -> (Assignment, f64) {
        let (record, mut ended) = (self.record, Vec::new());
        let (mut unseen, mut ln_ways) = (record.sown, 0.0);
        self.living.clear();
        for (visit, counts) in record.counts.chunks(self.stages).enumerate() {
            let dead = self.deaths(visit, unseen, chooser);
            let kept = self.living.len() as u32 - dead;
            if dead > 0 {
                self.allocate(|node| &node.fates, &[kept, dead], chooser);
                let mut fates = self.buffers.allocated.iter();
                ended.extend(self.living.extract_if(.., |_| fates.next() == Some(&DIES)));
            }
            let new = self.totals[visit] - kept;
            let ln = |n: u32| self.ln_factorials[n as usize];
            ln_ways += ln(unseen) - ln(new) - ln(unseen - new);
            unseen -= new;
            self.living.resize((kept + new) as usize, visit as u32);
            self.allocate(|node| &node.stages, counts, chooser);
            for at in 0..self.living.len() {
                self.living[at] = self.child(self.living[at], self.buffers.allocated[at]);
            }
        }
        ended.extend(&self.living);
        ended.sort_unstable();
        let runs = ended.chunk_by(u32::eq);
        let mut term: Assignment = runs.map(|run| (run[0], run.len() as u32)).collect();
        if unseen > 0 {
            term.push((record.visits.len() as u32, unseen));
        }
        (term, ln_ways)
    }

    /// Chooses how many died since the last visit, as if all living seedlings had their mean risk.
    fn deaths(&mut self, visit: usize, unseen: u32, chooser: &mut impl Chooser) -> u32 {
        let (alive, total) = (self.living.len() as u32, self.totals[visit]);
        let least = alive.saturating_sub(total);
        let most = alive.min(alive + unseen - self.seeds_needed_later[visit] - total);
        if least == most {
            return least;
        }
        let fates = self.living.iter().map(|&n| self.nodes[n as usize].fates);
        let sum = |fate: usize| fates.clone().map(|fates| fates[fate]).sum::<f64>();
        let tilted = self.tilted.as_ref();
        let arrival = tilted.map_or(1.0, |tilted| tilted.arrival_odds[visit]);
        let odds = if arrival.is_nan() {
            1.0
        } else {
            (arrival * sum(DIES) / sum(LIVES)).min(1e30)
        };
        let weights = &mut self.buffers.weights;
        weights.clear();
        // The product of two binomials, of deaths and of new seedlings, by successive ratios.
        let mut weight = 1.0;
        for dead in least..=most {
            if weight > 1e100 {
                weights.iter_mut().for_each(|earlier| *earlier /= weight);
                weight = 1.0;
            }
            weights.push(weight);
            let new = total + dead - alive;
            weight *= odds * f64::from(alive - dead) / f64::from(dead + 1);
            weight *= f64::from(unseen - new) / f64::from(new + 1);
        }
        normalise(weights, MIN_FATE);
        least + chooser.choose(weights) as u32
    }

    /// Allocates the living seedlings to categories with these `counts`, by the probabilities `of`
    /// their nodes. Each favours the categories that the remaining ones are least likely to fill.
    fn allocate(
        &mut self,
        of: impl Fn(&Node) -> &[f64],
        counts: &[u32],
        chooser: &mut impl Chooser,
    ) {
        let ChoiceBuffers {
            weights,
            left,
            expected,
            allocated,
        } = &mut self.buffers;
        allocated.clear();
        let alive = self.living.len();
        if let Some(only) = counts.iter().position(|&count| count as usize == alive) {
            return allocated.resize(alive, only);
        }
        let chances = |node: u32| of(&self.nodes[node as usize]);
        counts.clone_into(left);
        expected.clear();
        expected.resize(counts.len(), 0.0);
        for &node in &self.living {
            add(expected, 1.0, chances(node));
        }
        for &node in &self.living {
            weights.clear();
            for ((chance, rest), &left) in chances(node).iter().zip(expected.iter_mut()).zip(&*left)
            {
                *rest -= chance;
                weights.push(chance * f64::from(left) / rest.max(MIN_FATE));
            }
            let kind = chooser.choose(weights);
            left[kind] -= 1;
            allocated.push(kind);
        }
    }
}

/// Scales to a sum of 1, then raises each to `floor`. A sum of 0 or infinity gives equal weights.
fn normalise(weights: &mut [f64], floor: f64) {
    let (total, equal) = (weights.iter().sum::<f64>(), 1.0 / weights.len() as f64);
    for weight in weights {
        *weight = if total.is_normal() {
            (*weight / total).max(floor)
        } else {
            equal
        };
    }
}
