//! The terms of a set's likelihood: all of them if they are few, or else an importance sample.
//!
//! A *set* is a group of seeds counted together, such as a dish. A seed's *history* is its stage at
//! each visit, and a *node* is a history's number. Each *term* is for one *assignment*: how many
//! seeds had each history. [`Life`] holds a seed's laws of germination, growth and death.
//!
//! A sample is drawn at one value of the parameters and then kept, so the estimated likelihood is a
//! smooth function of the parameters, with an exact gradient (Geyer and Thompson 1992).

use rustc_hash::FxHashMap;

use super::Record;
use super::history::{Assignment, Mixture, ln_chance};
use super::life::Life;
use super::proposal::{Chooser, Proposal};
use super::tilted::Tilted;
use crate::numbers::ln_sum;
use crate::random::Stream;
use crate::{IndexMap, IndexSet};

/// Sampling stops early once a set's seeds have had this many histories, to bound the memory.
const MOST_HISTORIES: usize = 300_000;

/// Distinct assignments in the order in which they came, each with the log of its total weight.
type LogWeights = IndexMap<Assignment, f64>;

/// Samples are drawn in batches, until they reach the effective size or number `most`.
#[derive(Clone, Copy)]
pub struct Effort {
    pub per_round: usize,
    pub effective_size: usize,
    pub most: usize,
}

/// Enumerates every sequence of choices. A digit is the choice made, and the number of options.
#[derive(Default)]
struct Enumerator {
    digits: Vec<(usize, usize)>,
    at: usize,
}

impl Chooser for Enumerator {
    #[inline(always)]
    fn choose(&mut self, weights: &[f64]) -> usize {
        let mut possible = (0..weights.len()).filter(|&i| weights[i] > 0.0);
        if self.at == self.digits.len() {
            self.digits.push((0, possible.clone().count()));
        }
        self.at += 1;
        possible.nth(self.digits[self.at - 1].0).unwrap_or(0)
    }
}

impl Enumerator {
    fn advance(&mut self) -> bool {
        self.at = 0;
        while let Some((digit, base)) = self.digits.pop() {
            if digit + 1 < base {
                self.digits.push((digit + 1, base));
                return true;
            }
        }
        false
    }
}

/// Chooses at random, and keeps the probability of its choices as `chance * exp(ln_chance)`.
struct RandomChooser<'a> {
    stream: &'a mut Stream,
    chance: f64,
    ln_chance: f64,
}

impl Chooser for RandomChooser<'_> {
    #[inline(always)]
    fn choose(&mut self, weights: &[f64]) -> usize {
        let choice = self.stream.pick(weights);
        self.chance *= weights[choice] / weights.iter().sum::<f64>();
        if self.chance < 1e-200 {
            (self.chance, self.ln_chance) = (1.0, self.ln_chance + self.chance.ln());
        }
        choice
    }
}

fn add_term(terms: &mut LogWeights, term: Assignment, ln: f64) {
    let add = |sum: &mut f64| *sum = ln_sum(&[*sum, ln]);
    terms.entry(term).and_modify(add).or_insert(ln);
}

/// The exact sum, unless there are more than `most` assignments.
pub fn enumerate(record: &Record, stages: usize, most: usize) -> Option<Mixture> {
    let mut proposal = Proposal::new(record, stages, None);
    let (mut enumerator, mut terms) = (Enumerator::default(), LogWeights::default());
    for _ in 0..most {
        let (term, ln_ways) = proposal.assign(&mut enumerator);
        add_term(&mut terms, term, ln_ways);
        if !enumerator.advance() {
            return Some(mixture(&proposal, terms.into_iter().collect()));
        }
    }
    None
}

/// An importance sample of the terms at the parameters of `life`, with its size and effective size.
pub fn sample(
    life: &Life,
    record: &Record,
    effort: Effort,
    stream: &mut Stream,
) -> (Mixture, [f64; 2]) {
    let mut proposal = Proposal::new(record, life.stages, Some(Tilted::new(life, record)));
    let mut known = FxHashMap::default();
    let mut ln_term = |proposal: &Proposal, term: &Assignment| -> f64 {
        let chance = |node| ln_chance(life, &record.visits, &proposal.history(node), None);
        let each = |&(node, seeds): &(u32, u32)| {
            f64::from(seeds) * *known.entry(node).or_insert_with(|| chance(node))
        };
        term.iter().map(each).sum()
    };
    let (mut terms, mut weights, mut size) = (LogWeights::default(), Moments::default(), 0);
    while size < effort.most && proposal.size() < MOST_HISTORIES {
        let mut chooser = RandomChooser {
            stream,
            chance: 1.0,
            ln_chance: 0.0,
        };
        let (term, ln_ways) = proposal.assign(&mut chooser);
        let ln_weight =
            ln_ways - chooser.ln_chance - chooser.chance.ln() + ln_term(&proposal, &term);
        if ln_weight.is_finite() {
            weights.add(ln_weight);
            add_term(&mut terms, term, ln_weight);
        }
        size += 1;
        if size % effort.per_round == 0 && weights.effective_size() >= effort.effective_size as f64
        {
            break;
        }
    }
    let mut kept = resampled(terms, 2 * effort.effective_size, stream);
    for (term, ln) in &mut kept {
        *ln -= ln_term(&proposal, term) + (size as f64).ln();
    }
    let sizes = [size as f64, weights.effective_size()];
    (mixture(&proposal, kept), sizes)
}

/// The sum of some weights and of their squares, in units of the largest.
#[derive(Default)]
struct Moments {
    ln_unit: f64,
    sum: f64,
    squares: f64,
}

impl Moments {
    fn add(&mut self, ln: f64) {
        if self.sum == 0.0 {
            self.ln_unit = ln;
        } else if ln > self.ln_unit {
            let shrink = (self.ln_unit - ln).exp();
            (self.ln_unit, self.sum, self.squares) =
                (ln, self.sum * shrink, self.squares * shrink * shrink);
        }
        let weight = (ln - self.ln_unit).exp();
        self.sum += weight;
        self.squares += weight * weight;
    }

    /// The squared sum of the weights over their sum of squares (Kish 1965).
    fn effective_size(&self) -> f64 {
        self.sum * self.sum / self.squares.max(1.0)
    }
}

/// At most `most` terms, by systematic resampling, which keeps their sum and adds no bias.
fn resampled(terms: LogWeights, most: usize, stream: &mut Stream) -> Vec<(Assignment, f64)> {
    if terms.len() <= most {
        return terms.into_iter().collect();
    }
    let ln_unit = ln_sum(&terms.values().copied().collect::<Vec<_>>()) - (most as f64).ln();
    let mut position = stream.uniform();
    let keep = |(term, ln): (Assignment, f64)| {
        position += (ln - ln_unit).exp();
        let copies = position.floor();
        position -= copies;
        (copies > 0.0).then(|| (term, ln_unit + copies.ln()))
    };
    terms.into_iter().filter_map(keep).collect()
}

/// The terms with the histories that they use, which are numbered afresh.
fn mixture(proposal: &Proposal, mut terms: Vec<(Assignment, f64)>) -> Mixture {
    let mut used = IndexSet::default();
    for (node, _) in terms.iter_mut().flat_map(|(term, _)| term) {
        *node = used.insert_full(*node).0 as u32;
    }
    let histories = used.iter().map(|&node| proposal.history(node)).collect();
    Mixture { histories, terms }
}
