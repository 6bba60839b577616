//! A sum of two binomials: the bank's filled places benefit from survival, its empty ones do not.

use super::binomial::{Part, combine, separate};
use super::{Law, Parents, Seen, Shape};

pub struct PoissonBinomial(pub Shape);

impl PoissonBinomial {
    fn parts(&self, values: &[f64], at: &Parents, bank: usize) -> [Part; 2] {
        [
            Part::new(bank, self.0.predictor(values, at, bank)),
            Part::new(self.0.outcomes - 1 - bank, self.0.predictor(values, at, 0)),
        ]
    }
}

impl Law for PoissonBinomial {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn row(&self, values: &[f64], at: &Parents, bank: usize, out: &mut [f64]) {
        combine(&self.parts(values, at, bank), |a, b| a + b, out);
    }

    fn row_gradient(
        &self,
        values: &[f64],
        at: &Parents,
        bank: usize,
        seen: Seen,
        gradient: &mut [f64],
    ) {
        let [filled, empty] = separate(self.parts(values, at, bank), |a, b| a + b, seen);
        self.0.spread(filled, at, bank, gradient);
        self.0.spread(empty, at, 0, gradient);
    }
}
