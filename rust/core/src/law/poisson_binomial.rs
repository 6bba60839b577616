//! A sum of two binomials: the bank's filled places benefit from survival, its empty ones do not.

use std::ops::Range;

use super::binomial::{Part, combine, separate};
use super::{Law, Parents, Seen, Shape, logistic};

pub struct PoissonBinomial(pub Shape);

impl PoissonBinomial {
    /// The chances that a place is filled next year, under this bank class.
    fn chances(&self, values: &[f64], at: &Parents, bank: usize) -> (f64, f64) {
        logistic(self.0.predictor(values, at, bank))
    }

    fn rows(&self, values: &[f64], at: &Parents, banks: Range<usize>, out: &mut [f64]) {
        let empty = self.chances(values, at, 0);
        each_bank!(self.0.outcomes, banks, |n, bank| {
            let row = &mut out[(bank - banks.start) * n..][..n];
            combine(&self.parts(values, at, empty, n, bank), |a, b| a + b, row);
        });
    }

    fn rows_gradient(
        &self,
        values: &[f64],
        at: &Parents,
        banks: Range<usize>,
        seen: Seen,
        gradient: &mut [f64],
    ) {
        let empty = self.chances(values, at, 0);
        each_bank!(self.0.outcomes, banks, |n, bank| {
            let (parts, seen) = (
                self.parts(values, at, empty, n, bank),
                seen.row(bank - banks.start, n),
            );
            let [filled, empty] = separate(parts, |a, b| a + b, seen);
            self.0.spread(filled, at, bank, gradient);
            self.0.spread(empty, at, 0, gradient);
        });
    }

    #[inline(always)]
    fn parts(
        &self,
        values: &[f64],
        at: &Parents,
        empty: (f64, f64),
        classes: usize,
        bank: usize,
    ) -> [Part; 2] {
        let filled = if bank == 0 {
            empty
        } else {
            self.chances(values, at, bank)
        };
        [
            Part::new(bank, filled),
            Part::new(classes - 1 - bank, empty),
        ]
    }
}

impl Law for PoissonBinomial {
    fn shape(&self) -> &Shape {
        &self.0
    }

    by_ranges_of_rows!();
}
