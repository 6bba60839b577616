//! The two steps of EM: expected counts, and the complete-data log-likelihood given them.
//!
//! A *block* is a run of patches. A law's *parents* are what it is conditioned on, besides the
//! patch's own bank. A *context* is a law with given covariates and parents: one probability table.
//! Its *role* says which law it is, such as the emission, and its `width` counts its values.

use super::block::{ALL_LAWS, Block};
use super::tables::ParameterVector;
use super::{Likelihood, SMALL_WORK};
use crate::error::{IMPOSSIBLE, Result, require};
use crate::law::OutcomeCounts;
use crate::model::Role;
use crate::numbers::add;
use crate::workers::{Workers, add_in_order};

/// By block, the count of each outcome in each context.
pub struct Counts(pub(super) Vec<Vec<f64>>);

impl Likelihood {
    /// The log-likelihood and the expected counts: an E-step.
    pub fn expected_counts(&self, theta: &[f64], workers: &Workers) -> Result<(f64, Counts)> {
        self.model.check(theta)?;
        let vector = [ParameterVector::new(self, theta)];
        let workers = workers.when(self.work >= SMALL_WORK);
        let parts = workers.each(self.blocks.iter(), |block| {
            let mut part = (0.0, Vec::new());
            self.expect(block, &vector, |_, loglik, counted| {
                part = (loglik, counted.counts.to_vec())
            });
            part
        });
        let (logliks, counts): (Vec<f64>, _) = parts.into_iter().unzip();
        let loglik: f64 = logliks.iter().sum();
        require(loglik.is_finite(), IMPOSSIBLE)?;
        Ok((loglik, Counts(counts)))
    }

    /// `sum(counts * log(probabilities))` at `theta`, followed by its gradient.
    pub fn complete(&self, counts: &Counts, theta: &[f64], workers: &Workers) -> Result<Vec<f64>> {
        self.check_counts(counts, theta)?;
        let vector = ParameterVector::new(self, theta);
        let workers = workers.when(self.work - self.plants.len() >= SMALL_WORK);
        let parts = workers.each(self.blocks.iter().zip(&counts.0), |(block, counts)| {
            let (mut laws, mut part) = (vec![0.0; counts.len()], vec![0.0; 1 + theta.len()]);
            vector.probabilities(block, ALL_LAWS, &mut laws);
            let used = counts.iter().zip(&laws).filter(|(count, _)| **count > 0.0);
            // The floor keeps a line search finite where a probability underflows.
            part[0] = used.map(|(n, p)| n * p.max(f64::MIN_POSITIVE).ln()).sum();
            let counted = OutcomeCounts::new(&laws, counts);
            vector.add_gradient(block, ALL_LAWS, counted, &mut part[1..]);
            part
        });
        Ok(add_in_order(&parts))
    }

    /// For an unconstrained multinomial law, the counts by combination of parents, then outcome.
    pub fn tally(&self, counts: &Counts, theta: &[f64], role: Role) -> Result<Vec<f64>> {
        self.check_counts(counts, theta)?;
        let (vector, submodel) = (ParameterVector::new(self, theta), self.model.submodel(role));
        let outcomes = submodel.shape.outcomes;
        let mut tally =
            vec![0.0; (submodel.width - submodel.shape.extra_start()) / (outcomes - 1) * outcomes];
        for (block, counts) in self.blocks.iter().zip(&counts.0) {
            for (index, context) in block.contexts_of(Role::ALL.map(|other| other == role)) {
                let table = &counts[block.place(index as u32)..][..submodel.size()];
                let at = vector.parents(block, context);
                let first = usize::from(submodel.shape.forces_absence(&at));
                for (bank, row) in table.chunks_exact(outcomes).enumerate().skip(first) {
                    if let Some(free) = submodel.law.table_row(&submodel.shape, &at, bank) {
                        add(&mut tally[free * outcomes..], 1.0, row);
                    }
                }
            }
        }
        Ok(tally)
    }

    fn check_counts(&self, counts: &Counts, theta: &[f64]) -> Result<()> {
        let sizes = self.blocks.iter().map(Block::probabilities);
        let fits = sizes.eq(counts.0.iter().map(Vec::len));
        require(fits, "the counts belong to another likelihood")?;
        self.model.check(theta)
    }
}
