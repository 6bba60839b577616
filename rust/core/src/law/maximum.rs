//! The larger of two binomials: what survives of the old bank, and the year's new seeds.

use super::binomial::{Part, combine, separate};
use super::{BANK, Law, Own, Parents, Seen, Shape};

pub struct Maximum(pub Shape);

impl Maximum {
    fn plants(&self, at: &Parents) -> f64 {
        at.plants as f64 / self.0.plants as f64
    }

    fn parts(&self, values: &[f64], at: &Parents, bank: usize) -> [Part; 2] {
        // Without survival nothing is left of the old bank; a zero coefficient would keep half.
        let survivors = if self.0.inputs.bank {
            Part::new(
                bank,
                values[BANK] + values[self.0.own_start()] * self.plants(at),
            )
        } else {
            Part::new(0, 0.0)
        };
        [
            survivors,
            Part::new(self.0.outcomes - 1, self.0.predictor(values, at, 0)),
        ]
    }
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

    fn row(&self, values: &[f64], at: &Parents, bank: usize, out: &mut [f64]) {
        combine(&self.parts(values, at, bank), usize::max, out);
    }

    fn row_gradient(
        &self,
        values: &[f64],
        at: &Parents,
        bank: usize,
        seen: Seen,
        gradient: &mut [f64],
    ) {
        let [survivors, supply] = separate(self.parts(values, at, bank), usize::max, seen);
        self.0.spread(supply, at, 0, gradient);
        if self.0.inputs.bank {
            gradient[BANK] += survivors;
            gradient[self.0.own_start()] += survivors * self.plants(at);
        }
    }
}
