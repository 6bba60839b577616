//! A zero-inflated binomial (Le Coz 2019, section 4.4.3): in some years no plants come up at all.
//!
//! The law's one extra parameter, beyond the linear predictor, is the logit of that chance.

use std::ops::Range;

use super::binomial::{Binomial, Component};
use super::{Arguments, ExtraValue, Law, OutcomeCounts, Shape, logistic};

pub struct ZeroInflated;

/// Mixes each row of binomial probabilities with the extra zeros.
fn inflate(at: &Arguments, rows: &mut [f64]) {
    let (excess, rest) = logistic(at.extras()[0]);
    rows.iter_mut().for_each(|p| *p *= rest);
    (rows.iter_mut().step_by(at.shape.outcomes)).for_each(|zero| *zero += excess);
}

impl Law for ZeroInflated {
    fn extras(&self, _: &Shape) -> Vec<ExtraValue> {
        let start_range = (-3.0, 0.5);
        vec![ExtraValue::new("excess_zeros", "excess_zeros", start_range)]
    }

    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        Binomial.row(at, bank, out);
        inflate(at, out);
    }

    fn rows(&self, at: &Arguments, banks: Range<usize>, out: &mut [f64]) {
        Binomial.rows(at, banks, out);
        inflate(at, out);
    }

    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        let ((excess, rest), n) = (logistic(at.extras()[0]), at.shape.outcomes);
        for bank in banks {
            let seen = seen.row(bank, n);
            let mut part = Component::new(n - 1, logistic(at.predictor(bank)));
            part.counts[..n].copy_from_slice(seen.counts);
            // The zeros are shared between the binomial and the excess, by their probabilities.
            part.counts[0] = seen.count_due_to(0, rest * part.probabilities[0]);
            at.add_to_gradient(part.score(), bank, out);
            out[at.shape.extra_start()] +=
                seen.count_due_to(0, excess) * rest - part.counts.iter().sum::<f64>() * excess;
        }
    }
}
