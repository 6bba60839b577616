//! Presence and absence (Pluntz et al. 2018). Each process is a probability on the logit scale.

use super::{
    BANK, INTERCEPT, Law, NEIGHBOURS, OutcomeCounts, Parents, Shape, Term, binomial, logistic,
};

/// Plants come up with one probability, and only from a bank that is there.
pub struct Germination(pub Shape);

impl Law for Germination {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn reads(&self, term: Term) -> bool {
        term == Term::Bank
    }

    fn row(&self, values: &[f64], _: &Parents, bank: usize, out: &mut [f64]) {
        (out[1], out[0]) = if bank > 0 {
            logistic(values[BANK])
        } else {
            (0.0, 1.0)
        };
    }

    fn row_gradient(
        &self,
        _: &[f64],
        _: &Parents,
        _: usize,
        counted: OutcomeCounts,
        gradient: &mut [f64],
    ) {
        gradient[BANK] += binomial::score(counted);
    }
}

/// The bank is present next year unless all its independent sources fail. Plants always renew it.
pub struct Renewal(pub Shape);

impl Renewal {
    /// Each source's position among the values, and its number of independent trials.
    fn sources<'a>(
        &self,
        at: &Parents<'a>,
        bank: usize,
    ) -> impl Iterator<Item = (usize, f64)> + 'a {
        let inputs = self.0.inputs;
        let own = [
            (INTERCEPT, f64::from(inputs.intercept)),
            (BANK, f64::from(inputs.bank && bank > 0)),
        ];
        let rings = at
            .neighbours
            .iter()
            .enumerate()
            .map(|(ring, &count)| (NEIGHBOURS + ring, count));
        own.into_iter()
            .chain(rings.filter(move |_| inputs.neighbours))
            .filter(|&(_, trials)| trials > 0.0)
    }
}

impl Law for Renewal {
    fn shape(&self) -> &Shape {
        &self.0
    }

    fn reads(&self, term: Term) -> bool {
        !matches!(term, Term::Plants | Term::NeighbourBank)
    }

    fn row(&self, values: &[f64], at: &Parents, bank: usize, out: &mut [f64]) {
        // Minus the log probability that one trial fails, so that the sources add up.
        let hazard = |eta: f64| eta.max(0.0) + (-eta.abs()).exp().ln_1p();
        let total: f64 = match at.plants {
            0 => self
                .sources(at, bank)
                .map(|(place, trials)| trials * hazard(values[place]))
                .sum(),
            _ => f64::INFINITY,
        };
        (out[0], out[1]) = ((-total).exp(), (-total).exp_m1().abs());
    }

    fn row_gradient(
        &self,
        values: &[f64],
        at: &Parents,
        bank: usize,
        counted: OutcomeCounts,
        gradient: &mut [f64],
    ) {
        if counted.probabilities[1] > 0.0 {
            for (place, trials) in self.sources(at, bank) {
                let d_hazard = trials * logistic(values[place]).0;
                gradient[place] += counted.attributed(1, d_hazard * counted.probabilities[0])
                    - d_hazard * counted.counts[0];
            }
        }
    }
}
