//! The likelihood and the simulator of germination trials.

mod dishes;

use dormancy_core::error::{Result, require};
use dormancy_core::germination::{self, Effort, Life, Parameters, Record, Sums, Timing, timing};
use numpy::{
    PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyReadonlyArrayDyn, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use self::dishes::{Counts, Dishes};
use crate::convert::{Array, Floats, compute, copy, raise, shaped};

#[pyclass(frozen, module = "dormancy._core")]
pub struct Germination(germination::Germination);

/// Each set's class, seeds sown, days `[set, visit]` with -1 for none, and `[set, visit, stage]`.
type Sets<'py> = (
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray2<'py, i64>,
    PyReadonlyArray3<'py, u32>,
);

/// Processes as `[batch, class, 6]`, and curves as `[batch, stage, 3]`.
type Given<'py> = (PyReadonlyArray3<'py, f64>, PyReadonlyArray3<'py, f64>);

struct Batch {
    processes: Vec<f64>,
    curves: Vec<f64>,
    size: usize,
    classes: usize,
    stages: usize,
}

impl Batch {
    fn new((processes, curves): &Given) -> PyResult<Self> {
        let (shape, other) = (processes.shape(), curves.shape());
        let fits = shape[0] > 0 && shape[0] == other[0] && shape[2] == 6 && other[2] == 3;
        require(fits, "the parameters have the wrong shape").map_err(raise)?;
        Ok(Self {
            processes: copy(processes),
            curves: copy(curves),
            size: shape[0],
            classes: shape[1],
            stages: other[1],
        })
    }

    fn at(&self, row: usize) -> Parameters<'_> {
        Parameters {
            classes: &self.processes.as_chunks().0[row * self.classes..][..self.classes],
            curves: &self.curves.as_chunks().0[row * self.stages..][..self.stages],
        }
    }
}

fn records((classes, sown, days, counts): &Sets) -> Result<Vec<Record>> {
    let sets = classes.len();
    let fits =
        sown.len() == sets && days.shape()[0] == sets && days.shape() == &counts.shape()[..2];
    require(fits, "the sets have the wrong shape")?;
    let (classes, sown, days, counts) = (
        classes.as_array(),
        sown.as_array(),
        days.as_array(),
        counts.as_array(),
    );
    let record = |(set, seen): (usize, numpy::ndarray::ArrayView2<u32>)| {
        let mut record = Record {
            class: classes[set] as usize,
            visits: Vec::new(),
            sown: sown[set],
            counts: Vec::new(),
        };
        for (&day, counts) in days.row(set).iter().zip(seen.rows()) {
            if let Ok(day) = usize::try_from(day) {
                record.visits.push(day);
                record.counts.extend(counts);
            }
        }
        record
    };
    Ok(counts.outer_iter().enumerate().map(record).collect())
}

#[pymethods]
impl Germination {
    #[new]
    fn new(
        py: Python,
        timing: &str,
        clocks: Vec<PyReadonlyArray1<f64>>,
        sets: Sets,
        exact: bool,
        deaths: bool,
        threads: usize,
    ) -> PyResult<Self> {
        let (timing, clocks) = (
            Timing::named(timing).map_err(raise)?,
            clocks.iter().map(copy).collect(),
        );
        let (stages, sets) = (sets.3.shape()[2], records(&sets).map_err(raise)?);
        let sums = match (exact, deaths) {
            (false, _) => Sums::Sampled,
            (true, true) => Sums::Exact,
            (true, false) => Sums::WithoutDeaths,
        };
        compute(py, threads, |workers| {
            germination::Germination::new(timing, clocks, stages, &sets, sums, workers)
        })
        .map(Self)
    }

    /// The likelihood of sets without stages or deaths, under a law other than the daily one.
    #[staticmethod]
    fn dishes(law: &str, counts: Counts) -> PyResult<Dishes> {
        Dishes::new(law, &counts).map_err(raise)
    }

    /// The share of the viable seeds that have germinated at each `z`.
    #[staticmethod]
    fn shares<'py>(
        py: Python<'py>,
        law: &str,
        z: PyReadonlyArrayDyn<f64>,
    ) -> PyResult<Floats<'py>> {
        let law = timing::law(law).map_err(raise)?;
        let found = copy(&z).into_iter().map(|z| law.tails(z).ln_below.exp());
        shaped(py, found.collect(), z.shape())
    }

    /// The inverse of `shares`.
    #[staticmethod]
    fn quantiles<'py>(
        py: Python<'py>,
        law: &str,
        shares: PyReadonlyArrayDyn<f64>,
    ) -> PyResult<Floats<'py>> {
        let law = timing::law(law).map_err(raise)?;
        let found = copy(&shares).into_iter().map(|share| law.quantile(share));
        shaped(py, found.collect(), shares.shape())
    }

    /// Whether every set has an exact sum.
    #[getter]
    fn exact(&self) -> bool {
        self.0.inexact().is_empty()
    }

    /// A copy with samples drawn at these parameters; and for each distinct sampled record, the
    /// sets that have it, its samples and their effective size.
    fn drawn<'py>(
        &self,
        py: Python<'py>,
        at: Given,
        effort: (usize, usize, usize),
        seed: u64,
        threads: usize,
    ) -> PyResult<(Self, Floats<'py>)> {
        let (at, (batch, effective_size, most)) = (Batch::new(&at)?, effort);
        let effort = Effort {
            batch,
            effective_size,
            most,
        };
        let (records, sets): (Vec<usize>, Vec<f64>) = self.0.inexact().into_iter().unzip();
        let mut copy = self.0.clone();
        let found = compute(py, threads, |workers| {
            copy.draw(&records, at.at(0), effort, seed, workers)
        })?;
        let rows = (sets.into_iter().zip(found))
            .flat_map(|(sets, quality)| [sets, quality.samples as f64, quality.effective_size]);
        Ok((Self(copy), shaped(py, rows.collect(), &[records.len(), 3])?))
    }

    /// The log-likelihoods, each set's part in them, and the gradients by processes and by curves.
    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        at: Given,
        threads: usize,
    ) -> PyResult<(Floats<'py>, Floats<'py>, Floats<'py>, Floats<'py>)> {
        let at = Batch::new(&at)?;
        let batch: Vec<_> = (0..at.size).map(|row| at.at(row)).collect();
        let found = compute(py, threads, |workers| self.0.evaluate(&batch, workers))?;
        let joined = |part: fn(&germination::Evaluation) -> &[f64], shape: &[usize]| {
            shaped(py, found.iter().flat_map(part).copied().collect(), shape)
        };
        Ok((
            joined(|each| std::slice::from_ref(&each.loglik), &[at.size])?,
            joined(|each| &each.sets, &[at.size, found[0].sets.len()])?,
            joined(
                |each| each.by_class.as_flattened(),
                &[at.size, at.classes, 6],
            )?,
            joined(
                |each| each.by_curve.as_flattened(),
                &[at.size, at.stages, 3],
            )?,
        ))
    }

    /// Counts as `[visit made, stage]`, and days of germination and death as `[seed, 2]`, both
    /// with one set after another.
    fn simulate<'py>(
        &self,
        py: Python<'py>,
        at: Given,
        seed: u64,
        threads: usize,
    ) -> PyResult<(Array<'py, u32>, Array<'py, i32>)> {
        let at = Batch::new(&at)?;
        let found = compute(py, threads, |workers| {
            self.0.simulate(at.at(0), seed, workers)
        })?;
        let counts: Vec<u32> = found.iter().flat_map(|set| &set.counts).copied().collect();
        let events: Vec<i32> = found
            .iter()
            .flat_map(|set| set.events.as_flattened())
            .copied()
            .collect();
        let (stages, seeds) = (at.stages.max(1), events.len() / 2);
        let shape = [counts.len() / stages, stages];
        Ok((
            shaped(py, counts, &shape)?,
            shaped(py, events, &[seeds, 2])?,
        ))
    }

    /// For the first class in each row of a batch: the log probability of germinating on each day,
    /// the probability of being alive at each age, and the log probability of each stage at each
    /// age.
    #[staticmethod]
    fn laws<'py>(
        py: Python<'py>,
        timing: &str,
        at: Given,
        clock: PyReadonlyArray1<f64>,
    ) -> PyResult<(Floats<'py>, Floats<'py>, Floats<'py>)> {
        let (at, clock) = (Batch::new(&at)?, copy(&clock));
        let timing = Timing::named(timing).map_err(raise)?;
        let (mut born, mut alive, mut shown) = (Vec::new(), Vec::new(), Vec::new());
        compute(py, 1, |_| {
            require(
                at.classes > 0 && !clock.is_empty(),
                "there is no class, or no day",
            )?;
            for row in (0..at.size).map(|row| at.at(row)) {
                let life = Life::new(timing, &row.classes[0], row.curves, &clock);
                born.extend(life.ln_born);
                alive.extend(life.alive.iter().map(|fate| fate.probability));
                shown.extend(life.ln_shown);
            }
            Ok(())
        })?;
        let shape = [at.size, clock.len(), at.stages.max(1)];
        Ok((
            shaped(py, born, &shape[..2])?,
            shaped(py, alive, &shape[..2])?,
            shaped(py, shown, &shape)?,
        ))
    }
}
