//! A cumulative logit (McCullagh 1980): `logit P(class >= k)` is the linear predictor minus a
//! threshold. The gaps between thresholds are free, on the log scale.

use std::ops::Range;

use super::{Arguments, ExtraValue, Law, OutcomeCounts, Shape, logistic};
use crate::MAX_CLASSES;
use crate::numbers::add;

pub struct Ordinal;

/// Enough for [`super::sparse`], whose categories are a bank's steps up and down in class.
pub const MAX_CATEGORIES: usize = 2 * MAX_CLASSES;

/// A cumulative logit over ordered categories, at one value of the predictor.
pub struct Cumulative {
    /// The probabilities of lying above and below each threshold.
    tails: [(f64, f64); MAX_CATEGORIES],
    gaps: [f64; MAX_CATEGORIES],
    /// `1 - exp(-gap)`
    widths: [f64; MAX_CATEGORIES],
    /// What each threshold adds to the predictor.
    shifts: [f64; MAX_CATEGORIES],
    thresholds: usize,
    /// The threshold that is fixed at zero.
    anchor: usize,
}

impl Cumulative {
    /// Sets the thresholds. Call [`Self::set_predictor`] before asking for a probability.
    #[inline(always)]
    pub fn new(log_gaps: &[f64], anchor: usize) -> Self {
        let mut law = Self {
            tails: [(0.0, 0.0); MAX_CATEGORIES],
            gaps: [0.0; MAX_CATEGORIES],
            widths: [0.0; MAX_CATEGORIES],
            shifts: [0.0; MAX_CATEGORIES],
            thresholds: log_gaps.len() + 1,
            anchor,
        };
        for (k, log_gap) in log_gaps.iter().enumerate() {
            law.gaps[k] = gap(*log_gap);
            law.widths[k] = -(-law.gaps[k]).exp_m1();
        }
        for k in 0..law.thresholds {
            let between: f64 = law.gaps[k.min(anchor)..k.max(anchor)].iter().sum();
            law.shifts[k] = if k < anchor { between } else { -between };
        }
        law
    }

    #[inline(always)]
    pub fn set_predictor(&mut self, eta: f64) {
        for (tail, shift) in self.tails[..self.thresholds].iter_mut().zip(&self.shifts) {
            *tail = logistic(eta + shift);
        }
    }

    /// `exp(gap) - 1` for each gap, which only [`Self::score`] needs.
    #[inline(always)]
    pub fn expm1_gaps(&self) -> [f64; MAX_CATEGORIES] {
        let mut expm1_gaps = [0.0; MAX_CATEGORIES];
        for (out, gap) in expm1_gaps.iter_mut().zip(&self.gaps[..self.thresholds - 1]) {
            *out = gap.exp_m1();
        }
        expm1_gaps
    }

    /// A difference of two logistics, written as a product to avoid cancellation in the tails.
    #[inline(always)]
    pub fn probability(&self, category: usize) -> f64 {
        match category {
            0 => self.tails[0].1,
            k if k == self.thresholds => self.tails[k - 1].0,
            k => self.tails[k - 1].0 * self.tails[k].1 * self.widths[k - 1],
        }
    }

    /// Adds the derivatives for the log gaps, and returns the one for the predictor.
    #[inline(always)]
    pub fn score(&self, expm1_gaps: &[f64], counts: &[f64], log_gaps: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for k in 0..self.thresholds {
            let partial = counts[k + 1] * self.tails[k].1 - counts[k] * self.tails[k].0;
            total += partial;
            let signed = if k < self.anchor { partial } else { -partial };
            let between = k.min(self.anchor)..k.max(self.anchor);
            add(&mut log_gaps[between.clone()], signed, &self.gaps[between]);
        }
        for (k, gradient) in log_gaps.iter_mut().enumerate() {
            *gradient += counts[k + 1] * self.gaps[k] / expm1_gaps[k];
        }
        total
    }
}

pub fn gaps(process: &'static str, count: usize, start: (f64, f64)) -> Vec<ExtraValue> {
    let gap = |k| ExtraValue::new(process, format!("{process}_{k}"), start);
    (1..=count).map(gap).collect()
}

impl Law for Ordinal {
    fn extras(&self, shape: &Shape) -> Vec<ExtraValue> {
        gaps("threshold_gap", shape.outcomes - 2, (0.0, 1.0))
    }

    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        self.rows(at, bank..bank + 1, out);
    }

    fn rows(&self, at: &Arguments, banks: Range<usize>, out: &mut [f64]) {
        let mut law = Cumulative::new(at.extras(), 0);
        for (bank, row) in banks.zip(out.chunks_exact_mut(at.shape.outcomes)) {
            law.set_predictor(at.predictor(bank));
            for (class, p) in row.iter_mut().enumerate() {
                *p = law.probability(class);
            }
        }
    }

    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        let mut law = Cumulative::new(at.extras(), 0);
        let expm1_gaps = law.expm1_gaps();
        for bank in banks {
            law.set_predictor(at.predictor(bank));
            let counts = seen.row(bank, at.shape.outcomes).counts;
            let slope = law.score(&expm1_gaps, counts, &mut out[at.shape.extra_start()..]);
            at.add_to_gradient(slope, bank, out);
        }
    }
}

/// The gap between two thresholds, from its log. The bounds keep its derivative finite.
pub fn gap(log_gap: f64) -> f64 {
    log_gap.clamp(-600.0, 600.0).exp()
}
