//! The likelihood of tests without stages or deaths, in continuous time.

use dormancy_core::error::{Result, require};
use dormancy_core::germination::{self, CurveParameters, Dish, timing};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::Floats;
use crate::convert::{compute, copy, raise, shaped};

/// Sets times parameter vectors, above which more threads repay their waking.
const MUCH_WORK: usize = 5_000;

#[pyclass(frozen, module = "dormancy._core")]
pub struct Dishes(germination::Dishes);

/// Each set's class and seeds sown; then as `[set, visit]` the clock, with NaN for no visit, and
/// the seeds that germinated since the visit before.
pub type Counts<'py> = (
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray2<'py, f64>,
    PyReadonlyArray2<'py, u32>,
);

impl Dishes {
    pub fn new(law: &str, (classes, sown, clock, new): &Counts) -> Result<Self> {
        let sets = classes.len();
        let fits = sown.len() == sets && clock.shape()[0] == sets && clock.shape() == new.shape();
        require(fits, "the sets have the wrong shape")?;
        let (classes, sown) = (copy(classes), copy(sown));
        let (clock, new) = (clock.as_array(), new.as_array());
        let dish = |set: usize| {
            let visits = clock.row(set).into_iter().zip(new.row(set));
            Dish {
                class: classes[set] as usize,
                sown: sown[set],
                visits: visits
                    .filter_map(|(&reading, &new)| (!reading.is_nan()).then_some((reading, new)))
                    .collect(),
            }
        };
        let count = classes.iter().max().map_or(0, |&last| last as usize + 1);
        let dishes: Vec<_> = (0..sets).map(dish).collect();
        germination::Dishes::new(timing::law(law)?, count.min(sets), &dishes).map(Self)
    }
}

#[pymethods]
impl Dishes {
    /// At `[batch, class, 3]`: each set's log-likelihood, and each class's gradient and Hessian.
    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        at: PyReadonlyArray3<f64>,
        threads: usize,
    ) -> PyResult<(Floats<'py>, Floats<'py>, Floats<'py>)> {
        let (size, classes, sets) = (at.shape()[0], at.shape()[1], self.0.sets());
        require(at.shape()[2] == 3, "the parameters have the wrong shape").map_err(raise)?;
        let values = copy(&at);
        let curves: &[CurveParameters] = values.as_chunks().0;
        let found: Vec<_> = compute(py, threads, |workers| {
            let run = |row: usize| self.0.evaluate(&curves[row * classes..][..classes]);
            let workers = workers.when(size * sets > MUCH_WORK);
            workers.map(size, run).into_iter().collect()
        })?;
        let logs = found.iter().flat_map(|each| &each.0).copied().collect();
        let logliks = || found.iter().flat_map(|each| &each.1);
        let gradients = logliks().flat_map(|loglik| loglik.gradient).collect();
        let hessians = logliks().flat_map(|loglik| loglik.hessian).flatten();
        Ok((
            shaped(py, logs, &[size, sets])?,
            shaped(py, gradients, &[size, classes, 3])?,
            shaped(py, hessians.collect(), &[size, classes, 3, 3])?,
        ))
    }

    /// For each class alone, the best viability, steepness and midpoint, then their
    /// log-likelihood without the multinomial coefficients.
    fn maxima<'py>(&self, py: Python<'py>) -> PyResult<Floats<'py>> {
        let of_class = |class: &germination::Class| {
            let ([viability, steepness, midpoint], value) = class.maximum(self.0.law);
            [viability, steepness, midpoint, value]
        };
        let found = py.detach(|| self.0.classes.iter().flat_map(of_class).collect());
        shaped(py, found, &[self.0.classes.len(), 4])
    }
}
