//! Tests without stages or deaths, in continuous time.
//!
//! A dish is a multinomial over the intervals between its visits, and the rest of its seeds never
//! germinated. The dishes of a class pool their counts by interval, so replicates cost nothing.

use super::numbers::{add, ln_multinomial, ln_sum, logistic};
use super::timing::{Curve, Law, Point};
use crate::error::{Result, require};

/// Viability, steepness and midpoint.
pub type Triple = [f64; 3];

pub struct Dish {
    pub class: usize,
    pub sown: u32,
    /// For each visit in order, the reading of the clock and the seeds that germinated since the
    /// visit before.
    pub visits: Vec<(f64, u32)>,
}

/// A log-likelihood with its first and second derivatives.
#[derive(Clone, Copy, Default)]
pub struct Height {
    pub value: f64,
    pub gradient: Triple,
    pub hessian: [Triple; 3],
}

/// Seeds that germinated between two readings, or with no end, that still waited at the first.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub start: usize,
    pub end: Option<usize>,
    pub seeds: f64,
}

/// The pooled counts of one class. Cells refer to `ln_readings` by position.
#[derive(Default)]
pub struct Class {
    pub(super) ln_readings: Vec<f64>,
    pub(super) cells: Vec<Cell>,
}

/// A dish's class, the log of its multinomial coefficient, and its seeds by cell.
type Share = (usize, f64, Vec<(usize, f64)>);

pub struct Dishes {
    pub law: &'static dyn Law,
    pub classes: Vec<Class>,
    shares: Vec<Share>,
}

impl Dish {
    /// Its seeds by start and end, with an infinite end for those that never germinated.
    fn intervals(&self) -> Result<Vec<([f64; 2], f64)>> {
        let (mut found, mut start, mut left) = (Vec::new(), 0.0, f64::from(self.sown));
        for &(end, new) in &self.visits {
            require(
                end >= start && end.is_finite(),
                "the clock must not run backwards",
            )?;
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
    pub fn new(law: &'static dyn Law, classes: usize, dishes: &[Dish]) -> Result<Self> {
        let (mut pooled, mut shares) = (vec![Vec::new(); classes], Vec::new());
        for (at, dish) in dishes.iter().enumerate() {
            require(dish.class < classes, "a set is of no class")?;
            let intervals = dish.intervals()?;
            let constant = ln_multinomial(intervals.iter().map(|interval| interval.1));
            shares.push((dish.class, constant, Vec::new()));
            pooled[dish.class].extend(intervals.into_iter().map(|(ends, seeds)| (ends, seeds, at)));
        }
        let pool = |mut intervals: Vec<([f64; 2], f64, usize)>| {
            let mut readings: Vec<f64> = intervals.iter().flat_map(|each| each.0).collect();
            readings.retain(|reading| reading.is_finite());
            readings.sort_unstable_by(f64::total_cmp);
            readings.dedup();
            let place = |reading: f64| readings.partition_point(|&other| other < reading);
            intervals.sort_by_key(|&([start, end], ..)| (place(start), place(end)));
            let mut cells = Vec::new();
            for same in intervals.chunk_by(|a, b| a.0 == b.0) {
                let [start, end] = same[0].0;
                for &(_, seeds, dish) in same {
                    shares[dish].2.push((cells.len(), seeds));
                }
                cells.push(Cell {
                    start: place(start),
                    end: end.is_finite().then(|| place(end)),
                    seeds: same.iter().map(|each| each.1).sum(),
                });
            }
            let ln_readings = readings.into_iter().map(f64::ln).collect();
            Class { ln_readings, cells }
        };
        let classes = pooled.into_iter().map(pool).collect();
        Ok(Self {
            law,
            classes,
            shares,
        })
    }

    pub fn sets(&self) -> usize {
        self.shares.len()
    }

    /// Each dish's log-likelihood, and each class's without the multinomial coefficients.
    pub fn evaluate(&self, at: &[Triple]) -> Result<(Vec<f64>, Vec<Height>)> {
        require(
            at.len() == self.classes.len(),
            "the parameters do not match the classes",
        )?;
        let of_class = |(class, at): (&Class, &Triple)| {
            let mut logs = Vec::with_capacity(class.cells.len());
            (class.height(self.law, *at, |ln| logs.push(ln)), logs)
        };
        let (heights, logs): (Vec<_>, Vec<_>) = self.classes.iter().zip(at).map(of_class).unzip();
        let of_dish = |(class, constant, cells): &Share| {
            let part = |&(cell, seeds): &(usize, f64)| seeds * logs[*class][cell];
            constant + cells.iter().map(part).sum::<f64>()
        };
        Ok((self.shares.iter().map(of_dish).collect(), heights))
    }
}

impl Class {
    /// The log chance of each cell is passed to `each`.
    pub(super) fn height(
        &self,
        law: &'static dyn Law,
        [viability, steepness, midpoint]: Triple,
        mut each: impl FnMut(f64),
    ) -> Height {
        let (curve, viable) = (Curve::new(law, steepness, midpoint), logistic(viability));
        let points: Vec<Point> = self.ln_readings.iter().map(|&ln| curve.at(ln)).collect();
        let mut sum = Height::default();
        for cell in &self.cells {
            let seed = match cell.end {
                Some(end) => germinated(viable, &points[cell.start], &points[end]),
                None => waiting(viable, &points[cell.start]),
            };
            each(seed.value);
            sum.value += cell.seeds * seed.value;
            add(&mut sum.gradient, cell.seeds, &seed.gradient);
            let hessian = seed.hessian.as_flattened();
            add(sum.hessian.as_flattened_mut(), cell.seeds, hessian);
        }
        sum
    }
}

/// The chances of being viable and of not, then their logs.
type Viable = ([f64; 2], [f64; 2]);

fn germinated(([viable, inviable], [ln_viable, _]): Viable, start: &Point, end: &Point) -> Height {
    let between = start.until(end);
    let ([a, b], [[aa, ab], [_, bb]]) = (between.slopes.first, between.slopes.second);
    Height {
        value: ln_viable + between.ln,
        gradient: [inviable, a, b],
        hessian: [[-viable * inviable, 0.0, 0.0], [0.0, aa, ab], [0.0, ab, bb]],
    }
}

/// A seed that is not viable, or is slower than the last visit.
fn waiting(([viable, inviable], [ln_viable, ln_inviable]): Viable, last: &Point) -> Height {
    let value = ln_sum(&[ln_inviable, ln_viable + last.tails.ln_above]);
    let slopes = last.slopes(value - ln_viable);
    let ([a, b], [[aa, ab], [_, bb]]) = (slopes.first, slopes.second);
    let v = (ln_viable + ln_inviable + last.tails.ln_below - value).exp();
    // The derivatives of the chance of having germinated, over the chance of waiting.
    let first = [v, a, b];
    let second = [
        [v * (inviable - viable), a * inviable, b * inviable],
        [a * inviable, aa, ab],
        [b * inviable, ab, bb],
    ];
    Height {
        value,
        gradient: first.map(|slope| -slope),
        hessian: [0, 1, 2].map(|i| [0, 1, 2].map(|j| -second[i][j] - first[i] * first[j])),
    }
}
