//! A binomial with a free baseline for each bank class (Le Coz 2019, section 4.4.1).

use super::{Law, OutcomeCounts, OwnValue, Parents, Shape, Term, binomial, logistic};

pub struct PerClass(pub Shape);

impl PerClass {
    /// The lowest class with a baseline. An empty bank needs none if it can never give plants.
    fn first(&self) -> usize {
        let inputs = self.0.inputs;
        usize::from(self.0.gated && !(inputs.plants || inputs.neighbours || inputs.neighbour_bank))
    }

    fn baseline(&self, bank: usize) -> usize {
        self.0.own_start() + bank.saturating_sub(self.first())
    }
}

impl Law for PerClass {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn own(&self) -> Vec<OwnValue> {
        (self.first()..self.0.banks)
            .map(|bank| {
                let centre = -4.0 + 6.0 * bank as f64 / self.0.banks as f64;
                let name = format!("emergence_class_{bank}");
                OwnValue {
                    process: "emergence",
                    name,
                    start: (centre - 1.5, centre + 1.5),
                }
            })
            .collect()
    }

    fn reads(&self, term: Term) -> bool {
        !matches!(term, Term::Intercept | Term::Bank)
    }

    fn row(&self, values: &[f64], at: &Parents, bank: usize, out: &mut [f64]) {
        let eta = values[self.baseline(bank)] + self.0.predictor(values, at, bank);
        binomial::fill(logistic(eta), out);
    }

    fn row_gradient(
        &self,
        _: &[f64],
        at: &Parents,
        bank: usize,
        counted: OutcomeCounts,
        gradient: &mut [f64],
    ) {
        let slope = binomial::score(counted);
        gradient[self.baseline(bank)] += slope;
        self.0.add_to_gradient(slope, at, bank, gradient);
    }
}
