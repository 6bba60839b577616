//! The larger of two binomials (Le Coz 2019, section 4.5.1.1): surviving seeds, and new ones.

use std::ops::Range;

use super::binomial::{Component, combine, component_scores};
use super::{BANK, Law, OutcomeCounts, OwnValue, Parents, Shape, logistic};

pub struct Maximum(pub Shape);

impl Maximum {
    fn plants(&self, at: &Parents) -> f64 {
        at.plants as f64 / self.0.plants as f64
    }

    /// Success and failure probabilities of one trial: for the survivors, then for the new seeds.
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
        counted: OutcomeCounts,
        gradient: &mut [f64],
    ) {
        let chances = self.chances(values, at);
        each_bank!(self.0.outcomes, banks, |n, bank| {
            let counted = counted.row(bank - banks.start, n);
            let [survivors, supply] =
                component_scores(parts(chances, n, bank), usize::max, counted);
            self.0.add_to_gradient(supply, at, 0, gradient);
            if self.0.inputs.bank {
                gradient[BANK] += survivors;
                gradient[self.0.own_start()] += survivors * self.plants(at);
            }
        });
    }
}

#[inline(always)]
fn parts([survival, supply]: [(f64, f64); 2], classes: usize, bank: usize) -> [Component; 2] {
    [
        Component::new(bank, survival),
        Component::new(classes - 1, supply),
    ]
}

impl Law for Maximum {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn own(&self) -> Vec<OwnValue> {
        let depletion = OwnValue {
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
