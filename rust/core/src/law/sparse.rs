//! A bank that moves at most `reach` classes a year, by a cumulative logit on the move. This is our
//! own differentiable form of the law in Le Coz (2019, section 4.5.1.2).
//!
//! The threshold between staying and rising is zero, so the logistic of the predictor is the
//! probability of a rise. A move past either end stops there.

use std::ops::Range;

use super::ordinal::{self, Cumulative, MAX_CATEGORIES};
use super::{Arguments, ExtraValue, Law, OutcomeCounts, Shape};

pub struct Sparse;

/// Where a move ends. Category `reach` is to stay.
fn next_class(shape: &Shape, bank: usize, category: usize) -> usize {
    let next = (bank + category).saturating_sub(shape.reach);
    next.min(shape.outcomes - 1)
}

impl Law for Sparse {
    /// The parameters beyond the predictor's: the gaps between consecutive thresholds.
    fn extras(&self, shape: &Shape) -> Vec<ExtraValue> {
        ordinal::gaps("move_gap", 2 * shape.reach - 1, (0.0, 1.2))
    }

    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        self.rows(at, bank..bank + 1, out);
    }

    fn rows(&self, at: &Arguments, banks: Range<usize>, out: &mut [f64]) {
        let mut moves = Cumulative::new(at.extras(), at.shape.reach);
        out.fill(0.0);
        for (bank, row) in banks.zip(out.chunks_exact_mut(at.shape.outcomes)) {
            moves.set_predictor(at.predictor(bank));
            for category in 0..2 * at.shape.reach + 1 {
                row[next_class(at.shape, bank, category)] += moves.probability(category);
            }
        }
    }

    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        let mut moves = Cumulative::new(at.extras(), at.shape.reach);
        let (expm1_gaps, mut counts) = (moves.expm1_gaps(), [0.0; MAX_CATEGORIES]);
        for bank in banks {
            let seen = seen.row(bank, at.shape.outcomes);
            moves.set_predictor(at.predictor(bank));
            for (category, count) in counts[..=2 * at.shape.reach].iter_mut().enumerate() {
                let next = next_class(at.shape, bank, category);
                *count = seen.count_due_to(next, moves.probability(category));
            }
            let slope = moves.score(&expm1_gaps, &counts, &mut out[at.shape.extra_start()..]);
            at.add_to_gradient(slope, bank, out);
        }
    }
}
