//! Presence and absence (Pluntz et al. 2018). Each process is a probability on the logit scale.

use std::ops::Range;

use super::{Arguments, BANK, INTERCEPT, Law, NEIGHBOURS, OutcomeCounts, Term, binomial, logistic};

/// Plants come up with one probability, and only from a bank that is there.
pub struct Emergence;

impl Law for Emergence {
    fn reads(&self, term: Term) -> bool {
        term == Term::Bank
    }

    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        (out[1], out[0]) = match bank {
            0 => (0.0, 1.0),
            _ => logistic(at.values[BANK]),
        };
    }

    fn gradient(&self, _: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        banks.for_each(|bank| out[BANK] += binomial::score(seen.row(bank, 2)));
    }
}

/// The bank is present next year unless all its independent sources fail. Plants always renew it.
pub struct Renewal;

/// For the seed rain, the bank and the neighbours: its index among the values, and its trials.
fn sources(at: &Arguments, bank: usize) -> impl Iterator<Item = (usize, f64)> {
    let inputs = at.shape.inputs;
    let own = [
        (INTERCEPT, f64::from(inputs.intercept)),
        (BANK, f64::from(inputs.bank && bank > 0)),
    ];
    let rings = (NEIGHBOURS..).zip(at.parents.neighbours.iter().copied());
    own.into_iter()
        .chain(rings.filter(move |_| inputs.neighbours))
        .filter(|&(_, trials)| trials > 0.0)
}

impl Law for Renewal {
    fn reads(&self, term: Term) -> bool {
        !matches!(term, Term::Plants | Term::NeighbourBank)
    }

    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        // Minus the log probability that one trial fails, so that the sources add up.
        let hazard = |eta: f64| eta.max(0.0) + (-eta.abs()).exp().ln_1p();
        let of_source = |(place, trials): (usize, f64)| trials * hazard(at.values[place]);
        let total: f64 = match at.parents.plants {
            0 => sources(at, bank).map(of_source).sum(),
            _ => f64::INFINITY,
        };
        (out[0], out[1]) = ((-total).exp(), (-total).exp_m1().abs());
    }

    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        for bank in banks {
            let seen = seen.row(bank, 2);
            if seen.probabilities[1] > 0.0 {
                for (place, trials) in sources(at, bank) {
                    let d_hazard = trials * logistic(at.values[place]).0;
                    out[place] += seen.count_due_to(1, d_hazard * seen.probabilities[0])
                        - d_hazard * seen.counts[0];
                }
            }
        }
    }
}
