//! Germination trials that record no seedling stages or deaths, in continuous time.
//!
//! A dish is a multinomial over the intervals between its visits, with a last category for seeds
//! that did not germinate (Ritz et al. 2013). The dishes of a class pool their counts by interval.
//! A *class* is the dishes (*sets*) with equal covariates. The *clock* reads time or degree days.

use super::timing::{CurveValue, TimeLaw};
use crate::error::{Result, require};
use crate::numbers::{add, ln_multinomial, ln_sum, logistic_with_logs};

/// The logit of viability, the log of the curve's steepness, and its midpoint.
pub type CurveParameters = [f64; 3];

pub struct Dish {
    pub class: usize,
    pub sown: u32,
    /// For each visit in order, the clock's reading and the seeds that germinated since the last.
    pub visits: Vec<(f64, u32)>,
}

/// A log-likelihood with its first and second derivatives.
#[derive(Clone, Copy, Default)]
pub struct Loglik {
    pub value: f64,
    pub gradient: CurveParameters,
    pub hessian: [CurveParameters; 3],
}

/// The seeds that germinated between two readings of the clock. With no `end`, they were still
/// ungerminated at `start` (right-censored).
#[derive(Clone, Copy)]
pub(super) struct Interval {
    pub start: usize,
    pub end: Option<usize>,
    pub seeds: f64,
}

/// The pooled counts of one class. An [`Interval`] refers to `ln_readings` by position.
#[derive(Default)]
pub struct Class {
    pub(super) ln_readings: Vec<f64>,
    pub(super) intervals: Vec<Interval>,
}

struct DishCounts {
    class: usize,
    ln_coefficient: f64,
    /// Each interval's index in the class, with the dish's seeds in it.
    intervals: Vec<(usize, f64)>,
}

pub struct Dishes {
    pub law: &'static dyn TimeLaw,
    pub classes: Vec<Class>,
    by_dish: Vec<DishCounts>,
}

impl Dish {
    /// Its seeds by start and end, with an infinite end for those that never germinated.
    fn intervals(&self) -> Result<Vec<([f64; 2], f64)>> {
        let (mut found, mut start, mut left) = (Vec::new(), 0.0, f64::from(self.sown));
        for &(end, new) in &self.visits {
            let forwards = end >= start && end.is_finite();
            require(forwards, "the clock must not run backwards")?;
            found.push(([start, end], f64::from(new)));
            (start, left) = (end, left - f64::from(new));
        }
        require(left >= 0.0, "a set has fewer seeds than seedlings")?;
        found.push(([start, f64::INFINITY], left));
        found.retain(|&(_, seeds)| seeds > 0.0);
        Ok(found)
    }
}

impl Dishes {
    pub fn new(law: &'static dyn TimeLaw, classes: usize, dishes: &[Dish]) -> Result<Self> {
        let (mut pooled, mut by_dish) = (vec![Vec::new(); classes], Vec::new());
        for (at, dish) in dishes.iter().enumerate() {
            require(dish.class < classes, "a set is of no class")?;
            let intervals = dish.intervals()?;
            let ln_coefficient = ln_multinomial(intervals.iter().map(|interval| interval.1));
            by_dish.push(DishCounts {
                class: dish.class,
                ln_coefficient,
                intervals: Vec::new(),
            });
            pooled[dish.class].extend(intervals.into_iter().map(|(ends, seeds)| (ends, seeds, at)));
        }
        let pool = |mut intervals: Vec<([f64; 2], f64, usize)>| {
            let mut readings: Vec<f64> = intervals.iter().flat_map(|each| each.0).collect();
            readings.retain(|reading| reading.is_finite());
            readings.sort_unstable_by(f64::total_cmp);
            readings.dedup();
            let place = |reading: f64| readings.partition_point(|&other| other < reading);
            intervals.sort_by_key(|&([start, end], ..)| (place(start), place(end)));
            let mut pooled = Vec::new();
            for same in intervals.chunk_by(|a, b| a.0 == b.0) {
                let [start, end] = same[0].0;
                for &(_, seeds, dish) in same {
                    by_dish[dish].intervals.push((pooled.len(), seeds));
                }
                pooled.push(Interval {
                    start: place(start),
                    end: end.is_finite().then(|| place(end)),
                    seeds: same.iter().map(|each| each.1).sum(),
                });
            }
            Class {
                ln_readings: readings.into_iter().map(f64::ln).collect(),
                intervals: pooled,
            }
        };
        let classes = pooled.into_iter().map(pool).collect();
        Ok(Self {
            law,
            classes,
            by_dish,
        })
    }

    pub fn sets(&self) -> usize {
        self.by_dish.len()
    }

    /// Each dish's log-likelihood, and each class's without the multinomial coefficients.
    pub fn evaluate(&self, at: &[CurveParameters]) -> Result<(Vec<f64>, Vec<Loglik>)> {
        let fits = at.len() == self.classes.len();
        require(fits, "the parameters do not match the classes")?;
        let of_class = |(class, at): (&Class, &CurveParameters)| {
            let mut logs = Vec::with_capacity(class.intervals.len());
            (class.loglik(self.law, *at, |ln| logs.push(ln)), logs)
        };
        let (logliks, logs): (Vec<_>, Vec<_>) = self.classes.iter().zip(at).map(of_class).unzip();
        let of_dish = |dish: &DishCounts| {
            let part = |&(interval, seeds): &(usize, f64)| seeds * logs[dish.class][interval];
            dish.ln_coefficient + dish.intervals.iter().map(part).sum::<f64>()
        };
        Ok((self.by_dish.iter().map(of_dish).collect(), logliks))
    }
}

impl Class {
    /// The log-likelihood. The log probability of each interval is passed to `each`.
    pub(super) fn loglik(
        &self,
        law: &'static dyn TimeLaw,
        [viability, steepness, midpoint]: CurveParameters,
        mut each: impl FnMut(f64),
    ) -> Loglik {
        let (slope, viable) = (steepness.exp(), logistic_with_logs(viability));
        let curve = |&ln_reading: &f64| CurveValue::new(law, slope, midpoint, ln_reading);
        let points: Vec<CurveValue> = self.ln_readings.iter().map(curve).collect();
        let mut sum = Loglik::default();
        for interval in &self.intervals {
            let seed = match interval.end {
                Some(end) => germinated(viable, &points[interval.start], &points[end]),
                None => waiting(viable, &points[interval.start]),
            };
            each(seed.value);
            sum.value += interval.seeds * seed.value;
            add(&mut sum.gradient, interval.seeds, &seed.gradient);
            let hessian = seed.hessian.as_flattened();
            add(sum.hessian.as_flattened_mut(), interval.seeds, hessian);
        }
        sum
    }
}

/// The probabilities of being viable and of not, then their logs.
type Viable = ([f64; 2], [f64; 2]);

/// A seed that germinated between two readings.
fn germinated(viable: Viable, start: &CurveValue, end: &CurveValue) -> Loglik {
    let ([viable, inviable], [ln_viable, _]) = viable;
    let (ln_between, derivatives) = start.until(end);
    let ([a, b], [[aa, ab], [_, bb]]) = (derivatives.first, derivatives.second);
    Loglik {
        value: ln_viable + ln_between,
        gradient: [inviable, a, b],
        hessian: [[-viable * inviable, 0.0, 0.0], [0.0, aa, ab], [0.0, ab, bb]],
    }
}

/// A seed that is not viable, or is slower than the last visit.
fn waiting(([viable, inviable], [ln_viable, ln_inviable]): Viable, last: &CurveValue) -> Loglik {
    let value = ln_sum(&[ln_inviable, ln_viable + last.tails.ln_above]);
    let derivatives = last.derivatives(value - ln_viable);
    let ([a, b], [[aa, ab], [_, bb]]) = (derivatives.first, derivatives.second);
    let v = (ln_viable + ln_inviable + last.tails.ln_below - value).exp();
    // The derivatives of the probability of having germinated, over the probability of waiting.
    let first = [v, a, b];
    let second = [
        [v * (inviable - viable), a * inviable, b * inviable],
        [a * inviable, aa, ab],
        [b * inviable, ab, bb],
    ];
    Loglik {
        value,
        gradient: first.map(|slope| -slope),
        hessian: [0, 1, 2].map(|i| [0, 1, 2].map(|j| -second[i][j] - first[i] * first[j])),
    }
}
