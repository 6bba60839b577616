//! The probability that a patch shows no plants for some years in a row.
//!
//! This is the forward recursion of each patch's chain over years whose record is zero. The
//! neighbours are those of a simulated future: [`Cells`] holds one year of it, for every patch.

use super::{Cells, DrawOptions, RowCache, Simulator};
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
    pub fn new(simulator: &'a Simulator, theta: &'a [f64], years: usize) -> Self {
        let (banks, classes) = (
            simulator.model.structure.banks,
            simulator.model.structure.plants,
        );
        let uses = simulator.design.patches * years * banks;
        Self {
            emission: RowCache::new(
                simulator,
                Role::Emission,
                theta,
                uses,
                DrawOptions::default(),
            ),
            transition: RowCache::new(
                simulator,
                Role::Transition,
                theta,
                uses,
                DrawOptions {
                    laws: true,
                    closed: false, // seeds may arrive from outside the survey
                },
            ),
            banks,
            states: banks * classes,
            alpha: Vec::new(),
        }
    }

    /// Starts from each patch's joint distribution of its last plant class and its bank class.
    pub fn begin(&mut self, joint: &[f64]) {
        joint.clone_into(&mut self.alpha);
    }

    /// Multiplies by the probability of no plants. All the mass is then at plant class 0.
    pub fn update_plants(&mut self, cells: Cells) {
        let (count, mut absent) = (cells.bank.len(), vec![0.0; cells.bank.len()]);
        for state in 0..self.states {
            let (plants, bank) = (state / self.banks, state % self.banks);
            if (self.alpha.chunks_exact(self.states)).all(|alpha| alpha[state] == 0.0) {
                continue;
            }
            let given = Cells {
                plants: &vec![plants as i8; count],
                bank: &vec![bank as i8; count],
                ..cells
            };
            self.emission.absent(&given, &mut absent);
            for (alpha, absent) in self.alpha.chunks_exact_mut(self.states).zip(&absent) {
                let mass = std::mem::take(&mut alpha[state]);
                alpha[bank] += mass * absent;
            }
        }
    }

    /// Takes the bank on to the next year.
    pub fn update_bank(&mut self, cells: Cells) {
        let (count, banks) = (cells.bank.len(), self.banks);
        let (mut laws, mut next) = (vec![0.0; count * banks], vec![0.0; self.alpha.len()]);
        for bank in 0..banks {
            let given = Cells {
                plants: &vec![0; count],
                bank: &vec![bank as i8; count],
                ..cells
            };
            self.transition.laws(&given, &mut laws);
            let by_patch = next
                .chunks_exact_mut(self.states)
                .zip(laws.chunks_exact(banks));
            for ((next, law), alpha) in by_patch.zip(self.alpha.chunks_exact(self.states)) {
                add(next, alpha[bank], law);
            }
        }
        self.alpha = next;
    }

    /// Adds each patch's probability of no plants so far to its sum.
    pub fn add_to(&self, sums: &mut [f64]) {
        for (sum, alpha) in sums.iter_mut().zip(self.alpha.chunks_exact(self.states)) {
            *sum += alpha.iter().sum::<f64>();
        }
    }
}
