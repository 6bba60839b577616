//! The posterior of a survey's parameters and random effects, with the bank summed out.
//!
//! [`Gradient`] is the likelihood at one parameter vector, built to be called a million times.
//! [`Density`] adds the priors, in coordinates that suit a sampler, and [`MarkovChains`] sample it.

mod bundles; // the survey laid out with a patch in each SIMD lane
mod chains;
mod density;
mod emission;
mod gradient;
mod grouping;
mod lanes;
mod metric;
mod nuts;
mod pass;
mod predictor;
mod recursion;
mod schedule;

pub use chains::{MarkovChains, Round};
pub use density::{Coordinates, Density, Prior, Transform};
pub use gradient::{Gradient, Precision, Workspace};
pub use grouping::Grouping;
pub use metric::{Metric, Whitened};
pub use nuts::{Chain, Draw, Target, Tuning};
