//! The emission laws with a patch in each SIMD lane, tested equal to those of [`crate::law`].
//!
//! A *record* has a plant class per lane. Its `weight` is the binomial coefficient (else 1), or 0
//! in unused lanes. `x.above(bound, a, b)` is `a` in the lanes where `x > bound`, and else `b`.

use super::bundles::PlantLanes;
use super::lanes::Lanes;
use crate::MAX_CLASSES;
use crate::law::{gap, logistic};

/// The probability of a record's plants given one bank class, with its derivatives.
#[derive(Clone, Copy)]
pub struct Probability<L> {
    pub value: L,
    pub d_predictor: L,
    /// Only for a law with thresholds.
    pub d_upper_threshold: L,
}

impl<L: Lanes> Probability<L> {
    /// One that depends on no parameter.
    #[inline(always)]
    pub fn constant(value: L) -> Self {
        Self {
            value,
            d_predictor: value.splat(0.0),
            d_upper_threshold: value.splat(0.0),
        }
    }

    /// This one in the lanes where `gate` is positive, which is where plants have a source, such as
    /// last year's plants. The rest get the constant `otherwise`.
    #[inline(always)]
    pub fn gated(self, gate: L, otherwise: L) -> Self {
        let zero = gate.splat(0.0);
        Self {
            value: gate.above(zero, self.value, otherwise),
            d_predictor: gate.above(zero, self.d_predictor, zero),
            d_upper_threshold: gate.above(zero, self.d_upper_threshold, zero),
        }
    }
}

pub trait Emission<L> {
    const HAS_THRESHOLDS: bool;

    /// The part of [`Self::probability`] that is the same for every bank class.
    fn for_all_banks(&self, record: &PlantLanes<L>) -> [L; 3];

    /// The probability at these odds. `banks` only lets a common case be unrolled.
    fn probability(&self, shared: &[L; 3], odds: L, banks: usize) -> Probability<L>;

    /// Takes a record's share of the gradient. A bank class's weight is the derivative of the
    /// log-likelihood in its probability. `weights` is their sum, and `sums` the weighted sums.
    fn accumulate(&mut self, record: &PlantLanes<L>, weights: L, sums: Probability<L>);

    /// Writes the gradient in the law's extra parameters.
    fn gradient(&self, out: &mut [f64]);
}

/// `success` to the power of `plants`, times `failure` to that of the other trials.
#[inline(always)]
pub fn sequence_probability<L: Lanes>(plants: L, trials: usize, success: L, failure: L) -> L {
    let (one, mut trial) = (plants.splat(1.0), plants.splat(0.5));
    let mut product = plants.above(trial, success, failure);
    for _ in 1..trials {
        trial = trial + one;
        product = product * plants.above(trial, success, failure);
    }
    product
}

/// The record's weight in the lanes with no plants, and 0 in the rest.
#[inline(always)]
pub fn no_plants<L: Lanes>(record: &PlantLanes<L>) -> L {
    let plants = record.plants;
    plants.above(plants.splat(0.5), plants.splat(0.0), record.weight)
}

/// A binomial, with any extra zeros. Their probability is the same in every record.
pub struct LaneBinomial<L> {
    trials: usize,
    /// The probability of an extra zero, and of none.
    excess: [L; 2],
    /// The derivative in the logit of an extra zero, divided by its probability.
    d_excess: L,
}

impl<L: Lanes> LaneBinomial<L> {
    pub fn new(zero: L, trials: usize, logit: Option<f64>) -> Self {
        let (excess, rest) = logit.map_or((0.0, 1.0), logistic);
        Self {
            trials,
            excess: [zero.splat(excess), zero.splat(rest)],
            d_excess: zero,
        }
    }
}

impl<L: Lanes> Emission<L> for LaneBinomial<L> {
    const HAS_THRESHOLDS: bool = false;

    #[inline(always)]
    fn for_all_banks(&self, record: &PlantLanes<L>) -> [L; 3] {
        let [excess, rest] = self.excess;
        [
            record.plants,
            record.weight * rest,
            no_plants(record) * excess,
        ]
    }

    #[inline(always)]
    fn probability(&self, shared: &[L; 3], odds: L, banks: usize) -> Probability<L> {
        let &[plants, weight, extra] = shared;
        let failure = (odds + odds.splat(1.0)).recip();
        let success = odds * failure;
        let binomial = weight
            * match self.trials + 1 == banks {
                true => sequence_probability(plants, banks - 1, success, failure),
                false => sequence_probability(plants, self.trials, success, failure),
            };
        let score = success.mul_add(odds.splat(-(self.trials as f64)), plants);
        Probability {
            d_predictor: binomial * score,
            ..Probability::constant(binomial + extra)
        }
    }

    #[inline(always)]
    fn accumulate(&mut self, record: &PlantLanes<L>, weights: L, sums: Probability<L>) {
        self.d_excess = self.d_excess + (weights * no_plants(record) - sums.value);
    }

    fn gradient(&self, out: &mut [f64]) {
        if let [d_logit] = out {
            *d_logit = self.d_excess.total() * self.excess[0].lane(0);
        }
    }
}

/// The cumulative logit law. A class lies above one threshold and below the next. Its probability
/// is the product of those two probabilities and of a factor for the gap between the thresholds.
pub struct LaneOrdinal<L> {
    gaps: Vec<f64>,
    /// By class: the exponential of the threshold below, that of minus the one above, the factor.
    terms: [[L; 3]; MAX_CLASSES],
    /// By class: its expected count, and the derivatives in the predictor and the upper threshold.
    sums: [[L; 3]; MAX_CLASSES],
}

impl<L: Lanes> LaneOrdinal<L> {
    pub fn new(zero: L, log_gaps: &[f64]) -> Self {
        let gaps: Vec<f64> = log_gaps.iter().copied().map(gap).collect();
        let (mut terms, mut threshold) = ([[zero, zero, zero.splat(1.0)]; MAX_CLASSES], 0.0f64);
        for class in 0..=gaps.len() {
            terms[class][1] = zero.splat((-threshold).exp());
            terms[class + 1][0] = zero.splat(threshold.exp());
            if let Some(gap) = gaps.get(class) {
                terms[class + 1][2] = zero.splat(-(-gap).exp_m1());
                threshold += gap;
            }
        }
        Self {
            gaps,
            terms,
            sums: [[zero; 3]; MAX_CLASSES],
        }
    }

    /// How far the highest threshold lies above the lowest.
    pub fn span(&self) -> f64 {
        self.gaps.iter().sum()
    }
}

impl<L: Lanes> Emission<L> for LaneOrdinal<L> {
    const HAS_THRESHOLDS: bool = true;

    #[inline(always)]
    fn for_all_banks(&self, &PlantLanes { plants, weight }: &PlantLanes<L>) -> [L; 3] {
        let (mut own, mut bound) = (self.terms[0], plants.splat(0.5));
        for terms in &self.terms[1..self.gaps.len() + 2] {
            for (own, term) in own.iter_mut().zip(terms) {
                *own = plants.above(bound, *term, *own);
            }
            bound = bound + plants.splat(1.0);
        }
        [own[0], own[1], own[2] * weight]
    }

    #[inline(always)]
    fn probability(&self, &[low, high, factor]: &[L; 3], odds: L, _: usize) -> Probability<L> {
        let beyond = odds * high;
        let (under, over) = (odds + low, beyond + odds.splat(1.0));
        let both = (under * over).recip();
        let (value, below, above) = (
            factor * odds * both,
            low * over * both,
            beyond * under * both,
        );
        Probability {
            value,
            d_predictor: value * (below - above),
            d_upper_threshold: value * above,
        }
    }

    #[inline(always)]
    fn accumulate(
        &mut self,
        &PlantLanes { plants, .. }: &PlantLanes<L>,
        _: L,
        sums: Probability<L>,
    ) {
        let (zero, one, mut distance) = (plants.splat(0.0), plants.splat(1.0), plants);
        let sums = [sums.value, sums.d_predictor, sums.d_upper_threshold];
        for totals in &mut self.sums[..self.gaps.len() + 2] {
            for (total, sum) in totals.iter_mut().zip(sums) {
                *total = (distance * distance).above(zero, *total, *total + sum);
            }
            distance = distance - one;
        }
    }

    /// A gap raises every threshold above it.
    fn gradient(&self, out: &mut [f64]) {
        let mut d_above = 0.0;
        for (at, (gap, out)) in self.gaps.iter().zip(out).enumerate().rev() {
            let [count, _, d_upper] = self.sums[at + 1];
            let [_, d_next, d_next_upper] = self.sums[at + 2];
            d_above += (d_upper - d_next - d_next_upper).total();
            *out = gap * (d_above + count.total() / gap.exp_m1());
        }
    }
}
