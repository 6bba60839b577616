//! The log posterior density, in coordinates in which it is nearly normal.
//!
//! A position holds one coordinate per prior, then one per free random effect, by grouping (random
//! term). Three changes of variable take it to a parameter vector.
//!
//! 1. Each coordinate with a prior passes through its [`Transform`].
//! 2. Effects are partly non-centred (Papaspiliopoulos, Roberts and Sköld 2007). One is
//!    `z * sd / sqrt(1 + information * sd^2)`, with an estimate of the Fisher information on its
//!    level. That is the non-centred form where the data say little, and the centred form where
//!    they say much, whatever the standard deviation turns out to be.
//! 3. Raising all of a grouping's effects, and lowering its process's intercept as much, leaves the
//!    likelihood unchanged. So the position holds the intercept plus the effects' weighted mean,
//!    which the data determine, and that mean is stretched to the scale that its prior allows.

use std::sync::Arc;

use super::grouping::Sums;
use super::{Gradient, Grouping, Target, Workspace};
use crate::chain::InstructionSet;
use crate::error::{Result, require};
use crate::law::logistic;

/// From a coordinate of the position to the number that has the prior. Each is linear where the
/// number is large, so that a normal prior keeps its light tail.
#[derive(Clone, Copy, PartialEq)]
pub enum Transform {
    Identity,
    /// For a positive number: `scale * ln(1 + e^x)`. It is a log link below about `scale`.
    Softplus {
        scale: f64,
    },
}

impl Transform {
    /// The number, its derivative, and the derivative of the log of that.
    fn apply(self, x: f64) -> [f64; 3] {
        let Self::Softplus { scale } = self else {
            return [x, 1.0, 0.0];
        };
        let (softplus, (p, q)) = (x.max(0.0) + (-x.abs()).exp().ln_1p(), logistic(x));
        [scale * softplus, scale * p, q]
    }

    fn invert(self, number: f64) -> f64 {
        let Self::Softplus { scale } = self else {
            return number;
        };
        number / scale + (-(-(number / scale).max(1e-300)).exp_m1()).ln()
    }
}

/// A normal prior, on as much of the line as its link reaches.
#[derive(Clone, Copy)]
pub struct Prior {
    pub mean: f64,
    pub sd: f64,
    pub link: Transform,
}

/// The parameters are `offset`, plus `basis` times the numbers with priors, plus the effects.
pub struct Coordinates {
    pub offset: Vec<f64>,
    /// Its entries that are not zero, as parameter, prior and value.
    pub basis: Vec<(usize, usize, f64)>,
    pub priors: Vec<Prior>,
    pub groupings: Vec<Grouping>,
}

pub struct Density {
    gradient: Arc<Gradient>,
    coordinates: Arc<Coordinates>,
    space: Workspace,
    theta: Vec<f64>,
    d_theta: Vec<f64>,
    /// By prior: what [`Transform::apply`] gives, and the log density's derivative in the number.
    numbers: Vec<([f64; 3], f64)>,
    /// By grouping, the sums over its effects that `theta` computes and the gradient reuses.
    sums: Vec<Vec<Sums>>,
}

impl Clone for Density {
    fn clone(&self) -> Self {
        Self::with_buffers(self.gradient.clone(), self.coordinates.clone())
    }
}

impl Density {
    pub fn new(gradient: Arc<Gradient>, coordinates: Coordinates) -> Result<Self> {
        let Coordinates {
            offset,
            basis,
            priors,
            groupings,
        } = &coordinates;
        gradient.likelihood.model().check(offset)?;
        let (size, free) = (offset.len(), priors.len());
        require(
            basis.iter().all(|entry| entry.0 < size && entry.1 < free)
                && groupings.iter().all(|grouping| grouping.fits(size, free)),
            "the coordinates do not fit the model",
        )?;
        Ok(Self::with_buffers(gradient, Arc::new(coordinates)))
    }

    fn with_buffers(gradient: Arc<Gradient>, coordinates: Arc<Coordinates>) -> Self {
        Self {
            gradient,
            space: Workspace::default(),
            theta: coordinates.offset.clone(),
            d_theta: coordinates.offset.clone(),
            numbers: vec![Default::default(); coordinates.priors.len()],
            sums: vec![Vec::new(); coordinates.groupings.len()],
            coordinates,
        }
    }

    /// The length of a position.
    pub fn dimension(&self) -> usize {
        let effects: usize = self.coordinates.groupings.iter().map(|g| g.count).sum();
        self.numbers.len() + effects
    }

    pub(super) fn simd(&self) -> InstructionSet {
        self.gradient.likelihood.simd()
    }

    /// The length of a parameter vector.
    pub fn parameters(&self) -> usize {
        self.theta.len()
    }

    /// Writes the position here that stands for a position of `other`, which must be the same
    /// posterior with other links or other estimates of the information.
    pub fn convert(&self, other: &mut Self, position: &[f64], out: &mut [f64]) {
        other.theta(position);
        let Coordinates {
            priors, groupings, ..
        } = &*self.coordinates;
        let (head, mut rest) = out.split_at_mut(priors.len());
        (head.iter_mut().zip(&other.numbers)).for_each(|(out, number)| *out = number.0[0]);
        for grouping in groupings {
            let own;
            (own, rest) = rest.split_at_mut(grouping.count);
            let mean = grouping.read(&other.theta, own);
            if let Some(prior) = grouping.intercept {
                head[prior] += mean;
            }
        }
        (head.iter_mut().zip(priors)).for_each(|(out, prior)| *out = prior.link.invert(*out));
    }

    /// The parameter vector at a position.
    #[inline(always)]
    pub fn theta(&mut self, position: &[f64]) -> &[f64] {
        let Coordinates {
            offset,
            basis,
            priors,
            groupings,
        } = &*self.coordinates;
        let (head, mut rest) = position.split_at(priors.len());
        for ((number, prior), &x) in self.numbers.iter_mut().zip(priors).zip(head) {
            number.0 = prior.link.apply(x);
        }
        let combine = |theta: &mut [f64], numbers: &[([f64; 3], f64)]| {
            basis.iter().for_each(|&(at, ..)| theta[at] = offset[at]);
            basis
                .iter()
                .for_each(|&(at, prior, x)| theta[at] += x * numbers[prior].0[0]);
        };
        combine(&mut self.theta, &self.numbers);
        for (grouping, sums) in groupings.iter().zip(&mut self.sums) {
            let own;
            (own, rest) = rest.split_at(grouping.count);
            let mean = grouping.write(own, sums, &mut self.theta);
            if let Some(prior) = grouping.intercept {
                self.numbers[prior].0[0] -= mean;
            }
        }
        combine(&mut self.theta, &self.numbers);
        &self.theta
    }
}

impl Target for Density {
    /// The log density is known up to a constant.
    #[inline(always)]
    fn at(&mut self, position: &[f64], gradient: &mut [f64]) -> f64 {
        if !(self.theta(position).iter()).fold(true, |fine, value| fine & (value.abs() < 1e100)) {
            return f64::NEG_INFINITY;
        }
        let mut density = self
            .gradient
            .at(&self.theta, &mut self.space, &mut self.d_theta);
        let Coordinates {
            basis,
            priors,
            groupings,
            ..
        } = &*self.coordinates;
        let chain_rule = |numbers: &mut [([f64; 3], f64)], d_theta: &[f64]| {
            for (number, prior) in numbers.iter_mut().zip(priors) {
                number.1 = (prior.mean - number.0[0]) / prior.sd.powi(2);
            }
            basis
                .iter()
                .for_each(|&(at, prior, x)| numbers[prior].1 += x * d_theta[at]);
        };
        chain_rule(&mut self.numbers, &self.d_theta);
        let mut next = priors.len();
        for (grouping, sums) in groupings.iter().zip(&mut self.sums) {
            let own = next..next + grouping.count;
            next = own.end;
            let d_intercept = grouping
                .intercept
                .map_or(0.0, |prior| self.numbers[prior].1);
            let (part, d_sd) = grouping.density(
                &position[own.clone()],
                sums,
                self.theta[grouping.sd],
                &self.d_theta,
                d_intercept,
                &mut gradient[own],
            );
            density += part;
            self.d_theta[grouping.sd] += d_sd;
        }
        chain_rule(&mut self.numbers, &self.d_theta);
        let numbers = self.numbers.iter().zip(priors).zip(gradient);
        for ((&([number, jacobian, d_log_jacobian], d_number), prior), out) in numbers {
            density -= 0.5 * ((number - prior.mean) / prior.sd).powi(2);
            if prior.link != Transform::Identity {
                density += jacobian.ln();
            }
            *out = d_number * jacobian + d_log_jacobian;
        }
        density
    }
}
