//! The larger of two binomials (Le Coz 2019, section 4.5.1.1): surviving seeds, and new ones.
//!
//! The logit of survival is `values[BANK] + depletion * plant class / number of plant classes`.
//! Depletion is the law's *extra* value: one outside the linear predictor. The logit for new seeds
//! is that predictor at bank class 0.

use std::ops::Range;

use super::binomial::{Component, combine, component_scores};
use super::{Arguments, BANK, ExtraValue, Law, OutcomeCounts, Shape, logistic};

pub struct Maximum;

/// Success and failure probabilities of one trial: for the survivors, then for the new seeds.
fn chances(at: &Arguments) -> [(f64, f64); 2] {
    // Without survival nothing is left of the old bank; a zero coefficient would keep half.
    let survival = if at.shape.inputs.bank {
        logistic(at.values[BANK] + at.extras()[0] * at.plants())
    } else {
        (0.0, 1.0)
    };
    [survival, logistic(at.predictor(0))]
}

#[inline(always)]
fn parts([survival, supply]: [(f64, f64); 2], classes: usize, bank: usize) -> [Component; 2] {
    let survivors = Component::new(bank, survival);
    [survivors, Component::new(classes - 1, supply)]
}

impl Law for Maximum {
    fn extras(&self, shape: &Shape) -> Vec<ExtraValue> {
        if !shape.inputs.bank {
            return Vec::new();
        }
        let start_range = (-2.0, 1.0);
        vec![ExtraValue::new("depletion", "depletion", start_range)]
    }

    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        self.rows(at, bank..bank + 1, out);
    }

    fn rows(&self, at: &Arguments, banks: Range<usize>, out: &mut [f64]) {
        let chances = chances(at);
        each_bank!(at.shape.outcomes, banks, |n, bank| {
            let row = &mut out[(bank - banks.start) * n..][..n];
            combine(&parts(chances, n, bank), usize::max, row);
        });
    }

    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        let chances = chances(at);
        each_bank!(at.shape.outcomes, banks, |n, bank| {
            let parts = parts(chances, n, bank);
            let [survivors, supply] = component_scores(parts, usize::max, seen.row(bank, n));
            at.add_to_gradient(supply, 0, out);
            if at.shape.inputs.bank {
                out[BANK] += survivors;
                out[at.shape.extra_start()] += survivors * at.plants();
            }
        });
    }
}
