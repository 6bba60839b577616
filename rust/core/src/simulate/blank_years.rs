//! The probability that a patch shows no plants for some years in a row.
//!
//! This is the forward recursion of each patch's chain over years whose record is zero. The
//! neighbours are those of a simulated future.

use super::{RowCache, Trajectory, World};
use crate::MAX_CLASSES;
use crate::law::Parents;
use crate::model::Role;
use crate::numbers::add;

pub struct BlankYears<'a> {
    emission: RowCache<'a>,
    transition: RowCache<'a>,
    banks: usize,
    /// The number of pairs of a plant class and a bank class.
    states: usize,
    /// P(no plants so far, last year's plant class, bank class), by patch and those two.
    alpha: Vec<f64>,
}

impl<'a> BlankYears<'a> {
    /// `years` is the expected total over all futures, which sizes the caches.
    pub fn new(world: &'a World, theta: &'a [f64], years: usize) -> Self {
        let (banks, classes) = (world.model.structure.banks, world.model.structure.plants);
        let uses = world.design.patches * years * banks;
        Self {
            emission: RowCache::new(world, Role::Emission, theta, uses, false),
            transition: RowCache::new(world, Role::Transition, theta, uses, true),
            banks,
            states: banks * classes,
            alpha: Vec::new(),
        }
    }

    pub fn begin(&mut self, joint: &[f64]) {
        joint.clone_into(&mut self.alpha);
    }

    /// Multiplies by the probability of no plants. All the mass is then at plant class 0.
    pub fn update_plants(&mut self, run: &Trajectory, time: usize) {
        for (patch, alpha) in self.alpha.chunks_exact_mut(self.states).enumerate() {
            let row = run.world.design.row_of(patch, time);
            for state in 0..self.states {
                let (plants, bank) = (state / self.banks, state % self.banks);
                let mass = std::mem::take(&mut alpha[state]);
                if mass > 0.0 {
                    let at = Parents {
                        plants,
                        ..run.parents(patch)
                    };
                    alpha[bank] += mass * self.emission.absent(row, &at, bank);
                }
            }
        }
    }

    /// Takes the bank on to the next year.
    pub fn update_bank(&mut self, run: &Trajectory, time: usize) {
        for (patch, alpha) in self.alpha.chunks_exact_mut(self.states).enumerate() {
            let (row, mut next) = (run.world.design.row_of(patch, time), [0.0; MAX_CLASSES]);
            let no_plants = Parents {
                plants: 0,
                ..run.parents(patch)
            };
            for (bank, mass) in alpha[..self.banks].iter().enumerate() {
                add(&mut next, *mass, self.transition.law(row, &no_plants, bank));
            }
            alpha[..self.banks].copy_from_slice(&next[..self.banks]);
        }
    }

    /// Adds each patch's probability of no plants so far to its sum.
    pub fn add_to(&self, sums: &mut [f64]) {
        for (sum, alpha) in sums.iter_mut().zip(self.alpha.chunks_exact(self.states)) {
            *sum += alpha.iter().sum::<f64>();
        }
    }
}
