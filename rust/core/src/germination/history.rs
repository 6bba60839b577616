//! The history of one seed, and sums over the histories that a set's seeds may have had.
//!
//! A *set* is the seeds sown together, and `visits` are the days on which it was seen. A seedling
//! is *born* when its seed germinates, and at each visit *shows* a *stage* of development.

use super::life::{Life, SeedScore, window};
use crate::numbers::{add, largest, ln_sum};

/// The stage at each visit, with 0 for nothing. The visits with a seedling are consecutive.
pub type History = Vec<u8>;

/// Derivatives of a log-likelihood, gathered over the sets that have the same covariates.
pub struct Partials {
    pub score: SeedScore,
    /// The expected number of sightings, by age and stage.
    pub seen: Vec<f64>,
}

/// The log probability of a history, summed over the days of germination and death. Its
/// derivatives, times the weight, are added to any `partials`.
pub fn ln_chance(
    life: &Life,
    visits: &[usize],
    history: &[u8],
    partials: Option<(f64, &mut Partials)>,
) -> f64 {
    let Some(first) = history.iter().position(|&stage| stage > 0) else {
        let (chance, score) = life.unseen(visits);
        if let Some((weight, partials)) = partials {
            add(&mut partials.score, weight, &score);
        }
        return chance.ln();
    };
    let last = history.iter().rposition(|&s| s > 0).unwrap_or(first);
    // The chance of living to the last sighting, and of dying before any next visit.
    let fate = |born| life.fate(born, visits[last], visits.get(last + 1).copied());
    // With one stage, no sighting adds a factor.
    let staged = first..if life.stages > 1 { last + 1 } else { first };
    let sightings = |born: usize| {
        let index =
            move |at: usize| (visits[at] - born) * life.stages + usize::from(history[at] - 1);
        staged.clone().map(index)
    };
    let days = window(visits, first);
    let ln_stages = |born| sightings(born).map(|at| life.ln_shown[at]).sum::<f64>();
    let ln_weight = |day: usize| life.ln_born[day] + ln_stages(day);
    let mut weights: Vec<f64> = days.clone().map(ln_weight).collect();
    let top = largest(&weights);
    if top == f64::NEG_INFINITY {
        return top;
    }
    weights.iter_mut().for_each(|w| *w = (*w - top).exp());
    let by_day = days.clone().zip(&weights);
    let total: f64 = by_day.map(|(day, w)| w * fate(day).probability).sum();
    if let Some((multiplier, partials)) = partials {
        for (day, weight) in days.zip(weights) {
            let (weight, fate) = (multiplier * weight / total, fate(day));
            life.add_partials(&mut partials.score, day, weight, &fate);
            sightings(day).for_each(|index| partials.seen[index] += weight * fate.probability);
        }
    }
    top + total.ln()
}

/// An assignment of histories to a set's seeds: the number of each history, and how many had it.
pub type Assignment = Vec<(u32, u32)>;

/// A likelihood as a sum of terms, each a constant times the probabilities of some histories. The
/// terms are all those possible, or an importance sample of them.
#[derive(Clone, Default)]
pub struct Mixture {
    pub histories: Vec<History>,
    /// Each term's assignment, and the log of its constant.
    pub terms: Vec<(Assignment, f64)>,
}

impl Mixture {
    pub fn ln_terms(&self, life: &Life, visits: &[usize]) -> Vec<f64> {
        let each = |history: &History| ln_chance(life, visits, history, None);
        let logs: Vec<f64> = self.histories.iter().map(each).collect();
        let part = |&(history, seeds): &(u32, u32)| logs[history as usize] * f64::from(seeds);
        let ln_term = |(term, ln): &(Assignment, f64)| ln + term.iter().map(part).sum::<f64>();
        self.terms.iter().map(ln_term).collect()
    }

    /// The log of the sum. Its derivatives, times `weight`, are added to `out`.
    pub fn loglik(&self, life: &Life, visits: &[usize], weight: f64, out: &mut Partials) -> f64 {
        let logs = self.ln_terms(life, visits);
        let total = ln_sum(&logs);
        let mut expected = vec![0.0; self.histories.len()];
        for ((term, _), ln) in self.terms.iter().zip(logs) {
            let share = weight * (ln - total).exp();
            for &(history, seeds) in term {
                expected[history as usize] += share * f64::from(seeds);
            }
        }
        for (history, seeds) in self.histories.iter().zip(expected) {
            if seeds > 0.0 {
                ln_chance(life, visits, history, Some((seeds, out)));
            }
        }
        total
    }
}
