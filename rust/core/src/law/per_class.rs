//! A binomial with a free baseline for each bank class (Le Coz 2019, section 4.4.1).

use std::ops::Range;

use super::{Arguments, ExtraValue, Law, OutcomeCounts, Shape, Term, binomial, logistic};

pub struct PerClass;

/// The lowest class with a baseline. An empty bank needs none if it can never give plants.
fn first_class(&Shape { gated, inputs, .. }: &Shape) -> usize {
    usize::from(gated && !(inputs.plants || inputs.neighbours || inputs.neighbour_bank))
}

/// The position of a class's baseline among the values.
fn baseline(shape: &Shape, bank: usize) -> usize {
    shape.extra_start() + bank.saturating_sub(first_class(shape))
}

impl Law for PerClass {
    fn extras(&self, shape: &Shape) -> Vec<ExtraValue> {
        let baseline = |bank| {
            let centre = -4.0 + 6.0 * bank as f64 / shape.banks as f64;
            let name = format!("emergence_class_{bank}");
            ExtraValue::new("emergence", name, (centre - 1.5, centre + 1.5))
        };
        (first_class(shape)..shape.banks).map(baseline).collect()
    }

    fn reads(&self, term: Term) -> bool {
        !matches!(term, Term::Intercept | Term::Bank)
    }

    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        let eta = at.values[baseline(at.shape, bank)] + at.predictor(bank);
        binomial::fill(logistic(eta), out);
    }

    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        for bank in banks {
            let slope = binomial::score(seen.row(bank, at.shape.outcomes));
            out[baseline(at.shape, bank)] += slope;
            at.add_to_gradient(slope, bank, out);
        }
    }
}
