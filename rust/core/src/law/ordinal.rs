//! A cumulative logit (McCullagh 1980): `logit P(class >= k)` is the linear predictor minus a
//! threshold. The gaps between thresholds are free, on the log scale.

use std::ops::Range;

use super::{Law, OutcomeCounts, OwnValue, Parents, Shape, logistic};
use crate::MAX_CLASSES;

pub struct Ordinal(pub Shape);

/// Enough for the moves of a sparse transition, in both directions.
pub const MAX_CATEGORIES: usize = 2 * MAX_CLASSES;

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
            for (gradient, gap) in log_gaps[between.clone()]
                .iter_mut()
                .zip(&self.gaps[between])
            {
                *gradient += signed * gap;
            }
        }
        for (k, gradient) in log_gaps.iter_mut().enumerate() {
            *gradient += counts[k + 1] * self.gaps[k] / expm1_gaps[k];
        }
        total
    }
}

pub fn gaps(process: &'static str, count: usize, start: (f64, f64)) -> Vec<OwnValue> {
    (1..=count)
        .map(|k| OwnValue {
            process,
            name: format!("{process}_{k}"),
            start,
        })
        .collect()
}

impl Ordinal {
    fn rows(&self, values: &[f64], at: &Parents, banks: Range<usize>, out: &mut [f64]) {
        let mut law = Cumulative::new(&values[self.0.own_start()..], 0);
        for (bank, row) in banks.zip(out.chunks_exact_mut(self.0.outcomes)) {
            law.set_predictor(self.0.predictor(values, at, bank));
            for (class, p) in row.iter_mut().enumerate() {
                *p = law.probability(class);
            }
        }
    }

    fn rows_gradient(
        &self,
        values: &[f64],
        at: &Parents,
        banks: Range<usize>,
        counted: OutcomeCounts,
        gradient: &mut [f64],
    ) {
        let mut law = Cumulative::new(&values[self.0.own_start()..], 0);
        let expm1_gaps = law.expm1_gaps();
        for (bank, counts) in banks.zip(counted.counts.chunks_exact(self.0.outcomes)) {
            law.set_predictor(self.0.predictor(values, at, bank));
            let partial = law.score(&expm1_gaps, counts, &mut gradient[self.0.own_start()..]);
            self.0.add_to_gradient(partial, at, bank, gradient);
        }
    }
}

impl Law for Ordinal {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn own(&self) -> Vec<OwnValue> {
        gaps("threshold_gap", self.0.outcomes - 2, (0.0, 1.0))
    }

    by_ranges_of_rows!();
}

/// The gap between two thresholds, from its log. The bounds keep its derivative finite.
pub fn gap(log_gap: f64) -> f64 {
    log_gap.clamp(-600.0, 600.0).exp()
}
