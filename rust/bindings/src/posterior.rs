//! The posterior of a survey, and its sampler.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use dormancy_core::error::require;
use dormancy_core::posterior::{
    self, Coordinates, Draw, Grouping, Metric, Precision, Prior, Round, Target, Transform, Tuning,
    Workspace,
};
use pyo3::prelude::*;

use crate::convert::{Matrix, Shaped, Vector, compute, raise};
use crate::likelihood::Likelihood;

/// The rows of a batch that one task takes.
const ROWS: usize = 8;

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Gradient(Arc<posterior::Gradient>, Mutex<Workspace>);

/// One random term: the parameter index of its standard deviation, the index of its intercept's
/// prior, and each effect's parameter index and Fisher information.
type Effects = (usize, Option<usize>, Shaped<u32, 1>, Vector);

#[pymethods]
impl Gradient {
    /// `lanes` is the most patches in one SIMD vector. From 8 up, single precision is allowed.
    #[new]
    #[pyo3(signature = (likelihood, lanes = 16))]
    fn new(likelihood: &Likelihood, lanes: usize) -> Self {
        let widest = match lanes {
            ..8 => Precision::Double,
            8..16 => Precision::Eight,
            _ => Precision::Sixteen,
        };
        let gradient = posterior::Gradient::new(likelihood.inner.clone(), widest);
        Self(Arc::new(gradient), Mutex::default())
    }

    fn at(&self, py: Python, theta: Vector) -> PyResult<(f64, Vector)> {
        self.0.likelihood.model().check(&theta).map_err(raise)?;
        let mut gradient = vec![0.0; theta.len()];
        let loglik = py.detach(|| self.0.at(&theta, &mut locked(&self.1), &mut gradient));
        Ok((loglik, Shaped(gradient, theta.1)))
    }

    /// The arguments are the fields of [`Coordinates`]. A prior is its mean, its standard
    /// deviation, and for a positive number the scale of its softplus link.
    fn density(
        &self,
        offset: Vector,
        basis: Vec<(usize, usize, f64)>,
        priors: Vec<(f64, f64, Option<f64>)>,
        groupings: Vec<Effects>,
    ) -> PyResult<Density> {
        let grouping = |(sd, baseline, places, information): Effects| {
            Grouping::new(
                sd,
                baseline,
                places.0.into_iter().zip(information.0).collect(),
            )
        };
        let prior = |(mean, sd, scale): (f64, f64, Option<f64>)| Prior {
            mean,
            sd,
            link: scale.map_or(Transform::Identity, |scale| Transform::Softplus { scale }),
        };
        let coordinates = Coordinates {
            offset: offset.0,
            basis,
            priors: priors.into_iter().map(prior).collect(),
            groupings: groupings.into_iter().map(grouping).collect(),
        };
        posterior::Density::new(self.0.clone(), coordinates)
            .map(|density| Density(Mutex::new(density)))
            .map_err(raise)
    }
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Density(Mutex<posterior::Density>);

impl Density {
    fn extras(&self) -> posterior::Density {
        locked(&self.0).clone()
    }

    /// A row of so many numbers for each row of `positions`.
    fn by_row(
        &self,
        py: Python,
        positions: Matrix,
        width: usize,
        threads: usize,
        fill: impl Fn(&mut posterior::Density, &[f64], &mut [f64]) + Sync + Send,
    ) -> PyResult<Matrix> {
        let [count, size] = positions.1;
        let fits = size > 0 && size == self.dimension();
        require(fits, "a position has the wrong length").map_err(raise)?;
        let mut out = vec![0.0; count * width];
        compute(py, threads, |workers| {
            let parts = positions
                .chunks(ROWS * size)
                .zip(out.chunks_mut(ROWS * width));
            workers.each(parts, |(positions, out)| {
                let mut density = self.extras();
                for (position, out) in positions.chunks(size).zip(out.chunks_mut(width)) {
                    fill(&mut density, position, out);
                }
            });
            Ok(())
        })?;
        Ok(Shaped(out, [count, width]))
    }
}

#[pymethods]
impl Density {
    #[getter]
    fn dimension(&self) -> usize {
        locked(&self.0).dimension()
    }

    /// For each position, the log density followed by its gradient.
    fn at(&self, py: Python, positions: Matrix, threads: usize) -> PyResult<Matrix> {
        self.by_row(
            py,
            positions,
            1 + self.dimension(),
            threads,
            |density, at, out| out[0] = density.at(at, &mut out[1..]),
        )
    }

    fn thetas(&self, py: Python, positions: Matrix) -> PyResult<Matrix> {
        let width = locked(&self.0).parameters();
        self.by_row(py, positions, width, 1, |density, at, out| {
            out.copy_from_slice(density.theta(at))
        })
    }

    /// These positions, as those of the same posterior in other coordinates.
    fn moved(&self, py: Python, positions: Matrix, to: &Self) -> PyResult<Matrix> {
        let (to, own) = (Mutex::new(to.extras()), self.extras());
        let shape = |density: &posterior::Density| (density.dimension(), density.parameters());
        require(shape(&locked(&to)) == shape(&own), "the densities differ").map_err(raise)?;
        self.by_row(py, positions, own.dimension(), 1, |density, at, out| {
            locked(&to).convert(density, at, out)
        })
    }

    /// `tuning` holds the fields of [`Tuning`], in order.
    fn chains(
        &self,
        metric: (Matrix, Vector),
        starts: Matrix,
        tuning: (f64, Option<f64>, usize, usize),
        seed: u64,
    ) -> PyResult<Chains> {
        let (step, acceptance, depth, nuts_every) = tuning;
        let tuning = Tuning {
            step,
            acceptance,
            depth,
            nuts_every,
        };
        Metric::new(metric.0.0, metric.1.0)
            .and_then(|metric| {
                posterior::MarkovChains::new(&self.extras(), metric, &starts, tuning, seed)
            })
            .map(|chains| Chains(Mutex::new(chains)))
            .map_err(raise)
    }
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Chains(Mutex<posterior::MarkovChains>);

#[pymethods]
impl Chains {
    /// Three arrays, each with a row per chain: the first `leading` parameters of each draw; the
    /// position of one draw in `every`; and each draw's step size, number of gradients, and whether
    /// it diverged and whether it reached the greatest tree depth.
    fn advance(
        &self,
        py: Python,
        draws: usize,
        leading: usize,
        every: usize,
        threads: usize,
    ) -> PyResult<Vec<Matrix>> {
        let rounds = compute(py, threads, |workers| {
            Ok(locked(&self.0).advance(draws, leading, every, workers))
        })?;
        let figures = |draw: &Draw| {
            let (diverged, cut_off) = (draw.diverged.into(), draw.cut_off.into());
            [draw.step, draw.gradients as f64, diverged, cut_off]
        };
        let joined = |part: &dyn Fn(&Round) -> Vec<f64>| {
            let values: Vec<f64> = rounds.iter().flat_map(part).collect();
            let shape = [rounds.len(), values.len() / rounds.len()];
            Shaped(values, shape)
        };
        Ok(vec![
            joined(&|round| round.leading.clone()),
            joined(&|round| round.positions.clone()),
            joined(&|round| round.draws.iter().flat_map(figures).collect()),
        ])
    }
}
