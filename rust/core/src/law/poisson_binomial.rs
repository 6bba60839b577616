//! A sum of two binomials (Le Coz 2019, section 4.5.2.2). A bank in class `x` has `x` trials whose
//! predictor includes the survival term; the predictor of the remaining trials omits it.

use std::ops::Range;

use super::binomial::{Component, combine, component_scores};
use super::{Arguments, Law, OutcomeCounts, logistic};

pub struct PoissonBinomial;

/// `empty` holds the success and failure probabilities of a trial without the survival term.
#[inline(always)]
fn parts(at: &Arguments, empty: (f64, f64), classes: usize, bank: usize) -> [Component; 2] {
    let filled = match bank {
        0 => empty,
        _ => logistic(at.predictor(bank)),
    };
    let others = classes - 1 - bank;
    [Component::new(bank, filled), Component::new(others, empty)]
}

impl Law for PoissonBinomial {
    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        self.rows(at, bank..bank + 1, out);
    }

    fn rows(&self, at: &Arguments, banks: Range<usize>, out: &mut [f64]) {
        let empty = logistic(at.predictor(0));
        each_bank!(at.shape.outcomes, banks, |n, bank| {
            let row = &mut out[(bank - banks.start) * n..][..n];
            combine(&parts(at, empty, n, bank), |a, b| a + b, row);
        });
    }

    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        let empty = logistic(at.predictor(0));
        each_bank!(at.shape.outcomes, banks, |n, bank| {
            let parts = parts(at, empty, n, bank);
            let [filled, empty] = component_scores(parts, |a, b| a + b, seen.row(bank, n));
            at.add_to_gradient(filled, bank, out);
            at.add_to_gradient(empty, 0, out);
        });
    }
}
