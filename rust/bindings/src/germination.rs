//! The likelihood and the simulator of germination trials.
//!
//! A *set* (or *dish*) is the seeds sown together, and a *class* the sets with the same covariates.
//! A *clock* reads time or degree days. Seedlings are counted by *stage* of development. A *batch*
//! is several parameter vectors. `z` is the standardised log time of germination ([`timing`]).

use dormancy_core::error::{Result, require};
use dormancy_core::germination::{
    self, Dish, Effort, Life, Parameters, Record, Summation, Timing, timing,
};
use numpy::{IntoPyArray, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use crate::convert::{Floats, Matrix, Shaped, Vector, compute, raise};

/// Dishes times parameter vectors, above which more threads repay their waking.
const MUCH_WORK: usize = 5_000;

/// Each set's class, seeds sown, days `[set, visit]` with -1 for none, and `[set, visit, stage]`.
type Sets = (
    Shaped<u32, 1>,
    Shaped<u32, 1>,
    Shaped<i64, 2>,
    Shaped<u32, 3>,
);
/// Each dish's class and seeds sown; then as `[dish, visit]` the clock, with NaN for no visit, and
/// the seeds that germinated since the visit before.
type DishCounts = (Shaped<u32, 1>, Shaped<u32, 1>, Matrix, Shaped<u32, 2>);
/// The linear predictors ([`germination::Processes`]) as `[batch, class, 6]`, and the parameters
/// of each stage's gamma curve over seedling size ([`germination::StageCurve`]) as `[batch, stage,
/// 3]`.
type Batch = (Shaped<f64, 3>, Shaped<f64, 3>);
/// The log-likelihoods, each set's part in them, and the gradients by processes and by curves.
type Evaluation = (Vector, Matrix, Shaped<f64, 3>, Shaped<f64, 3>);

fn parameters((processes, curves): &Batch) -> PyResult<Vec<Parameters<'_>>> {
    let ([size, classes, width], stages) = (processes.1, curves.1[1]);
    let fits = size > 0 && width == 6 && curves.1 == [size, stages, 3];
    require(fits, "the parameters have the wrong shape").map_err(raise)?;
    let at = |row: usize| Parameters {
        classes: &processes.as_chunks().0[row * classes..][..classes],
        curves: &curves.as_chunks().0[row * stages..][..stages],
    };
    Ok((0..size).map(at).collect())
}

fn records((classes, sown, days, counts): &Sets) -> Result<Vec<Record>> {
    let [sets, visits, stages] = counts.1;
    let fits = classes.len() == sets && sown.len() == sets && days.1 == [sets, visits];
    require(fits, "the sets have the wrong shape")?;
    let record = |set: usize| {
        let made = (set * visits..(set + 1) * visits).filter(|&at| days[at] >= 0);
        let mut seen = Vec::with_capacity(visits * stages);
        for at in made.clone() {
            seen.extend_from_slice(&counts[at * stages..][..stages]);
        }
        Record {
            class: classes[set] as usize,
            visits: made.map(|at| days[at] as usize).collect(),
            sown: sown[set],
            counts: seen,
        }
    };
    Ok((0..sets).map(record).collect())
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Germination(germination::Germination);

#[pymethods]
impl Germination {
    #[new]
    fn new(
        py: Python,
        timing: &str,
        clocks: Vec<Vector>,
        sets: Sets,
        exact: bool,
        deaths: bool,
        threads: usize,
    ) -> PyResult<Self> {
        let (clocks, stages) = (clocks.into_iter().map(|c| c.0).collect(), sets.3.1[2]);
        let sums = match (exact, deaths) {
            (false, _) => Summation::Sampled,
            (true, true) => Summation::Exact,
            (true, false) => Summation::WithoutDeaths,
        };
        compute(py, threads, |workers| {
            let (timing, sets) = (Timing::named(timing)?, records(&sets)?);
            germination::Germination::new(timing, clocks, stages, &sets, sums, workers).map(Self)
        })
    }

    /// The likelihood of sets without stages or deaths, under a law in continuous time.
    #[staticmethod]
    fn dishes(law: &str, counts: DishCounts) -> PyResult<Dishes> {
        Dishes::new(law, &counts).map_err(raise)
    }

    /// The share of the viable seeds that have germinated at each `z`.
    #[staticmethod]
    fn shares<'py>(law: &str, z: PyReadonlyArrayDyn<'py, f64>) -> PyResult<Floats<'py>> {
        let law = timing::law(law).map_err(raise)?;
        let shares = z.as_array().mapv(|z| law.tails(z).ln_below.exp());
        Ok(shares.into_pyarray(z.py()))
    }

    /// The inverse of `shares`.
    #[staticmethod]
    fn quantiles<'py>(law: &str, shares: PyReadonlyArrayDyn<'py, f64>) -> PyResult<Floats<'py>> {
        let law = timing::law(law).map_err(raise)?;
        let quantiles = shares.as_array().mapv(|share| law.quantile(share));
        Ok(quantiles.into_pyarray(shares.py()))
    }

    /// Whether every set's unseen days of germination and death are summed out exactly.
    #[getter]
    fn exact(&self) -> bool {
        self.0.inexact().is_empty()
    }

    /// A copy with importance samples drawn at these parameters; and for each distinct sampled
    /// record, the sets that have it, its samples and their effective size.
    fn drawn(
        &self,
        py: Python,
        at: Batch,
        effort: (usize, usize, usize),
        seed: u64,
        threads: usize,
    ) -> PyResult<(Self, Matrix)> {
        let (at, mut copy) = (parameters(&at)?[0], self.0.clone());
        let effort = Effort {
            per_round: effort.0,
            effective_size: effort.1,
            most: effort.2,
        };
        let rows = compute(py, threads, |workers| copy.draw(at, effort, seed, workers))?;
        Ok((Self(copy), Shaped(rows.concat(), [rows.len(), 3])))
    }

    fn evaluate(&self, py: Python, at: Batch, threads: usize) -> PyResult<Evaluation> {
        let batch = parameters(&at)?;
        let found = compute(py, threads, |workers| self.0.evaluate(&batch, workers))?;
        let sets = found.sets.len() / batch.len();
        Ok((
            Shaped(found.logliks, [batch.len()]),
            Shaped(found.sets, [batch.len(), sets]),
            Shaped(found.by_class.into_flattened(), at.0.1),
            Shaped(found.by_curve.into_flattened(), at.1.1),
        ))
    }

    /// Counts as `[visit made, stage]`, and days of germination and death as `[seed, 2]`, both
    /// with one set after another.
    fn simulate(
        &self,
        py: Python,
        at: Batch,
        seed: u64,
        threads: usize,
    ) -> PyResult<(Shaped<u32, 2>, Shaped<i32, 2>)> {
        let at = parameters(&at)?[0];
        let found = compute(py, threads, |workers| self.0.simulate(at, seed, workers))?;
        let (counts, events): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        let (counts, events) = (counts.concat(), events.concat());
        let stages = at.curves.len().max(1);
        let (visits, seeds) = (counts.len() / stages, events.len());
        let events = Shaped(events.into_flattened(), [seeds, 2]);
        Ok((Shaped(counts, [visits, stages]), events))
    }

    /// For the first class in each row of a batch: the log probability of germinating on each day,
    /// the probability of being alive at each age, and the log probability of each stage by age.
    #[staticmethod]
    fn laws(
        py: Python,
        timing: &str,
        at: Batch,
        clock: Vector,
    ) -> PyResult<(Matrix, Matrix, Shaped<f64, 3>)> {
        let (batch, timing) = (parameters(&at)?, Timing::named(timing).map_err(raise)?);
        let usable = !batch[0].classes.is_empty() && !clock.is_empty();
        require(usable, "there is no class, or no day").map_err(raise)?;
        let (mut born, mut alive, mut shown) = (Vec::new(), Vec::new(), Vec::new());
        py.detach(|| {
            for &at in &batch {
                let life = Life::new(timing, at, 0, &clock);
                born.extend(life.ln_born);
                alive.extend(life.alive.iter().map(|fate| fate.probability));
                shown.extend(life.ln_shown);
            }
        });
        let by_day = [batch.len(), clock.len()];
        let shown = Shaped(shown, [by_day[0], by_day[1], batch[0].curves.len().max(1)]);
        Ok((Shaped(born, by_day), Shaped(alive, by_day), shown))
    }
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Dishes(germination::Dishes);

impl Dishes {
    fn new(law: &str, (classes, sown, clock, new): &DishCounts) -> Result<Self> {
        let [sets, visits] = new.1;
        let fits = classes.len() == sets && sown.len() == sets && clock.1 == new.1;
        require(fits, "the sets have the wrong shape")?;
        let dish = |set: usize| {
            let made = (set * visits..(set + 1) * visits).filter(|&at| !clock[at].is_nan());
            Dish {
                class: classes[set] as usize,
                sown: sown[set],
                visits: made.map(|at| (clock[at], new[at])).collect(),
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
    fn evaluate(
        &self,
        py: Python,
        at: Shaped<f64, 3>,
        threads: usize,
    ) -> PyResult<(Matrix, Shaped<f64, 3>, Shaped<f64, 4>)> {
        let ([size, classes, width], sets) = (at.1, self.0.sets());
        require(width == 3, "the parameters have the wrong shape").map_err(raise)?;
        let found: Vec<_> = compute(py, threads, |workers| {
            let run = |row: usize| {
                self.0
                    .evaluate(&at.as_chunks().0[row * classes..][..classes])
            };
            let workers = workers.when(size * sets > MUCH_WORK);
            workers.map(size, run).into_iter().collect()
        })?;
        let logs = found.iter().flat_map(|each| &each.0).copied().collect();
        let logliks = || found.iter().flat_map(|each| &each.1);
        let gradients = logliks().flat_map(|loglik| loglik.gradient).collect();
        let hessians = logliks().flat_map(|loglik| loglik.hessian).flatten();
        let hessians = Shaped(hessians.collect(), [size, classes, 3, 3]);
        Ok((
            Shaped(logs, [size, sets]),
            Shaped(gradients, at.1),
            hessians,
        ))
    }

    /// For each class alone, the best viability, steepness and midpoint, then their
    /// log-likelihood without the multinomial coefficients.
    fn maxima(&self, py: Python) -> Matrix {
        let of_class = |class: &germination::Class| {
            let ([viability, steepness, midpoint], value) = class.maximum(self.0.law);
            [viability, steepness, midpoint, value]
        };
        let found = py.detach(|| self.0.classes.iter().flat_map(of_class).collect());
        Shaped(found, [self.0.classes.len(), 4])
    }
}
