//! The daily laws of one class of seeds (those with the same covariates): germination, death, and
//! the stage of development that a seedling shows, which depends on its size.

use super::{Parameters, Timing};
use crate::numbers::{add, ln_sum, logistic_with_logs};

/// Viability, steepness, midpoint, growth, mortality and hardening, each on its link scale.
pub type Processes = [f64; 6];

/// The log weight of a stage at size `z` is `offset + power * ln z - rate * z`: a gamma density.
pub type StageCurve = [f64; 3];

/// Derivatives by viability, steepness, midpoint, mortality, and the log of the daily decay of
/// mortality, which is growth plus hardening.
pub type SeedScore = [f64; 5];

/// A probability of survival or of death.
#[derive(Clone, Copy, Default)]
pub struct Fate {
    pub probability: f64,
    /// Its derivatives by mortality and by the log of the decay, as in a [`SeedScore`].
    derivatives: [f64; 2],
}

impl Fate {
    fn new(probability: f64, derivatives: [f64; 2]) -> Self {
        Self {
            probability,
            derivatives,
        }
    }

    #[inline]
    fn plus(mut self, weight: f64, other: Self) -> Self {
        self.probability += weight * other.probability;
        add(&mut self.derivatives, weight, &other.derivatives);
        self
    }
}

/// A seed's probabilities by day since sowing, and a seedling's by age in days.
pub struct Life {
    /// By day: the log probability that a sown seed germinates then, and the probability itself.
    pub ln_born: Vec<f64>,
    pub born: Vec<f64>,
    /// By day: the derivatives of `ln_born`.
    pub born_score: Vec<[f64; 3]>,
    /// By day: the probability that a viable seed still waits, and the derivatives of its log by
    /// steepness and midpoint.
    waiting: Vec<[f64; 3]>,
    /// The probabilities that a seed is viable, and that it is not.
    viable: (f64, f64),
    /// By age: the probability of being alive.
    pub alive: Vec<Fate>,
    /// By age: the probability of dying later, within the trial. Death grows rarer with age, so
    /// differences of this keep their precision where differences of `alive` would not.
    dies_later: Vec<Fate>,
    pub stages: usize,
    /// By age, then stage: the probability that a living seedling shows it, and its log.
    pub shown: Vec<f64>,
    pub ln_shown: Vec<f64>,
    growth: f64,
}

impl Life {
    /// `clock[t]` is the time or the degree days up to day `t`, and must hold day 0. Fewer than
    /// two stage curves mean that stages are not told apart.
    pub fn new(timing: Timing, at: Parameters, class: usize, clock: &[f64]) -> Self {
        let [viability, steepness, midpoint, growth, mortality, hardening] = at.classes[class];
        let days = clock.len();
        let ([viable, inviable], [ln_viable, _]) = logistic_with_logs(viability);
        let mut life = Self {
            ln_born: vec![f64::NEG_INFINITY; days],
            born: vec![0.0; days],
            born_score: vec![[0.0; 3]; days],
            waiting: vec![[1.0, 0.0, 0.0]; days],
            viable: (viable, inviable),
            alive: vec![Fate::new(1.0, [0.0; 2]); days],
            dies_later: vec![Fate::default(); days],
            stages: at.curves.len().max(1),
            ln_shown: Vec::new(),
            shown: Vec::new(),
            growth,
        };
        timing.days(steepness, midpoint, clock, |at, day| {
            life.ln_born[at] = ln_viable + day.ln_chance;
            life.born[at] = viable * day.chance;
            life.born_score[at] = [inviable, day.score[0], day.score[1]];
            life.waiting[at] = day.waiting;
        });
        life.fill_survival(mortality, (growth + hardening).min(600.0).exp());
        life.fill_stages(at.curves);
        life
    }

    /// Fills in survival. The logit of the daily risk of death is `mortality` at age 0, and the
    /// risk is then multiplied by `exp(-decay)` each day.
    fn fill_survival(&mut self, mortality: f64, decay: f64) {
        let ([base_risk, base_safety], _) = logistic_with_logs(mortality);
        let (kept, lost) = ((-decay).exp(), -(-decay).exp_m1());
        let (mut risk, mut safe) = (base_risk, base_safety);
        for age in 1..self.alive.len() {
            (risk, safe) = (risk * kept, safe + risk * lost);
            let partials = [risk * base_safety, -risk * decay * age as f64];
            let alive = self.alive[age - 1].probability;
            let [first, second] = self.alive[age - 1].derivatives;
            let (a, b) = (alive * partials[0], alive * partials[1]);
            self.alive[age] = Fate::new(alive * safe, [first * safe - a, second * safe - b]);
            self.dies_later[age - 1] =
                Fate::new(alive * risk, [first * risk + a, second * risk + b]);
        }
        for age in (1..self.dies_later.len()).rev() {
            self.dies_later[age - 1] = self.dies_later[age - 1].plus(1.0, self.dies_later[age]);
        }
    }

    /// Fills in the probability of each stage at each age, from the stage curves.
    fn fill_stages(&mut self, curves: &[StageCurve]) {
        self.ln_shown = vec![0.0; self.alive.len() * self.stages];
        if self.stages == 1 {
            self.shown = vec![1.0; self.alive.len()];
            return;
        }
        self.ln_shown[1..self.stages].fill(f64::NEG_INFINITY);
        for (age, row) in self.ln_shown.chunks_mut(self.stages).enumerate().skip(1) {
            let (size, ln_size) = size(self.growth, age);
            for (weight, [offset, power, rate]) in row.iter_mut().zip(curves) {
                *weight = offset + power * ln_size - rate * size;
            }
            let total = ln_sum(row);
            row.iter_mut().for_each(|weight| *weight -= total);
        }
        self.shown = self.ln_shown.iter().map(|ln| ln.exp()).collect();
    }

    /// For a seedling born on day `born`: the probability that it is alive on day `last` and dead
    /// on day `next`, or only the first if there is no next.
    #[inline]
    pub fn fate(&self, born: usize, last: usize, next: Option<usize>) -> Fate {
        let Some(next) = next else {
            return self.alive[last - born];
        };
        self.dies_later[last - born].plus(-1.0, self.dies_later[next - born])
    }

    /// Adds the derivatives of `weight * fate`, where `weight` is in proportion to `born[day]`.
    #[inline]
    pub fn add_partials(&self, sum: &mut SeedScore, day: usize, weight: f64, fate: &Fate) {
        let joint = weight * fate.probability;
        add(&mut sum[..3], joint, &self.born_score[day]);
        add(&mut sum[3..], weight, &fate.derivatives);
    }

    /// The probability that a seed shows nothing at any visit, and the derivatives of its log. It
    /// is not viable, or still waits, or it came and went between two visits.
    pub fn unseen(&self, visits: &[usize]) -> (f64, SeedScore) {
        let (viable, inviable) = self.viable;
        let [waiting, by_slope, by_midpoint] = self.waiting[visits.last().map_or(0, |&day| day)];
        let still_waiting = viable * waiting;
        let by_viability = viable * inviable * (waiting - 1.0);
        let mut partials = [by_viability, 0.0, 0.0, 0.0, 0.0];
        add(&mut partials[1..], still_waiting, &[by_slope, by_midpoint]);
        let mut total = inviable + still_waiting;
        for (visit, &next) in visits.iter().enumerate() {
            for day in window(visits, visit) {
                let fate = self.fate(day, day, Some(next));
                total += self.born[day] * fate.probability;
                self.add_partials(&mut partials, day, self.born[day], &fate);
            }
        }
        (total, partials.map(|slope| slope / total))
    }

    /// The derivatives by growth and by each curve, of the log probability of the stages that were
    /// `seen`, counted by age and stage.
    pub fn stage_partials(&self, curves: &[StageCurve], seen: &[f64]) -> (f64, Vec<StageCurve>) {
        let (mut by_growth, mut by_curve) = (0.0, vec![[0.0; 3]; curves.len()]);
        let rows = seen.chunks(self.stages).zip(self.shown.chunks(self.stages));
        for (age, (seen, shown)) in rows.enumerate().skip(1) {
            let (total, (size, ln_size)) = (seen.iter().sum::<f64>(), size(self.growth, age));
            for (stage, [_, power, rate]) in curves.iter().enumerate() {
                let excess = seen[stage] - total * shown[stage];
                add(&mut by_curve[stage], excess, &[1.0, ln_size, -size]);
                by_growth += excess * (power - rate * size);
            }
        }
        (by_growth, by_curve)
    }
}

/// The size at an age, and its log.
fn size(growth: f64, age: usize) -> (f64, f64) {
    (growth.exp() * age as f64, growth + (age as f64).ln())
}

/// The days on which a seedling first seen at this visit may have germinated.
pub fn window(visits: &[usize], visit: usize) -> std::ops::Range<usize> {
    visit.checked_sub(1).map_or(0, |before| visits[before]) + 1..visits[visit] + 1
}
