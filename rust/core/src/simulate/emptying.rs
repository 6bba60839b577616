//! How long a bank takes to empty, if no new seeds reach it.

use super::World;
use crate::MAX_CLASSES;
use crate::landscape::census;
use crate::law::Parents;
use crate::model::{Role, Values};

/// Where the transition varies, so many patches are followed, each through at most so many years.
const PATCHES: usize = 61;
const TIMES: usize = 120;
/// The count that stands in for a bank in a run that never has one.
const FAINT: f64 = 1e-9;

/// How often each bank class arose in a run: in each followed patch, or else in all together.
pub struct Census<'a> {
    world: &'a World,
    counts: Vec<[f64; MAX_CLASSES]>,
}

impl<'a> Census<'a> {
    pub fn new(world: &'a World) -> Self {
        let mut blank = [0.0; MAX_CLASSES];
        blank[1] = FAINT;
        let varies = world.varies[Role::Transition as usize];
        let followed = world.design.patches.min(if varies { PATCHES } else { 1 });
        Self {
            world,
            counts: vec![blank; followed],
        }
    }

    pub fn add(&mut self, bank: &[i8]) {
        if let [all] = &mut self.counts[..] {
            (all.iter_mut().zip(census(bank))).for_each(|(total, own)| *total += f64::from(own));
            return;
        }
        let followed = self.counts.len();
        for (at, counts) in self.counts.iter_mut().enumerate() {
            counts[bank[at * bank.len() / followed] as usize] += 1.0;
        }
    }

    /// One over the mean years to an empty bank. A patch keeps its own law, averaged over its years.
    pub fn emptying(&self, theta: &[f64]) -> f64 {
        let (design, stage) = (&self.world.design, self.world.model.stage(Role::Transition));
        let (size, mut values) = (stage.shape.banks, Values::new(stage, theta, design));
        let (mut table, mut tabled) = (vec![0.0; stage.size()], Vec::new());
        let (times, mut years, mut banks) = (design.times.min(TIMES), 0.0, 0.0);
        for (at, counts) in self.counts.iter().enumerate() {
            let (patch, mut mean) = (
                at * design.patches / self.counts.len(),
                vec![0.0; table.len()],
            );
            for time in 0..times {
                let own = values.at(design.row_of(patch, time));
                if own != tabled {
                    own.clone_into(&mut tabled);
                    stage.table(own, &Parents::default(), &mut table);
                    let (rain, rows) = table.split_at_mut(size);
                    (rows.chunks_exact_mut(size)).for_each(|row| take_out_rain(row, rain));
                }
                (mean.iter_mut().zip(&table)).for_each(|(sum, p)| *sum += p / times as f64);
            }
            years += total_years(&mut mean, counts[..size].to_vec());
            banks += counts[1..].iter().sum::<f64>();
        }
        banks / years
    }
}

/// Turns a distribution of next year's bank into what it would be with no seed rain.
///
/// As for the rate of survival, that class is taken to be the larger of two independent ones: the
/// class from the seed `rain` alone, and the class from all other sources. The distribution
/// function of the latter is then the ratio of the two that are given.
pub fn take_out_rain(row: &mut [f64], rain: &[f64]) {
    let (mut both, mut rained, mut left) = (0.0, 0.0, 0.0);
    for (entry, rain) in row.iter_mut().zip(rain) {
        (both, rained) = (both + *entry, rained + rain);
        *entry = ((both / rained).min(1.0) - left).max(0.0);
        left += *entry;
    }
}

/// The years to class 0, summed over so many banks `from` each class above it.
///
/// Classes are taken out from the top, and their time passed to those that lead there. That needs no
/// subtraction, so a bank that lasts for ages keeps its precision.
fn total_years(table: &mut [f64], mut from: Vec<f64>) -> f64 {
    let size = from.len();
    let (mut years, mut total) = (vec![1.0; size], 0.0);
    for class in (1..size).rev() {
        let (lower, row) = table.split_at_mut(class * size);
        let leaving = row[..class].iter().sum::<f64>().max(1e-100);
        let stay = years[class] / leaving;
        total += from[class] * stay;
        for other in 1..class {
            let entering = lower[other * size + class];
            years[other] += entering * stay;
            from[other] += from[class] * row[other] / leaving;
            for next in 0..class {
                lower[other * size + next] += entering * row[next] / leaving;
            }
        }
    }
    total
}
