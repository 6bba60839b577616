//! How long a bank takes to empty, if no new seeds reach it.

use super::Simulator;
use crate::MAX_CLASSES;
use crate::landscape::class_counts;
use crate::law::Parents;
use crate::model::{Role, Values};

/// If the transition has covariates, at most so many patches and years are averaged over.
const MOST_PATCHES: usize = 61;
const MOST_TIMES: usize = 120;
/// Added to the count of class 1, so that the mean is defined even if no bank ever has seeds.
const PSEUDO_COUNT: f64 = 1e-9;

/// How often each bank class arose in a run: in each of some evenly spaced patches if the
/// transition has covariates, or else in all together.
pub struct BankFrequencies<'a> {
    simulator: &'a Simulator,
    counts: Vec<[f64; MAX_CLASSES]>,
}

impl<'a> BankFrequencies<'a> {
    pub fn new(simulator: &'a Simulator) -> Self {
        let mut initial = [0.0; MAX_CLASSES];
        initial[1] = PSEUDO_COUNT;
        let varies = simulator.varies[Role::Transition as usize];
        let sampled = simulator
            .design
            .patches
            .min(if varies { MOST_PATCHES } else { 1 });
        Self {
            simulator,
            counts: vec![initial; sampled],
        }
    }

    pub fn add(&mut self, bank: &[i8]) {
        if let [all] = &mut self.counts[..] {
            (all.iter_mut().zip(class_counts(bank)))
                .for_each(|(total, own)| *total += f64::from(own));
            return;
        }
        let sampled = self.counts.len();
        for (at, counts) in self.counts.iter_mut().enumerate() {
            counts[bank[at * bank.len() / sampled] as usize] += 1.0;
        }
    }

    /// One over the mean years to an empty bank, from the observed non-empty classes. Each patch
    /// has its own transition matrix, with no plants in it or near it, averaged over its years.
    pub fn emptying(&self, theta: &[f64]) -> f64 {
        let (design, submodel) = (
            &self.simulator.design,
            self.simulator.model.submodel(Role::Transition),
        );
        let (size, mut values) = (submodel.shape.banks, Values::new(submodel, theta, design));
        let (mut table, mut cached_values) = (vec![0.0; submodel.size()], Vec::new());
        let (times, mut years, mut banks) = (design.times.min(MOST_TIMES), 0.0, 0.0);
        for (at, counts) in self.counts.iter().enumerate() {
            let (patch, mut mean) = (
                at * design.patches / self.counts.len(),
                vec![0.0; table.len()],
            );
            for time in 0..times {
                let own = values.at(design.row_of(patch, time));
                if own != cached_values {
                    own.clone_into(&mut cached_values);
                    submodel.table(own, &Parents::default(), &mut table);
                    let (rain, rows) = table.split_at_mut(size);
                    (rows.chunks_exact_mut(size)).for_each(|row| remove_seed_rain(row, rain, 0));
                }
                (mean.iter_mut().zip(&table)).for_each(|(sum, p)| *sum += p / times as f64);
            }
            years += total_years(&mut mean, counts[..size].to_vec());
            banks += counts[1..].iter().sum::<f64>();
        }
        banks / years
    }
}

/// Removes the seed rain (seeds from outside the survey) from a distribution of next year's bank.
///
/// We take that class to be the larger of two independent ones: the class from the seed `rain`
/// alone, and the class from all other sources. The distribution function of the latter is then the
/// ratio of the two that are given. Classes below `least` keep their probabilities.
pub fn remove_seed_rain(row: &mut [f64], rain: &[f64], least: usize) {
    let (mut both, mut rained, mut left) = (0.0, 0.0, 0.0);
    for (class, (entry, rain)) in row.iter_mut().zip(rain).enumerate() {
        (both, rained) = (both + *entry, rained + rain);
        if class >= least {
            *entry = ((both / rained).min(1.0) - left).max(0.0);
        }
        left += *entry;
    }
}

/// The expected time to absorption in class 0, summed over `from[class]` banks of each class.
///
/// Classes are eliminated from the top by state reduction (Grassmann, Taksar and Heyman 1985). That
/// needs no subtraction, so it stays precise for a very long-lived bank.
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
