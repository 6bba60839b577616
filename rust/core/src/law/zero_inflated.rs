//! A zero-inflated binomial (Le Coz 2019, section 4.4.3): in some years no plants come up at all.

use super::binomial::{self, Component};
use super::{Law, OutcomeCounts, OwnValue, Parents, Shape, logistic};

pub struct ZeroInflated(pub Shape);

impl Law for ZeroInflated {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn own(&self) -> Vec<OwnValue> {
        vec![OwnValue {
            process: "excess_zeros",
            name: "excess_zeros".into(),
            start: (-3.0, 0.5),
        }]
    }

    fn row(&self, values: &[f64], at: &Parents, bank: usize, out: &mut [f64]) {
        let (excess, rest) = logistic(values[self.0.own_start()]);
        let chances = logistic(self.0.predictor(values, at, bank));
        unrolled!(out.len(), |n| {
            binomial::fill(chances, &mut out[..n]);
            out[..n].iter_mut().for_each(|p| *p *= rest);
        });
        out[0] += excess;
    }

    fn row_gradient(
        &self,
        values: &[f64],
        at: &Parents,
        bank: usize,
        counted: OutcomeCounts,
        gradient: &mut [f64],
    ) {
        let (excess, rest) = logistic(values[self.0.own_start()]);
        let mut part = Component::new(
            self.0.outcomes - 1,
            logistic(self.0.predictor(values, at, bank)),
        );
        part.counts[..self.0.outcomes].copy_from_slice(counted.counts);
        part.counts[0] = counted.attributed(0, rest * part.probabilities[0]);
        self.0.add_to_gradient(part.score(), at, bank, gradient);
        gradient[self.0.own_start()] +=
            counted.attributed(0, excess) * rest - part.counts.iter().sum::<f64>() * excess;
    }
}
