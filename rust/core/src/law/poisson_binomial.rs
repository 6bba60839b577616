//! A sum of two binomials (Le Coz 2019, section 4.5.2.2). A bank in class `x` has `x` trials whose
//! predictor includes the survival term; the predictor of the remaining trials omits it.

use std::ops::Range;

use super::binomial::{Component, combine, component_scores};
use super::{Law, OutcomeCounts, Parents, Shape, logistic};

pub struct PoissonBinomial(pub Shape);

impl PoissonBinomial {
    /// Success and failure probabilities of one trial, with the survival term of this bank class.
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
        counted: OutcomeCounts,
        gradient: &mut [f64],
    ) {
        let empty = self.chances(values, at, 0);
        each_bank!(self.0.outcomes, banks, |n, bank| {
            let (parts, counted) = (
                self.parts(values, at, empty, n, bank),
                counted.row(bank - banks.start, n),
            );
            let [filled, empty] = component_scores(parts, |a, b| a + b, counted);
            self.0.add_to_gradient(filled, at, bank, gradient);
            self.0.add_to_gradient(empty, at, 0, gradient);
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
    ) -> [Component; 2] {
        let filled = if bank == 0 {
            empty
        } else {
            self.chances(values, at, bank)
        };
        [
            Component::new(bank, filled),
            Component::new(classes - 1 - bank, empty),
        ]
    }
}

impl Law for PoissonBinomial {
    fn shape(&self) -> &Shape {
        &self.0
    }

    by_ranges_of_rows!();
}
