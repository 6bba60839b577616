//! The extension module `dormancy._core`: it checks shapes, releases the GIL and calls the core.

mod convert;
mod coupled;
mod likelihood;
mod model;
mod seedling;
mod world;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_export]
    use crate::coupled::Coupled;
    #[pymodule_export]
    use crate::likelihood::{Counts, Likelihood, kernel_path};
    #[pymodule_export]
    use crate::model::{Design, Landscape, Model, Structure, law_names};
    #[pymodule_export]
    use crate::seedling::Seedlings;
    #[pymodule_export]
    use crate::world::World;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
