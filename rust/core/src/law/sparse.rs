//! A bank that moves at most `reach` classes a year, by a cumulative logit on the move. This is our
//! own differentiable form of the law in Le Coz (2019, section 4.5.1.2).
//!
//! The threshold between staying and rising is zero, so the logistic of the predictor is the
//! probability of a rise. A move past either end stops there.

use std::ops::Range;

use super::ordinal::{self, Cumulative, MAX_CATEGORIES};
use super::{Law, OutcomeCounts, OwnValue, Parents, Shape};

pub struct Sparse(pub Shape);

impl Sparse {
    fn rows(&self, values: &[f64], at: &Parents, banks: Range<usize>, out: &mut [f64]) {
        let mut moves = Cumulative::new(&values[self.0.own_start()..], self.0.reach);
        out.fill(0.0);
        for (bank, row) in banks.zip(out.chunks_exact_mut(self.0.outcomes)) {
            moves.set_predictor(self.0.predictor(values, at, bank));
            for category in 0..2 * self.0.reach + 1 {
                row[self.next_class(bank, category)] += moves.probability(category);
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
        let mut moves = Cumulative::new(&values[self.0.own_start()..], self.0.reach);
        let (expm1_gaps, mut counts) = (moves.expm1_gaps(), [0.0; MAX_CATEGORIES]);
        for (row, bank) in banks.enumerate() {
            let counted = counted.row(row, self.0.outcomes);
            moves.set_predictor(self.0.predictor(values, at, bank));
            for (category, count) in counts[..=2 * self.0.reach].iter_mut().enumerate() {
                *count = counted
                    .attributed(self.next_class(bank, category), moves.probability(category));
            }
            let slope = moves.score(&expm1_gaps, &counts, &mut gradient[self.0.own_start()..]);
            self.0.add_to_gradient(slope, at, bank, gradient);
        }
    }

    fn next_class(&self, bank: usize, category: usize) -> usize {
        (bank + category)
            .saturating_sub(self.0.reach)
            .min(self.0.outcomes - 1)
    }
}

impl Law for Sparse {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn own(&self) -> Vec<OwnValue> {
        ordinal::gaps("move_gap", 2 * self.0.reach - 1, (0.0, 1.2))
    }

    by_ranges_of_rows!();
}
