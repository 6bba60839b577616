//! The log-likelihood and its gradient at one parameter vector, on one thread.

use std::sync::Arc;

use super::bundles::{Bundles, GERMINATION};
use super::emission::{Binomial, Emission, Ordinal, ZeroInflated};
use super::pass::Pass;
use super::predictor::State;
use crate::likelihood::Likelihood;
use crate::model::Role;

/// Thresholds that span more than this, or such a logit of extra zeros, are left to the tables.
const WIDEST: f64 = 100.0;

/// Common models run on [`Bundles`]. The step tables take the others, and extreme parameters.
pub struct Gradient {
    pub likelihood: Arc<Likelihood>,
    bundles: Option<Bundles>,
}

/// What a thread keeps from one call to the next. It is boxed because its vectors need an
/// alignment that an object which Python allocates does not have.
#[derive(Default)]
pub struct Workspace(Box<[State; 5]>);

impl Gradient {
    pub fn new(likelihood: Arc<Likelihood>) -> Self {
        let bundles = Bundles::suit(likelihood.model(), likelihood.design())
            .then(|| Bundles::new(&likelihood));
        Self {
            likelihood,
            bundles,
        }
    }

    /// Writes the gradient and returns the log-likelihood. `theta` must be finite.
    pub fn at(&self, theta: &[f64], space: &mut Workspace, gradient: &mut [f64]) -> f64 {
        gradient.fill(0.0);
        let quickly = self
            .bundles
            .as_ref()
            .and_then(|bundles| self.on(bundles, theta, space, gradient));
        quickly.unwrap_or_else(|| self.likelihood.add_gradient(theta, gradient))
    }

    /// Leaves the gradient untouched if it declines.
    fn on(
        &self,
        bundles: &Bundles,
        theta: &[f64],
        space: &mut Workspace,
        gradient: &mut [f64],
    ) -> Option<f64> {
        let (model, row) = (self.likelihood.model(), self.likelihood.design().row(0));
        for (predictor, state) in bundles.predictors.iter().zip(&mut *space.0) {
            predictor.begin(theta, state);
        }
        let (structure, stage, mut values) =
            (&model.structure, model.stage(Role::Emission), Vec::new());
        stage.values(theta, row, &mut values);
        let (own, trials) = (stage.shape.own_start(), structure.plants - 1);
        let mut of_values = vec![0.0; values.len()];
        let rise = bundles.predictors[GERMINATION].constant(&space.0[GERMINATION]);
        let (mut binomial, states) = (Binomial::new(trials, rise), &mut *space.0);
        let mut pass = Pass {
            path: self.likelihood.path(),
            bundles,
            theta,
            states,
            gated: structure.gated,
        };
        let loglik = match &*structure.emission.0 {
            "ordinal" => {
                let mut law =
                    Some(Ordinal::new(&values[own..])).filter(|law| law.span() < WIDEST)?;
                let loglik = sized(&mut pass, structure.banks, &mut law, 2)?;
                law.gap_slopes(&mut of_values[own..]);
                loglik
            }
            "zero-inflated" => {
                let mut law = (values[own].abs() < WIDEST)
                    .then(|| ZeroInflated::new(binomial, values[own]))?;
                let loglik = sized(&mut pass, structure.banks, &mut law, trials)?;
                of_values[own] = law.slope();
                loglik + bundles.log_ways
            }
            _ => sized(&mut pass, structure.banks, &mut binomial, trials)? + bundles.log_ways,
        };
        stage.pull_back(&of_values, row, gradient);
        for (predictor, state) in bundles.predictors.iter().zip(&*space.0) {
            predictor.finish(state, gradient);
        }
        Some(loglik)
    }
}

fn sized<E: Emission>(
    pass: &mut Pass,
    banks: usize,
    emission: &mut E,
    power: usize,
) -> Option<f64> {
    macro_rules! sized {
        ($($banks:literal)*) => {
            match banks {
                $($banks => pass.run::<E, $banks>(emission, power as f64),)*
                _ => None,
            }
        };
    }
    sized!(2 3 4 5 6 7 8)
}
