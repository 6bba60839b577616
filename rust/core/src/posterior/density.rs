//! The log posterior density, in coordinates in which it is nearly a round normal.
//!
//! A position holds one number per prior, then one per free effect. Three changes of variable
//! take it to a parameter vector.
//!
//! 1. The numbers with priors are mixed by a matrix that a pilot run chooses, which undoes their
//!    correlations. Those that must be positive then pass through a softplus.
//! 2. An effect is `z * sd / sqrt(1 + information * sd^2)`, where the information is a guess at
//!    what the data say of its level. That is the non-centred form where they say little, and the
//!    centred form where they say much, whatever the standard deviation turns out to be.
//! 3. Raising all of a grouping's effects, and lowering its process's baseline as much, changes
//!    nothing for the data. So the position holds the baseline plus the effects' weighted mean,
//!    which the data determine, and that mean is stretched to the scale that its prior allows.

use std::sync::Arc;

use super::{Gradient, Grouping, Workspace};
use crate::error::{Result, require};
use crate::law::logistic;

/// Below about this size a positive number moves on the log scale, and above it on its own.
const SOFTNESS: f64 = 0.3;

/// A normal prior, cut off at zero if it is `positive`.
#[derive(Clone, Copy)]
pub struct Prior {
    pub mean: f64,
    pub sd: f64,
    pub positive: bool,
}

/// The parameters are `offset`, plus `basis` times the numbers with priors, plus the effects.
pub struct Coordinates {
    pub offset: Vec<f64>,
    /// Its entries that are not zero, as parameter, prior and value.
    pub basis: Vec<(usize, usize, f64)>,
    pub priors: Vec<Prior>,
    /// The mixing matrix, by rows.
    pub mixing: Vec<f64>,
    pub groupings: Vec<Grouping>,
}

pub struct Density {
    gradient: Arc<Gradient>,
    coordinates: Arc<Coordinates>,
    space: Workspace,
    theta: Vec<f64>,
    of_theta: Vec<f64>,
    /// By prior: its number, the derivative of the softplus, and the density's slope.
    numbers: Vec<[f64; 3]>,
}

impl Clone for Density {
    fn clone(&self) -> Self {
        Self::checked(self.gradient.clone(), self.coordinates.clone())
    }
}

impl Density {
    pub fn new(gradient: Arc<Gradient>, coordinates: Coordinates) -> Result<Self> {
        let Coordinates {
            offset,
            basis,
            priors,
            mixing,
            groupings,
        } = &coordinates;
        gradient.likelihood.model().check(offset)?;
        let (size, free) = (offset.len(), priors.len());
        require(
            mixing.len() == free * free
                && basis.iter().all(|entry| entry.0 < size && entry.1 < free)
                && groupings.iter().all(|grouping| grouping.fits(size, free)),
            "the coordinates do not fit the model",
        )?;
        Ok(Self::checked(gradient, Arc::new(coordinates)))
    }

    fn checked(gradient: Arc<Gradient>, coordinates: Arc<Coordinates>) -> Self {
        Self {
            gradient,
            space: Workspace::default(),
            theta: coordinates.offset.clone(),
            of_theta: coordinates.offset.clone(),
            numbers: vec![[0.0; 3]; coordinates.priors.len()],
            coordinates,
        }
    }

    /// The length of a position.
    pub fn dimension(&self) -> usize {
        let effects: usize = self.coordinates.groupings.iter().map(|g| g.count).sum();
        self.numbers.len() + effects
    }

    /// The parameter vector at a position.
    pub fn theta(&mut self, position: &[f64]) -> &[f64] {
        let Coordinates {
            offset,
            basis,
            priors,
            mixing,
            groupings,
        } = &*self.coordinates;
        let (head, mut rest) = position.split_at(priors.len());
        let rows = mixing.chunks_exact(priors.len().max(1));
        for ((number, prior), row) in self.numbers.iter_mut().zip(priors).zip(rows) {
            let mixed: f64 = row.iter().zip(head).map(|(a, b)| a * b).sum();
            *number = match prior.positive {
                true => [
                    SOFTNESS * (mixed.max(0.0) + (-mixed.abs()).exp().ln_1p()),
                    logistic(mixed).0,
                    0.0,
                ],
                false => [mixed, 1.0, 0.0],
            };
        }
        let assemble = |theta: &mut [f64], numbers: &[[f64; 3]]| {
            basis.iter().for_each(|&(at, ..)| theta[at] = offset[at]);
            basis
                .iter()
                .for_each(|&(at, prior, x)| theta[at] += x * numbers[prior][0]);
        };
        assemble(&mut self.theta, &self.numbers);
        for grouping in groupings {
            let own;
            (own, rest) = rest.split_at(grouping.count);
            let mean = grouping.write(own, &mut self.theta);
            if let Some(prior) = grouping.baseline {
                self.numbers[prior][0] -= mean;
            }
        }
        assemble(&mut self.theta, &self.numbers);
        &self.theta
    }

    /// Writes the gradient and returns the log density, up to a constant.
    pub fn at(&mut self, position: &[f64], gradient: &mut [f64]) -> f64 {
        if !self
            .theta(position)
            .iter()
            .fold(true, |fine, value| fine & (value.abs() < 1e100))
        {
            return f64::NEG_INFINITY;
        }
        let mut density = self
            .gradient
            .at(&self.theta, &mut self.space, &mut self.of_theta);
        let Coordinates {
            basis,
            priors,
            mixing,
            groupings,
            ..
        } = &*self.coordinates;
        let pull = |numbers: &mut [[f64; 3]], of_theta: &[f64]| {
            for (number, prior) in numbers.iter_mut().zip(priors) {
                number[2] = (prior.mean - number[0]) / prior.sd.powi(2);
            }
            basis
                .iter()
                .for_each(|&(at, prior, x)| numbers[prior][2] += x * of_theta[at]);
        };
        pull(&mut self.numbers, &self.of_theta);
        let mut next = priors.len();
        for grouping in groupings {
            let own = next..next + grouping.count;
            next = own.end;
            let of_baseline = grouping
                .baseline
                .map_or(0.0, |prior| self.numbers[prior][2]);
            let (part, of_sd) = grouping.density(
                &position[own.clone()],
                self.theta[grouping.sd],
                &self.of_theta,
                of_baseline,
                &mut gradient[own],
            );
            density += part;
            self.of_theta[grouping.sd] += of_sd;
        }
        pull(&mut self.numbers, &self.of_theta);
        let head = &mut gradient[..priors.len()];
        head.fill(0.0);
        let rows = mixing.chunks_exact(priors.len().max(1));
        for ((&[number, rise, slope], prior), row) in self.numbers.iter().zip(priors).zip(rows) {
            density -= 0.5 * ((number - prior.mean) / prior.sd).powi(2);
            let slope = match prior.positive {
                true => {
                    density += rise.ln();
                    slope * SOFTNESS * rise + 1.0 - rise
                }
                false => slope,
            };
            head.iter_mut()
                .zip(row)
                .for_each(|(out, x)| *out += slope * x);
        }
        density
    }
}
