//! The log posterior density, in coordinates in which it is nearly normal.
//!
//! A position holds one number per prior, then one per free effect. Three changes of variable
//! take it to a parameter vector.
//!
//! 1. Each number with a prior passes through its [`Link`].
//! 2. An effect is `z * sd / sqrt(1 + information * sd^2)`, where the information is a guess at
//!    what the data say of its level. That is the non-centred form where they say little, and the
//!    centred form where they say much, whatever the standard deviation turns out to be.
//! 3. Raising all of a grouping's effects, and lowering its process's baseline as much, changes
//!    nothing for the data. So the position holds the baseline plus the effects' weighted mean,
//!    which the data determine, and that mean is stretched to the scale that its prior allows.

use std::sync::Arc;

use super::grouping::Sums;
use super::{Gradient, Grouping, Target, Workspace};
use crate::chain::Path;
use crate::error::{Result, require};
use crate::law::logistic;

/// From a number of the position to the one that has the prior.
#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Plain,
    /// A positive number. It moves on the log scale below about this size, and on its own above.
    Positive(f64),
    /// The log of such a number: a logit whose data bound it from above, and hardly from below.
    Logit(f64),
}

impl Link {
    /// The number, its derivative, and the derivative of the log of that.
    fn apply(self, x: f64) -> [f64; 3] {
        let (Self::Positive(size) | Self::Logit(size)) = self else {
            return [x, 1.0, 0.0];
        };
        let (soft, (rise, bend)) = (x.max(0.0) + (-x.abs()).exp().ln_1p(), logistic(x));
        match self {
            Self::Positive(_) => [size * soft, size * rise, bend],
            _ => [(size * soft).ln(), rise / soft, bend - rise / soft],
        }
    }

    fn undo(self, number: f64) -> f64 {
        let soft = match self {
            Self::Positive(size) => number / size,
            Self::Logit(size) => number.exp() / size,
            Self::Plain => return number,
        };
        soft + (-(-soft.max(1e-300)).exp_m1()).ln()
    }
}

/// A normal prior, on as much of the line as its link reaches.
#[derive(Clone, Copy)]
pub struct Prior {
    pub mean: f64,
    pub sd: f64,
    pub link: Link,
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
    of_theta: Vec<f64>,
    /// By prior: what [`Link::apply`] gives, and the density's slope in the number.
    numbers: Vec<([f64; 3], f64)>,
    /// By grouping.
    sums: Vec<Vec<Sums>>,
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
            groupings,
        } = &coordinates;
        gradient.likelihood.model().check(offset)?;
        let (size, free) = (offset.len(), priors.len());
        require(
            basis.iter().all(|entry| entry.0 < size && entry.1 < free)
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

    pub(super) fn path(&self) -> Path {
        self.gradient.likelihood.path()
    }

    /// The length of a parameter vector.
    pub fn parameters(&self) -> usize {
        self.theta.len()
    }

    /// Writes the position here that stands for a position of `other`, which must be the same
    /// posterior with other links or other guesses at the information.
    pub fn adopt(&self, other: &mut Self, position: &[f64], out: &mut [f64]) {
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
            if let Some(prior) = grouping.baseline {
                head[prior] += mean;
            }
        }
        (head.iter_mut().zip(priors)).for_each(|(out, prior)| *out = prior.link.undo(*out));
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
            if let Some(prior) = grouping.baseline {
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
            .at(&self.theta, &mut self.space, &mut self.of_theta);
        let Coordinates {
            basis,
            priors,
            groupings,
            ..
        } = &*self.coordinates;
        let pull = |numbers: &mut [([f64; 3], f64)], of_theta: &[f64]| {
            for (number, prior) in numbers.iter_mut().zip(priors) {
                number.1 = (prior.mean - number.0[0]) / prior.sd.powi(2);
            }
            basis
                .iter()
                .for_each(|&(at, prior, x)| numbers[prior].1 += x * of_theta[at]);
        };
        pull(&mut self.numbers, &self.of_theta);
        let mut next = priors.len();
        for (grouping, sums) in groupings.iter().zip(&mut self.sums) {
            let own = next..next + grouping.count;
            next = own.end;
            let of_baseline = grouping.baseline.map_or(0.0, |prior| self.numbers[prior].1);
            let (part, of_sd) = grouping.density(
                &position[own.clone()],
                sums,
                self.theta[grouping.sd],
                &self.of_theta,
                of_baseline,
                &mut gradient[own],
            );
            density += part;
            self.of_theta[grouping.sd] += of_sd;
        }
        pull(&mut self.numbers, &self.of_theta);
        let numbers = self.numbers.iter().zip(priors).zip(gradient);
        for ((&([number, rise, bend], slope), prior), out) in numbers {
            density -= 0.5 * ((number - prior.mean) / prior.sd).powi(2);
            if prior.link != Link::Plain {
                density += rise.ln();
            }
            *out = slope * rise + bend;
        }
        density
    }
}
