//! The emission laws with a patch in each lane. They are tested equal to those of [`crate::law`].

use super::bundles::Record;
use super::lanes::Lanes;
use crate::MAX_CLASSES;
use crate::law::{gap, logistic};

pub trait Emission<L> {
    /// Whether the third of [`Self::chance`] is used.
    const SIDED: bool;

    /// What the bank classes of a record share.
    fn shared(&self, record: &Record<L>) -> [L; 3];

    /// The chance of the record's plants at these odds, ungated, and its slope in the predictor.
    /// Third is the slope in a threshold above. `banks` only lets a common case be unrolled.
    fn chance(&self, shared: &[L; 3], odds: L, banks: usize) -> [L; 3];

    /// Takes a record's sums over the bank classes. Each is of the slope of the log-likelihood in a
    /// class's chance: alone, then times each of the three figures.
    fn absorb(&mut self, record: &Record<L>, sums: [L; 4]);

    /// Writes the slopes in the law's own values.
    fn slopes(&self, out: &mut [f64]);
}

/// `success` to the power of `plants`, times `failure` to that of the other trials.
#[inline(always)]
pub fn sequence<L: Lanes>(plants: L, trials: usize, success: L, failure: L) -> L {
    let (one, mut trial) = (plants.splat(1.0), plants.splat(0.5));
    let mut chance = plants.above(trial, success, failure);
    for _ in 1..trials {
        trial = trial + one;
        chance = chance * plants.above(trial, success, failure);
    }
    chance
}

/// The record's weight in the lanes with no plants, and 0 in the rest.
#[inline(always)]
pub fn bare<L: Lanes>(record: &Record<L>) -> L {
    let plants = record.plants;
    plants.above(plants.splat(0.5), plants.splat(0.0), record.weight)
}

/// A binomial, with any extra zeros. Their chance is the same in every record.
pub struct Binomial<L> {
    trials: usize,
    /// The chance of an extra zero, and of none.
    excess: [L; 2],
    /// The slope in its logit, over that chance.
    slope: L,
}

impl<L: Lanes> Binomial<L> {
    pub fn new(zero: L, trials: usize, logit: Option<f64>) -> Self {
        let (excess, rest) = logit.map_or((0.0, 1.0), logistic);
        Self {
            trials,
            excess: [zero.splat(excess), zero.splat(rest)],
            slope: zero,
        }
    }
}

impl<L: Lanes> Emission<L> for Binomial<L> {
    const SIDED: bool = false;

    #[inline(always)]
    fn shared(&self, record: &Record<L>) -> [L; 3] {
        let [excess, rest] = self.excess;
        [record.plants, record.weight * rest, bare(record) * excess]
    }

    #[inline(always)]
    fn chance(&self, &[plants, weight, extra]: &[L; 3], odds: L, banks: usize) -> [L; 3] {
        let failure = (odds + odds.splat(1.0)).recip();
        let success = odds * failure;
        let plain = weight
            * match self.trials + 1 == banks {
                true => sequence(plants, banks - 1, success, failure),
                false => sequence(plants, self.trials, success, failure),
            };
        let score = success.mul_add(odds.splat(-(self.trials as f64)), plants);
        [plain + extra, plain * score, plain]
    }

    #[inline(always)]
    fn absorb(&mut self, record: &Record<L>, [exposure, share, ..]: [L; 4]) {
        self.slope = self.slope + (exposure * bare(record) - share);
    }

    fn slopes(&self, out: &mut [f64]) {
        if let [slope] = out {
            *slope = self.slope.total() * self.excess[0].lane(0);
        }
    }
}

/// A class lies above one threshold and below the next. Its chance is the product of those two
/// chances and of a factor for the gap between them.
pub struct Ordinal<L> {
    gaps: Vec<f64>,
    /// By class: the exponential of the threshold below, that of minus the one above, the factor.
    terms: [[L; 3]; MAX_CLASSES],
    /// By class: its count, the slope in the predictor, and that in the threshold above.
    sums: [[L; 3]; MAX_CLASSES],
}

impl<L: Lanes> Ordinal<L> {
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

impl<L: Lanes> Emission<L> for Ordinal<L> {
    const SIDED: bool = true;

    #[inline(always)]
    fn shared(&self, &Record { plants, weight }: &Record<L>) -> [L; 3] {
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
    fn chance(&self, &[low, high, factor]: &[L; 3], odds: L, _: usize) -> [L; 3] {
        let beyond = odds * high;
        let (under, over) = (odds + low, beyond + odds.splat(1.0));
        let both = (under * over).recip();
        let (chance, below, above) = (
            factor * odds * both,
            low * over * both,
            beyond * under * both,
        );
        [chance, chance * (below - above), chance * above]
    }

    #[inline(always)]
    fn absorb(&mut self, &Record { plants, .. }: &Record<L>, [_, sums @ ..]: [L; 4]) {
        let (zero, one, mut off) = (plants.splat(0.0), plants.splat(1.0), plants);
        for totals in &mut self.sums[..self.gaps.len() + 2] {
            for (total, sum) in totals.iter_mut().zip(sums) {
                *total = (off * off).above(zero, *total, *total + sum);
            }
            off = off - one;
        }
    }

    /// A gap raises every threshold above it.
    fn slopes(&self, out: &mut [f64]) {
        let mut above = 0.0;
        for (at, (gap, out)) in self.gaps.iter().zip(out).enumerate().rev() {
            let ([count, _, top], [_, slope, next_top]) = (self.sums[at + 1], self.sums[at + 2]);
            above += (top - slope - next_top).total();
            *out = gap * (above + count.total() / gap.exp_m1());
        }
    }
}
