//! The extension module behind `dormancy._core`: it checks shapes, releases the GIL and calls the
//! core.

mod convert;
mod coupled;
mod germination;
mod likelihood;
mod model;
mod posterior;
mod world;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::coupled::Coupled;
    #[pymodule_export]
    use crate::germination::Germination;
    #[pymodule_export]
    use crate::likelihood::{Counts, Likelihood, kernel_path};
    #[pymodule_export]
    use crate::model::{Design, Landscape, Model, Structure, law_names};
    #[pymodule_export]
    use crate::posterior::Gradient;
    #[pymodule_export]
    use crate::world::World;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
