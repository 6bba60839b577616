//! A binomial with extra zeros: years in which nothing comes up, whatever the bank.

use super::binomial::{self, Part};
use super::{Law, Own, Parents, Seen, Shape, logistic};

pub struct ZeroInflated(pub Shape);

impl Law for ZeroInflated {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn own(&self) -> Vec<Own> {
        vec![Own {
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
        seen: Seen,
        gradient: &mut [f64],
    ) {
        let (excess, rest) = logistic(values[self.0.own_start()]);
        let mut part = Part::new(
            self.0.outcomes - 1,
            logistic(self.0.predictor(values, at, bank)),
        );
        part.counts[..self.0.outcomes].copy_from_slice(seen.counts);
        part.counts[0] = seen.share(0, rest * part.probabilities[0]);
        self.0.spread(part.score(), at, bank, gradient);
        gradient[self.0.own_start()] +=
            seen.share(0, excess) * rest - part.counts.iter().sum::<f64>() * excess;
    }
}
