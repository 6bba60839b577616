//! The posterior of a survey's parameters and random effects, with the bank summed out.
//!
//! [`Gradient`] is the likelihood at one parameter vector, built to be called a million times.
//! [`Density`] adds the priors, in coordinates that suit a sampler, and `Chains` samples it.

mod bundles;
mod density;
mod emission;
mod gradient;
mod grouping;
#[cfg(feature = "nuts")]
mod nuts;
mod pass;
mod predictor;
mod recursion;

pub use density::{Coordinates, Density, Prior};
pub use gradient::{Gradient, Workspace};
pub use grouping::Grouping;
#[cfg(feature = "nuts")]
pub use nuts::{Chains, Draws, Tuning};
