//! The Python module `dormancy._core._native`: it checks shapes, frees the GIL and calls the core.

mod convert;
mod coupled;
mod germination;
mod likelihood;
mod model;
mod posterior;
mod simulator;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        coupled::Coupled,
        germination::Germination,
        likelihood::{Counts, Likelihood, instruction_set},
        model::{Design, Landscape, Model, Structure, law_names},
        posterior::Gradient,
        simulator::Simulator,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
