//! A binomial class with a logit link (Le Coz et al. 2019).
//!
//! The class is the number of successes, in one trial fewer than there are classes. A *row* is its
//! distribution given one bank class, and a *table* has a row for each. `at.values` are the
//! coefficients of the linear predictor, of which that at `BANK` multiplies `bank / banks`.

use std::ops::Range;

use super::{Arguments, BANK, Law, Line, OutcomeCounts, logistic};
use crate::MAX_CLASSES;

pub struct Binomial;

/// Pascal's triangle.
const CHOOSE: [[f64; MAX_CLASSES]; MAX_CLASSES] = {
    let mut rows = [[0.0; MAX_CLASSES]; MAX_CLASSES];
    let mut n = 0;
    while n < MAX_CLASSES {
        rows[n][0] = 1.0;
        let mut k = 1;
        while k <= n {
            rows[n][k] = rows[n - 1][k - 1] + rows[n - 1][k];
            k += 1;
        }
        n += 1;
    }
    rows
};

/// The binomial coefficients of so many trials, by number of successes.
#[inline(always)]
pub fn binomial_coefficients(trials: usize) -> &'static [f64; MAX_CLASSES] {
    &CHOOSE[trials]
}

/// The odds of success are geometric in the bank class, so a table needs two exponentials in all.
#[derive(Clone, Copy, Default)]
pub struct Odds {
    /// For an empty bank.
    pub empty: f64,
    /// For bank class 1.
    pub first_class: f64,
    /// The odds ratio between consecutive classes.
    pub ratio: f64,
}

impl Odds {
    /// `None` where the odds of some class could overflow. `ratio` is the exponential of the line's
    /// slope, and `forces_absence` gives an empty bank odds of 0.
    #[inline(always)]
    pub fn new(line: Line, ratio: f64, forces_absence: bool) -> Option<Self> {
        (line.intercept.abs() + line.slope.abs() * MAX_CLASSES as f64 <= 600.0).then(|| {
            let empty = line.intercept.exp();
            Self {
                empty: if forces_absence { 0.0 } else { empty },
                first_class: empty * ratio,
                ratio,
            }
        })
    }
}

/// Writes the binomial of `out.len() - 1` trials, given the probabilities of success and failure.
#[inline(always)]
pub fn fill((success, failure): (f64, f64), out: &mut [f64]) {
    let (mut power, choose) = (1.0, &CHOOSE[out.len() - 1]);
    for (p, coefficient) in out.iter_mut().zip(choose) {
        *p = coefficient * power;
        power *= success;
    }
    power = 1.0;
    for p in out.iter_mut().rev() {
        *p *= power;
        power *= failure;
    }
}

/// The derivative of `sum(counts * log(binomial))` with respect to its predictor.
#[inline(always)]
pub fn score(counted: OutcomeCounts) -> f64 {
    let (mut total, mut successes, mut mean) = (0.0, 0.0, 0.0);
    for (k, (p, count)) in counted.probabilities.iter().zip(counted.counts).enumerate() {
        total += count;
        successes += count * k as f64;
        mean += p * k as f64;
    }
    successes - total * mean
}

/// One of two independent binomials that a law combines.
pub struct Component {
    pub probabilities: [f64; MAX_CLASSES],
    pub counts: [f64; MAX_CLASSES],
    pub trials: usize,
}

impl Component {
    /// From the probabilities of success and failure.
    #[inline(always)]
    pub fn new(trials: usize, chances: (f64, f64)) -> Self {
        let mut probabilities = [0.0; MAX_CLASSES];
        fill(chances, &mut probabilities[..trials + 1]);
        Self {
            probabilities,
            counts: [0.0; MAX_CLASSES],
            trials,
        }
    }

    #[inline(always)]
    pub fn score(&self) -> f64 {
        let probabilities = &self.probabilities[..self.trials + 1];
        score(OutcomeCounts::new(probabilities, &self.counts))
    }
}

/// Writes the distribution of `join(first, second)`, such as their sum.
#[inline(always)]
pub fn combine(parts: &[Component; 2], join: impl Fn(usize, usize) -> usize, out: &mut [f64]) {
    let [first, second] = parts;
    out.fill(0.0);
    for i in 0..first.trials + 1 {
        for j in 0..second.trials + 1 {
            out[join(i, j)] += first.probabilities[i] * second.probabilities[j];
        }
    }
}

/// The scores of both parts, given counts of `join(first, second)`.
#[inline(always)]
pub fn component_scores(
    [mut first, mut second]: [Component; 2],
    join: impl Fn(usize, usize) -> usize,
    counted: OutcomeCounts,
) -> [f64; 2] {
    for i in 0..first.trials + 1 {
        for j in 0..second.trials + 1 {
            let count =
                counted.count_due_to(join(i, j), first.probabilities[i] * second.probabilities[j]);
            first.counts[i] += count;
            second.counts[j] += count;
        }
    }
    [first.score(), second.score()]
}

impl Law for Binomial {
    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        let chances = logistic(at.predictor(bank));
        unrolled!(out.len(), |n| fill(chances, &mut out[..n]));
    }

    fn rows(&self, at: &Arguments, banks: Range<usize>, out: &mut [f64]) {
        let intercept = at.predictor(banks.start);
        let slope = at.values[BANK] / at.shape.banks as f64;
        let Some(start) = Odds::new(Line { intercept, slope }, slope.exp(), false) else {
            for (bank, row) in banks.zip(out.chunks_exact_mut(at.shape.outcomes)) {
                self.row(at, bank, row);
            }
            return;
        };
        let mut odds = start.empty;
        unrolled!(at.shape.outcomes, |n| {
            for row in out.chunks_exact_mut(n) {
                let failure = 1.0 / (1.0 + odds);
                fill((odds * failure, failure), row);
                odds *= start.ratio;
            }
        });
    }

    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        let (mut by_intercept, mut by_slope) = (0.0, 0.0);
        unrolled!(at.shape.outcomes, |n| {
            for bank in banks {
                let score = score(seen.row(bank, n));
                by_intercept += score;
                by_slope += score * bank as f64;
            }
        });
        at.add_to_gradient(by_intercept, 0, out);
        out[BANK] += by_slope / at.shape.banks as f64;
    }
}
