//! A cumulative logit: the chance of a class of at least `k` is logistic in the predictor less a
//! threshold. The gaps between thresholds are free, on the log scale.

use super::{Law, Own, Parents, Seen, Shape, logistic};
use crate::MAX_CLASSES;

pub struct Ordinal(pub Shape);

/// Enough for the moves of a sparse transition, in both directions.
pub const MAX_CATEGORIES: usize = 2 * MAX_CLASSES;

pub struct Cumulative {
    /// The chances of lying above and below each threshold.
    sides: [(f64, f64); MAX_CATEGORIES],
    gaps: [f64; MAX_CATEGORIES],
    thresholds: usize,
    /// The threshold that is fixed at zero.
    anchor: usize,
}

impl Cumulative {
    pub fn new(eta: f64, log_gaps: &[f64], anchor: usize) -> Self {
        let mut gaps = [0.0; MAX_CATEGORIES];
        for (gap, log_gap) in gaps.iter_mut().zip(log_gaps) {
            *gap = log_gap.clamp(-600.0, 600.0).exp();
        }
        let mut sides = [(0.0, 0.0); MAX_CATEGORIES];
        let thresholds = log_gaps.len() + 1;
        for (k, side) in sides[..thresholds].iter_mut().enumerate() {
            let between: f64 = gaps[k.min(anchor)..k.max(anchor)].iter().sum();
            *side = logistic(if k < anchor {
                eta + between
            } else {
                eta - between
            });
        }
        Self {
            sides,
            gaps,
            thresholds,
            anchor,
        }
    }

    /// A product, since the difference of two logistics would cancel in the tails.
    pub fn probability(&self, category: usize) -> f64 {
        match category {
            0 => self.sides[0].1,
            k if k == self.thresholds => self.sides[k - 1].0,
            k => self.sides[k - 1].0 * self.sides[k].1 * -(-self.gaps[k - 1]).exp_m1(),
        }
    }

    /// Adds the derivatives for the log gaps, and returns the one for the predictor.
    pub fn score(&self, counts: &[f64], log_gaps: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for k in 0..self.thresholds {
            let slope = counts[k + 1] * self.sides[k].1 - counts[k] * self.sides[k].0;
            total += slope;
            let signed = if k < self.anchor { slope } else { -slope };
            let between = k.min(self.anchor)..k.max(self.anchor);
            for (gradient, gap) in log_gaps[between.clone()]
                .iter_mut()
                .zip(&self.gaps[between])
            {
                *gradient += signed * gap;
            }
        }
        for (k, gradient) in log_gaps.iter_mut().enumerate() {
            *gradient += counts[k + 1] * self.gaps[k] / self.gaps[k].exp_m1();
        }
        total
    }
}

pub fn gaps(process: &'static str, count: usize, start: (f64, f64)) -> Vec<Own> {
    (1..=count)
        .map(|k| Own {
            process,
            name: format!("{process}_{k}"),
            start,
        })
        .collect()
}

impl Ordinal {
    fn cumulative(&self, values: &[f64], at: &Parents, bank: usize) -> Cumulative {
        Cumulative::new(
            self.0.predictor(values, at, bank),
            &values[self.0.own_start()..],
            0,
        )
    }
}

impl Law for Ordinal {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn own(&self) -> Vec<Own> {
        gaps("threshold_gap", self.0.outcomes - 2, (0.0, 1.0))
    }

    fn row(&self, values: &[f64], at: &Parents, bank: usize, out: &mut [f64]) {
        let law = self.cumulative(values, at, bank);
        for (class, p) in out.iter_mut().enumerate() {
            *p = law.probability(class);
        }
    }

    fn row_gradient(
        &self,
        values: &[f64],
        at: &Parents,
        bank: usize,
        seen: Seen,
        gradient: &mut [f64],
    ) {
        let slope = self
            .cumulative(values, at, bank)
            .score(seen.counts, &mut gradient[self.0.own_start()..]);
        self.0.spread(slope, at, bank, gradient);
    }
}
