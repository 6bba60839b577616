//! A bank that moves at most `reach` classes a year, by a cumulative logit on the move.
//!
//! The threshold between staying and rising is zero, so the logistic of the predictor is the
//! chance of a rise. A move past either end stops there.

use std::ops::Range;

use super::ordinal::{self, Cumulative, MAX_CATEGORIES};
use super::{Law, Own, Parents, Seen, Shape};

pub struct Sparse(pub Shape);

impl Sparse {
    fn rows(&self, values: &[f64], at: &Parents, banks: Range<usize>, out: &mut [f64]) {
        let mut moves = Cumulative::new(&values[self.0.own_start()..], self.0.reach);
        out.fill(0.0);
        for (bank, row) in banks.zip(out.chunks_exact_mut(self.0.outcomes)) {
            moves.place(self.0.predictor(values, at, bank));
            for category in 0..2 * self.0.reach + 1 {
                row[self.landing(bank, category)] += moves.probability(category);
            }
        }
    }

    fn rows_gradient(
        &self,
        values: &[f64],
        at: &Parents,
        banks: Range<usize>,
        seen: Seen,
        gradient: &mut [f64],
    ) {
        let mut moves = Cumulative::new(&values[self.0.own_start()..], self.0.reach);
        let (growths, mut counts) = (moves.growths(), [0.0; MAX_CATEGORIES]);
        for (row, bank) in banks.enumerate() {
            let seen = seen.row(row, self.0.outcomes);
            moves.place(self.0.predictor(values, at, bank));
            for (category, count) in counts[..=2 * self.0.reach].iter_mut().enumerate() {
                *count = seen.share(self.landing(bank, category), moves.probability(category));
            }
            let slope = moves.score(&growths, &counts, &mut gradient[self.0.own_start()..]);
            self.0.spread(slope, at, bank, gradient);
        }
    }

    fn landing(&self, bank: usize, category: usize) -> usize {
        (bank + category)
            .saturating_sub(self.0.reach)
            .min(self.0.outcomes - 1)
    }
}

impl Law for Sparse {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn own(&self) -> Vec<Own> {
        ordinal::gaps("move_gap", 2 * self.0.reach - 1, (0.0, 1.2))
    }

    by_ranges_of_rows!();
}
