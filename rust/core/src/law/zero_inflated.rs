//! A zero-inflated binomial (Le Coz 2019, section 4.4.3): in some years no plants come up at all.
//!
//! The law's one extra parameter, beyond the linear predictor, is the logit of that chance.

use std::ops::Range;

use super::binomial::{self, Component};
use super::{Arguments, ExtraValue, Law, OutcomeCounts, Shape, logistic};

pub struct ZeroInflated;

impl Law for ZeroInflated {
    fn extras(&self, _: &Shape) -> Vec<ExtraValue> {
        let start_range = (-3.0, 0.5);
        vec![ExtraValue::new("excess_zeros", "excess_zeros", start_range)]
    }

    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        let ((excess, rest), chances) = (logistic(at.extras()[0]), logistic(at.predictor(bank)));
        unrolled!(out.len(), |n| {
            binomial::fill(chances, &mut out[..n]);
            out[..n].iter_mut().for_each(|p| *p *= rest);
        });
        out[0] += excess;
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
