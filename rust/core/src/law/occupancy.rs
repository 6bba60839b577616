//! Presence and absence (Pluntz et al. 2018). Each process is a probability on the logit scale.

use super::{BANK, INTERCEPT, Law, NEIGHBOURS, Parents, Seen, Shape, Term, binomial, logistic};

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

    fn row_gradient(&self, _: &[f64], _: &Parents, _: usize, seen: Seen, gradient: &mut [f64]) {
        gradient[BANK] += binomial::score(seen);
    }
}

/// The bank is there next year unless every one of its sources fails. Plants never fail.
pub struct Renewal(pub Shape);

impl Renewal {
    /// Each source's place among the values, and how many tries it has.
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
            .filter(|&(_, tries)| tries > 0.0)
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
        let hazard = |eta: f64| eta.max(0.0) + (-eta.abs()).exp().ln_1p();
        let total: f64 = match at.plants {
            0 => self
                .sources(at, bank)
                .map(|(place, tries)| tries * hazard(values[place]))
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
        seen: Seen,
        gradient: &mut [f64],
    ) {
        if seen.probabilities[1] > 0.0 {
            for (place, tries) in self.sources(at, bank) {
                let hazard_slope = tries * logistic(values[place]).0;
                gradient[place] += seen.share(1, hazard_slope * seen.probabilities[0])
                    - hazard_slope * seen.counts[0];
            }
        }
    }
}
