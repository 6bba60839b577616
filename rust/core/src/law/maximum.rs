//! The larger of two binomials: what survives of the old bank, and the year's new seeds.

use std::ops::Range;

use super::binomial::{Part, combine, separate};
use super::{BANK, Law, Own, Parents, Seen, Shape, logistic};

pub struct Maximum(pub Shape);

impl Maximum {
    fn plants(&self, at: &Parents) -> f64 {
        at.plants as f64 / self.0.plants as f64
    }

    /// The chances that a place of the old bank survives, and that new seeds fill one.
    fn chances(&self, values: &[f64], at: &Parents) -> [(f64, f64); 2] {
        // Without survival nothing is left of the old bank; a zero coefficient would keep half.
        let survival = if self.0.inputs.bank {
            logistic(values[BANK] + values[self.0.own_start()] * self.plants(at))
        } else {
            (0.0, 1.0)
        };
        [survival, logistic(self.0.predictor(values, at, 0))]
    }

    fn rows(&self, values: &[f64], at: &Parents, banks: Range<usize>, out: &mut [f64]) {
        let chances = self.chances(values, at);
        each_bank!(self.0.outcomes, banks, |n, bank| {
            let row = &mut out[(bank - banks.start) * n..][..n];
            combine(&parts(chances, n, bank), usize::max, row);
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
        let chances = self.chances(values, at);
        each_bank!(self.0.outcomes, banks, |n, bank| {
            let seen = seen.row(bank - banks.start, n);
            let [survivors, supply] = separate(parts(chances, n, bank), usize::max, seen);
            self.0.spread(supply, at, 0, gradient);
            if self.0.inputs.bank {
                gradient[BANK] += survivors;
                gradient[self.0.own_start()] += survivors * self.plants(at);
            }
        });
    }
}

#[inline(always)]
fn parts([survival, supply]: [(f64, f64); 2], classes: usize, bank: usize) -> [Part; 2] {
    [Part::new(bank, survival), Part::new(classes - 1, supply)]
}

impl Law for Maximum {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn own(&self) -> Vec<Own> {
        let depletion = Own {
            process: "depletion",
            name: "depletion".into(),
            start: (-2.0, 1.0),
        };
        if self.0.inputs.bank {
            vec![depletion]
        } else {
            Vec::new()
        }
    }

    by_ranges_of_rows!();
}
