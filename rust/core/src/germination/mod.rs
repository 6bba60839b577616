//! Germination trials, with stages and deaths between irregular visits (Csilléry et al.).
//!
//! A *set* is the seeds sown together, and a [`Record`] is its counts; a tracked seed is a set of
//! one. A *class* is the sets with the same covariates. A record's likelihood is a sum over the
//! unobserved histories of its seeds: exact where that is feasible, or else by importance sampling.
//! Seedlings are counted by *stage* of development, or as *totals* over the stages. A *process*,
//! such as viability, is a linear predictor. A seedling of a given size is in each stage with a
//! probability proportional to that stage's *curve*. `steepness` and `midpoint` set the time of
//! germination.
//! The daily risk of death falls with age at a rate `decay`; *hardening* is the log of that rate
//! per unit of size. Trials without stages or deaths are in continuous time, in [`Dishes`].

mod dishes;
mod history;
mod life;
mod newton;
mod proposal;
mod record;
mod sampler;
mod simulate;
mod tilted;
pub mod timing;
mod totals;

use std::ops::Range;
use std::sync::Arc;

pub use self::dishes::{Class, CurveParameters, Dish, Dishes};
use self::history::{History, Mixture, Partials, ln_chance};
pub use self::life::{Life, Processes, StageCurve};
pub use self::record::Record;
pub use self::sampler::Effort;
pub use self::simulate::Simulated;
pub use self::timing::Timing;
use self::totals::{CohortChain, Spans};
use crate::IndexMap;
use crate::error::{Result, require};
use crate::numbers::add;
use crate::random::Stream;
use crate::workers::Workers;

/// Limits on the exact sum over totals: the steps for one set, and for all sets together.
const MOST_STEPS_PER_SET: usize = 1_000_000;
const MOST_STEPS_IN_ALL: usize = 100_000_000;
/// The most assignments of histories to seeds that are enumerated, for counts by stage.
const MOST_ASSIGNMENTS: usize = 2_000;
const SETS_PER_TASK: usize = 16;
const SEEDS_PER_TASK: usize = 512;

/// How the histories of a set's seeds are summed over.
#[derive(Clone, Copy, PartialEq)]
pub enum Summation {
    /// Exactly, where that is feasible.
    Exact,
    /// By importance sampling, even where an exact sum is feasible.
    Sampled,
    /// As if no seedling could die, which leaves totals with a single term.
    WithoutDeaths,
}

/// How one record's likelihood is computed: for one seed, by a forward pass over the numbers alive
/// in each cohort (the seedlings first seen at one visit), or term by term.
#[derive(Clone)]
enum Sum {
    Seed(History),
    Totals(Arc<CohortChain>),
    Enumerated(Arc<Mixture>),
    /// Empty until it is drawn.
    Sampled(Arc<Mixture>),
}

#[derive(Clone)]
pub struct Germination {
    timing: Timing,
    /// For each class, the time or the degree days up to each day from 0.
    clocks: Arc<Vec<Vec<f64>>>,
    stages: usize,
    /// The distinct records, sorted, each with the number of sets that have it.
    records: Arc<Vec<(Record, f64)>>,
    /// For each set, its place in `records`.
    places: Arc<Vec<usize>>,
    sums: Vec<Sum>,
    /// The records that each parallel task takes. They are consecutive, and of one class.
    tasks: Vec<Range<usize>>,
}

/// The processes of each class, and the curves of the stages, which all classes share.
#[derive(Clone, Copy)]
pub struct Parameters<'a> {
    pub classes: &'a [Processes],
    pub curves: &'a [StageCurve],
}

/// Log-likelihoods, each set's part in them, and their gradients; all by parameter vector first.
#[derive(Default)]
pub struct Evaluation {
    pub logliks: Vec<f64>,
    pub sets: Vec<f64>,
    pub by_class: Vec<Processes>,
    pub by_curve: Vec<StageCurve>,
}

impl Germination {
    pub fn new(
        timing: Timing,
        clocks: Vec<Vec<f64>>,
        stages: usize,
        sets: &[Record],
        kind: Summation,
        workers: &Workers,
    ) -> Result<Self> {
        sets.iter().try_for_each(|set| set.check(&clocks, stages))?;
        let (records, places) = record::distinct(sets);
        let mut tasks: Vec<Range<usize>> = Vec::new();
        for (at, (record, _)) in records.iter().enumerate() {
            let limit = match record.sown {
                1 => SEEDS_PER_TASK,
                _ => SETS_PER_TASK,
            };
            match tasks.last_mut() {
                Some(task) if records[task.start].0.class == record.class && task.len() < limit => {
                    task.end += 1
                }
                _ => tasks.push(at..at + 1),
            }
        }
        Ok(Self {
            sums: sums(&records, stages, kind, workers),
            timing,
            clocks: Arc::new(clocks),
            stages,
            records: Arc::new(records),
            places: Arc::new(places),
            tasks,
        })
    }

    /// The places of the distinct records that need a sample.
    pub fn inexact(&self) -> Vec<usize> {
        let sampled = |&place: &usize| matches!(self.sums[place], Sum::Sampled(_));
        (0..self.sums.len()).filter(sampled).collect()
    }

    fn check(&self, at: Parameters) -> Result<()> {
        let fits = at.classes.len() == self.clocks.len() && at.curves.len().max(1) == self.stages;
        require(fits, "the parameters do not match the classes and stages")
    }

    fn life(&self, at: Parameters, class: usize) -> Life {
        Life::new(self.timing, at, class, &self.clocks[class])
    }

    /// Draws new samples for the `inexact` records, which later evaluations use. For each record it
    /// returns the number of sets that have it, the size of its sample, and the effective size.
    pub fn draw(
        &mut self,
        at: Parameters,
        effort: Effort,
        seed: u64,
        workers: &Workers,
    ) -> Result<Vec<[f64; 3]>> {
        self.check(at)?;
        let (places, least) = (self.inexact(), effort.per_round.min(effort.effective_size));
        require(least > 0, "a sample cannot be empty")?;
        let drawn = workers.each(places.iter(), |&place| {
            let (record, mut stream) = (&self.records[place].0, Stream::new(seed, place as u64));
            sampler::sample(&self.life(at, record.class), record, effort, &mut stream)
        });
        let mut sizes = Vec::new();
        for (place, (mixture, [size, effective_size])) in places.into_iter().zip(drawn) {
            self.sums[place] = Sum::Sampled(Arc::new(mixture));
            sizes.push([self.records[place].1, size, effective_size]);
        }
        Ok(sizes)
    }

    pub fn evaluate(&self, batch: &[Parameters], workers: &Workers) -> Result<Evaluation> {
        batch.iter().try_for_each(|&at| self.check(at))?;
        let (tasks, mut found) = (self.tasks.len(), Evaluation::default());
        let run = |task: usize| self.part(batch[task / tasks], self.tasks[task % tasks].clone());
        let mut parts = workers.map(batch.len() * tasks, run).into_iter();
        for at in batch {
            let mut by_class = vec![[0.0; 6]; at.classes.len()];
            let (mut logs, mut by_curve) = (Vec::new(), vec![[0.0; 3]; at.curves.len()]);
            for (task, (values, class, curves)) in self.tasks.iter().zip(&mut parts) {
                logs.extend(values);
                add(&mut by_class[self.records[task.start].0.class], 1.0, &class);
                add(by_curve.as_flattened_mut(), 1.0, curves.as_flattened());
            }
            let records = logs.iter().zip(&*self.records);
            found.logliks.push(records.map(|(ln, (_, n))| ln * n).sum());
            found.sets.extend(self.places.iter().map(|&at| logs[at]));
            found.by_class.extend(by_class);
            found.by_curve.extend(by_curve);
        }
        Ok(found)
    }

    /// For one task: each record's log-likelihood, and the gradients by process and by stage curve.
    /// `seen` gathers the expected number of sightings of seedlings, by age and stage.
    fn part(&self, at: Parameters, task: Range<usize>) -> (Vec<f64>, Processes, Vec<StageCurve>) {
        let life = self.life(at, self.records[task.start].0.class);
        let (score, seen) = ([0.0; 5], vec![0.0; life.shown.len()]);
        let mut partials = Partials { score, seen };
        // The probability of each first and last sighting, reused while the visits are the same.
        let mut shared: Option<(&[usize], Spans)> = None;
        let each = |place: usize| {
            let (Record { visits, .. }, sets) = &self.records[place];
            match &self.sums[place] {
                Sum::Seed(history) => {
                    ln_chance(&life, visits, history, Some((*sets, &mut partials)))
                }
                Sum::Enumerated(terms) | Sum::Sampled(terms) => {
                    terms.loglik(&life, visits, *sets, &mut partials)
                }
                Sum::Totals(chain) => {
                    shared.take_if(|(known, _)| known != visits);
                    let (_, spans) =
                        shared.get_or_insert_with(|| (visits, Spans::new(&life, visits)));
                    chain.loglik(spans, *sets, &mut partials.score)
                }
            }
        };
        let logs = task.map(each).collect();
        let [viability, steepness, midpoint, mortality, decay] = partials.score;
        let (growth, curves) = life.stage_partials(at.curves, &partials.seen);
        let growth = growth + decay; // the log of the decay is growth plus hardening
        let by_process = [viability, steepness, midpoint, growth, mortality, decay];
        (logs, by_process, curves)
    }

    /// New sets with the same classes, sizes and visits.
    pub fn simulate(&self, at: Parameters, seed: u64, workers: &Workers) -> Result<Vec<Simulated>> {
        self.check(at)?;
        let record = |set: usize| &self.records[self.places[set]].0;
        let mut members = vec![Vec::new(); at.classes.len()];
        (0..self.places.len()).for_each(|set| members[record(set).class].push(set));
        let chunks = members.iter().flat_map(|sets| sets.chunks(SEEDS_PER_TASK));
        let run = |sets: &[usize]| {
            let life = self.life(at, record(sets[0]).class);
            let each = |&set: &usize| {
                let mut stream = Stream::new(seed, set as u64);
                (set, simulate::simulate(&life, record(set), &mut stream))
            };
            sets.iter().map(each).collect::<Vec<_>>()
        };
        let mut found: Vec<_> = workers.each(chunks, run).into_iter().flatten().collect();
        found.sort_unstable_by_key(|&(set, _)| set);
        Ok(found.into_iter().map(|(_, simulated)| simulated).collect())
    }
}

fn sums(records: &[(Record, f64)], stages: usize, kind: Summation, workers: &Workers) -> Vec<Sum> {
    // A sum depends on the counts, and on neither the class nor the days of the visits.
    let patterns: IndexMap<_, _> = (records.iter())
        .map(|(record, _)| ((record.sown, &record.counts), record))
        .collect();
    let steps = MOST_STEPS_PER_SET.min(MOST_STEPS_IN_ALL / patterns.len().max(1));
    let found = workers.each(patterns.values(), |record| {
        let listed = |terms: Option<Mixture>| Some(Sum::Enumerated(terms?.into()));
        let sum = if record.sown == 1 {
            Some(Sum::Seed(record.history(stages)))
        } else if kind == Summation::WithoutDeaths && stages == 1 && record.counts.is_sorted() {
            listed(record.without_deaths())
        } else if kind == Summation::Sampled || record.counts.iter().all(|&count| count == 0) {
            listed(sampler::enumerate(record, stages, 1))
        } else if stages == 1 {
            let chain = CohortChain::new(record.sown, &record.counts, steps);
            chain.map(|chain| Sum::Totals(chain.into()))
        } else {
            listed(sampler::enumerate(record, stages, MOST_ASSIGNMENTS))
        };
        sum.unwrap_or_else(|| Sum::Sampled(Arc::default()))
    });
    let by_pattern: IndexMap<_, _> = patterns.into_keys().zip(found).collect();
    let sum = |(record, _): &(Record, f64)| by_pattern[&(record.sown, &record.counts)].clone();
    records.iter().map(sum).collect()
}
