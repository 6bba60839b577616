//! The parametric emissions, four lanes at a time: the probability of the plants that were seen.
//!
//! A [`Quad`] holds a number per SIMD lane, and `K` is the number of bank classes. A *context* is a
//! law at given covariates and conditioning classes. A *case* is the plant class seen, or each one
//! in a gap. *Terms* are precomputed from the emission's extra parameters, such as thresholds.

use super::step_tables::LaneInputs;
use super::terms::{Kind, Terms};
use crate::chain::quad::{Arithmetic, Quad};
use crate::law::{Odds, binomial_coefficients};

/// The probabilities of success and of failure, by bank class.
#[derive(Clone, Copy)]
pub struct Bernoulli<const K: usize> {
    pub success: [Quad; K],
    pub failure: [Quad; K],
}

impl<const K: usize> Bernoulli<K> {
    /// Each bank class's odds, for the contexts at these places. A lane without one gets 0.
    #[inline(always)]
    pub fn odds<A: Arithmetic>(a: A, all: &[Odds], places: &[Option<usize>; 4]) -> [Quad; K] {
        let [mut empty, mut next, mut ratio] = [Quad::default(); 3];
        for (lane, place) in places.iter().enumerate() {
            let own = place.map_or(Odds::default(), |place| all[place]);
            (empty.0[lane], next.0[lane], ratio.0[lane]) = (own.empty, own.first_class, own.ratio);
        }
        let mut odds = [empty; K];
        for odds in &mut odds[1..] {
            (*odds, next) = (next, a.mul(next, ratio));
        }
        odds
    }

    #[inline(always)]
    pub fn new<A: Arithmetic>(a: A, odds: [Quad; K]) -> Self {
        let [mut success, mut failure] = [odds; 2];
        for bank in 0..K {
            failure[bank] = a.div(Quad::ONE, a.add(Quad::ONE, odds[bank]));
            success[bank] = a.mul(odds[bank], failure[bank]);
        }
        Self { success, failure }
    }
}

/// The emission of one plant class in each lane.
pub struct Emitted<const K: usize> {
    /// Its probability, by bank class.
    pub probability: [Quad; K],
    /// The derivative of its logarithm in the predictor.
    pub score: [Quad; K],
    /// The derivative in the logit of extra zeros or, for an ordinal law, in the lower threshold's
    /// predictor.
    own: [Quad; K],
    /// Where each lane's terms start.
    starts: [Option<usize>; 4],
}

impl<const K: usize> Emitted<K> {
    /// `plants` is `None` in a lane with no case, and 0 on the step that draws the first bank.
    #[inline(always)]
    pub fn new<A: Arithmetic>(
        a: A,
        lanes: &LaneInputs,
        starts: [Option<usize>; 4],
        mut odds: [Quad; K],
        plants: [Option<u8>; 4],
    ) -> Self {
        let (kind, terms, trials) = (lanes.kind, lanes.terms, lanes.trials);
        if kind == Kind::Ordinal {
            return Self::ordinal(a, terms, starts, odds, plants);
        }
        if kind == Kind::PerClass {
            for (bank, odds) in odds.iter_mut().enumerate() {
                *odds = terms.gather(&starts, bank, 0.0);
            }
        }
        let choose = |class: u8| binomial_coefficients(trials)[usize::from(class)];
        let weight = Quad::of(plants, |class| class.map_or(0.0, choose));
        let plants = Quad::of(plants, |class| class.unwrap_or(0).into());
        let (chances, mut probability) = (Bernoulli::new(a, odds), [weight; K]);
        for trial in 0..trials {
            // 1 in the lanes whose class is above `trial`, and 0 in the rest.
            let above = a.sub(plants, Quad::splat(trial as f64));
            let is_success = a.min(a.max(above, Quad::default()), Quad::ONE);
            let is_failure = a.sub(Quad::ONE, is_success);
            for (bank, probability) in probability.iter_mut().enumerate() {
                let failure = a.mul(is_failure, chances.failure[bank]);
                let chance = a.mul_add(is_success, chances.success[bank], failure);
                *probability = a.mul(*probability, chance);
            }
        }
        // A binomial's score is the observed successes minus the expected ones.
        let mut score = chances.success;
        for score in &mut score {
            *score = a.mul_add(*score, Quad::splat(-(trials as f64)), plants);
        }
        let mut own = [Quad::default(); K];
        if kind == Kind::ZeroInflated {
            let (excess, rest) = (terms.gather(&starts, 0, 0.0), terms.gather(&starts, 1, 1.0));
            let extra = a.mul(excess, a.max(a.sub(Quad::ONE, plants), Quad::default()));
            for bank in 0..K {
                let binomial = a.mul(probability[bank], rest);
                probability[bank] = a.add(binomial, extra);
                let positive = a.max(probability[bank], Quad::splat(f64::MIN_POSITIVE));
                let inverse = a.div(Quad::ONE, positive);
                let (binomial, extra) = (a.mul(binomial, inverse), a.mul(extra, inverse));
                score[bank] = a.mul(score[bank], binomial);
                own[bank] = a.sub(a.mul(extra, rest), a.mul(binomial, excess));
            }
        }
        Self {
            probability,
            score,
            own,
            starts,
        }
    }

    /// The cumulative logit, in the product form of `law/ordinal.rs`.
    #[inline(always)]
    fn ordinal<A: Arithmetic>(
        a: A,
        terms: &Terms,
        mut starts: [Option<usize>; 4],
        odds: [Quad; K],
        plants: [Option<u8>; 4],
    ) -> Self {
        for (start, class) in starts.iter_mut().zip(plants) {
            *start = start.map(|start| start + 3 * usize::from(class.unwrap_or(0)));
        }
        let present = Quad::of(plants, |class| f64::from(class.is_some()));
        let lowest = Quad::of(plants, |class| f64::from(class.unwrap_or(0) == 0));
        let weight = a.mul(present, terms.gather(&starts, 2, 1.0));
        let factors = [terms.gather(&starts, 0, 0.0), terms.gather(&starts, 1, 0.0)];
        let [mut lower, mut upper] = [odds; 2];
        for bank in 0..K {
            lower[bank] = a.mul(odds[bank], factors[0]);
            upper[bank] = a.mul(odds[bank], factors[1]);
        }
        let (lower, upper) = (Bernoulli::new(a, lower), Bernoulli::new(a, upper));
        let [mut probability, mut score, mut own] = [odds; 3];
        for bank in 0..K {
            let above_lower = a.add(lower.success[bank], lowest);
            probability[bank] = a.mul(a.mul(above_lower, upper.failure[bank]), weight);
            own[bank] = a.sub(lower.failure[bank], lowest);
            score[bank] = a.sub(own[bank], upper.success[bank]);
        }
        Self {
            probability,
            score,
            own,
            starts,
        }
    }

    /// Adds to the derivatives for the terms, given the expected count of each bank class. For an
    /// ordinal class those are the derivatives in its two thresholds' predictors, and its count.
    #[inline(always)]
    pub fn add_scores<A: Arithmetic>(&self, a: A, kind: Kind, counts: &[Quad; K], out: &mut [f64]) {
        if kind == Kind::Binomial {
            return;
        }
        let [mut own, mut all, mut total] = [Quad::default(); 3];
        for (bank, &count) in counts.iter().enumerate() {
            own = a.mul_add(count, self.own[bank], own);
            all = a.mul_add(count, self.score[bank], all);
            total = a.add(total, count);
            if kind == Kind::PerClass {
                self.scatter(bank, a.mul(count, self.score[bank]), out);
            }
        }
        if kind != Kind::PerClass {
            self.scatter(0, own, out);
        }
        if kind == Kind::Ordinal {
            self.scatter(1, a.sub(all, own), out);
            self.scatter(2, total, out);
        }
    }

    #[inline(always)]
    fn scatter(&self, term: usize, partial: Quad, partials: &mut [f64]) {
        for (start, partial) in self.starts.iter().zip(partial.0) {
            if let Some(start) = start {
                partials[start + term] += partial;
            }
        }
    }
}
