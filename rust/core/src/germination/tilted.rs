//! One seed's distribution of histories, exponentially tilted so that a set of such seeds is
//! expected to show the observed counts. It guides the proposal of the importance sampler.
//!
//! A *history* is the day a seed germinates, if it does, and the *stage* of development that its
//! seedling shows at each visit until it dies. A visit's `window` is the days since the one before.
//!
//! Tilting by the stage shown at each visit does not change the distribution of the histories given
//! the counts, and lets a sampler that goes visit by visit allow for the counts still to come.

use super::Record;
use super::life::{Life, window};

/// Rounds of iterative proportional fitting. Too few would cost efficiency, but add no bias.
const SWEEPS: usize = 40;
/// A pseudo-count of seeds never seen, which keeps the tilts finite when every seed came up.
const PSEUDO_COUNT: f64 = 0.5;
const MAX_TILT: f64 = 1e30;

pub struct Tilted<'a> {
    pub life: &'a Life,
    pub visits: &'a [usize],
    /// By visit, then stage.
    tilts: Vec<f64>,
    /// By visit, then day of germination: the backward variable, which is the tilted probability of
    /// being alive then, summed over all that may follow.
    future: Vec<Vec<f64>>,
    /// By visit: the tilted odds that a seed not seen so far is seen now.
    pub arrival_odds: Vec<f64>,
}

impl<'a> Tilted<'a> {
    pub fn new(life: &'a Life, record: &'a Record) -> Self {
        let (visits, counts) = (&record.visits, record.counts.iter());
        let mut tilted = Self {
            life,
            visits,
            tilts: counts.map(|&count| f64::from(count.min(1))).collect(),
            future: visits.iter().map(|day| vec![0.0; day + 1]).collect(),
            arrival_odds: vec![0.0; visits.len()],
        };
        let unseen = life.unseen(visits).0;
        for _ in 0..SWEEPS {
            let total = tilted.backward_pass(unseen);
            tilted.match_counts(record, total);
        }
        tilted.backward_pass(unseen);
        tilted
    }

    /// The tilted probability that a seedling born on `day` shows a stage (from 0) at a visit.
    fn shows(&self, day: usize, visit: usize, stage: usize) -> f64 {
        let stages = self.life.stages;
        self.tilts[visit * stages + stage]
            * self.life.shown[(self.visits[visit] - day) * stages + stage]
    }

    fn shows_any(&self, day: usize, visit: usize) -> f64 {
        (0..self.life.stages)
            .map(|stage| self.shows(day, visit, stage))
            .sum()
    }

    /// [`Self::shows`] times the backward variable.
    pub fn onward(&self, day: usize, visit: usize, stage: usize) -> f64 {
        self.shows(day, visit, stage) * self.future[visit][day]
    }

    /// Fills `future` and `arrival_odds`, and returns the total of the tilted distribution.
    fn backward_pass(&mut self, unseen: f64) -> f64 {
        let mut later = unseen;
        for (visit, &today) in self.visits.iter().enumerate().rev() {
            let next = self.visits.get(visit + 1).copied();
            for day in 1..=today {
                let lives = next.map_or(0.0, |_| {
                    self.shows_any(day, visit + 1) * self.future[visit + 1][day]
                });
                self.future[visit][day] = self.life.fate(day, today, next).probability + lives;
            }
            let arrives =
                |day| self.life.born[day] * self.shows_any(day, visit) * self.future[visit][day];
            let now: f64 = window(self.visits, visit).map(arrives).sum();
            self.arrival_odds[visit] = now / later;
            later += now;
        }
        later
    }

    /// One sweep of iterative proportional fitting.
    fn match_counts(&mut self, record: &Record, mut total: f64) {
        let stages = self.life.stages;
        // By day of germination: the forward variable.
        let mut past = self.life.born.clone();
        for (visit, counts) in record.counts.chunks(stages).enumerate() {
            let days = 1..self.visits[visit] + 1;
            let joint = |day: usize, stage| past[day] * self.onward(day, visit, stage);
            let mass = |stage| days.clone().map(|day| joint(day, stage)).sum();
            let masses: Vec<f64> = (0..stages).map(mass).collect();
            let absent_mass = (total - masses.iter().sum::<f64>()).max(1e-12 * total);
            let absent_count = f64::from(record.sown - counts.iter().sum::<u32>()) + PSEUDO_COUNT;
            total = absent_mass;
            let tilts = &mut self.tilts[visit * stages..];
            for ((tilt, mass), &count) in tilts.iter_mut().zip(masses).zip(counts) {
                if mass > 0.0 && mass.is_finite() && absent_mass > 0.0 {
                    let wanted = *tilt * f64::from(count) / absent_count * absent_mass / mass;
                    let change = wanted.clamp(1.0 / MAX_TILT, MAX_TILT) / *tilt;
                    *tilt *= change;
                    total += mass * change;
                }
            }
            days.for_each(|day| past[day] *= self.shows_any(day, visit));
        }
    }
}
