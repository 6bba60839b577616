//! One seed's law, tilted so that a set of such seeds is expected to show the observed counts.
//!
//! Tilting by the stage shown at each visit leaves the law of the histories given the counts
//! unchanged, and lets a sampler that goes visit by visit allow for the counts still to come.

use super::Record;
use super::life::{Life, window};

const SWEEPS: usize = 40;
/// A part of a seed that is never seen, which keeps the tilts finite when every seed came up.
const PHANTOM: f64 = 0.5;
const WIDEST: f64 = 1e30;

pub struct Guide<'a> {
    pub life: &'a Life,
    pub visits: &'a [usize],
    /// By visit, then stage.
    tilts: Vec<f64>,
    /// By visit, then day of germination: the tilted chance of being alive then, and all after.
    future: Vec<Vec<f64>>,
    /// By visit: the tilted odds that a seed not seen so far is seen now.
    pub arrival_odds: Vec<f64>,
}

impl<'a> Guide<'a> {
    pub fn new(life: &'a Life, record: &'a Record) -> Self {
        let visits = &record.visits;
        let mut guide = Self {
            life,
            visits,
            tilts: record
                .counts
                .iter()
                .map(|&count| f64::from(count.min(1)))
                .collect(),
            future: visits.iter().map(|day| vec![0.0; day + 1]).collect(),
            arrival_odds: vec![0.0; visits.len()],
        };
        let unseen = life.unseen(visits).0;
        for _ in 0..SWEEPS {
            let total = guide.look_ahead(unseen);
            guide.match_counts(record, total);
        }
        guide.look_ahead(unseen);
        guide
    }

    /// The tilted chance that a seedling born on `day` shows a stage, counted from 0, at a visit.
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

    /// The same, with all that may follow.
    pub fn onward(&self, day: usize, visit: usize, stage: usize) -> f64 {
        self.shows(day, visit, stage) * self.future[visit][day]
    }

    /// Fills `future` and `arrival_odds`, and returns the total of the tilted law.
    fn look_ahead(&mut self, unseen: f64) -> f64 {
        let mut later = unseen;
        for (visit, &today) in self.visits.iter().enumerate().rev() {
            let next = self.visits.get(visit + 1).copied();
            for day in 1..=today {
                let lives = next.map_or(0.0, |_| {
                    self.shows_any(day, visit + 1) * self.future[visit + 1][day]
                });
                self.future[visit][day] = self.life.fate(day, today, next)[0] + lives;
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
        let mut past = self.life.born.clone();
        for (visit, counts) in record.counts.chunks(stages).enumerate() {
            let days = 1..self.visits[visit] + 1;
            let mass = |stage| {
                days.clone()
                    .map(|day| past[day] * self.onward(day, visit, stage))
                    .sum()
            };
            let masses: Vec<f64> = (0..stages).map(mass).collect();
            let absent = (total - masses.iter().sum::<f64>()).max(1e-12 * total);
            let empty = f64::from(record.sown - counts.iter().sum::<u32>()) + PHANTOM;
            total = absent;
            for ((tilt, mass), &count) in self.tilts[visit * stages..]
                .iter_mut()
                .zip(masses)
                .zip(counts)
            {
                if mass > 0.0 && mass.is_finite() && absent > 0.0 {
                    let wanted = *tilt * f64::from(count) / empty * absent / mass;
                    let change = wanted.clamp(1.0 / WIDEST, WIDEST) / *tilt;
                    *tilt *= change;
                    total += mass * change;
                }
            }
            days.for_each(|day| past[day] *= self.shows_any(day, visit));
        }
    }
}
