//! The two steps of EM: expected counts, and the complete-data log-likelihood given them.

use super::block::Block;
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
        let parts = workers
            .when(self.work >= SMALL_WORK)
            .map(self.blocks.len(), |block| {
                let mut part = (0.0, Vec::new());
                self.expect(&self.blocks[block], &vector, |_, loglik, counted| {
                    part = (loglik, counted.counts.to_vec())
                });
                part
            });
        let loglik: f64 = parts.iter().map(|part| part.0).sum();
        require(loglik.is_finite(), IMPOSSIBLE)?;
        Ok((
            loglik,
            Counts(parts.into_iter().map(|part| part.1).collect()),
        ))
    }

    /// `sum(counts * log(probabilities))` at `theta`, followed by its gradient.
    pub fn complete(&self, counts: &Counts, theta: &[f64], workers: &Workers) -> Result<Vec<f64>> {
        self.check_counts(counts, theta)?;
        let vector = ParameterVector::new(self, theta);
        let parts = workers
            .when(self.work - self.plants.len() >= SMALL_WORK)
            .map(self.blocks.len(), |index| {
                let (block, counts) = (&self.blocks[index], &counts.0[index]);
                let (mut probabilities, mut part) = (Vec::new(), vec![0.0; 1 + theta.len()]);
                vector.probabilities(block, &mut probabilities);
                // The floor keeps a line search finite where a probability underflows.
                let used = counts
                    .iter()
                    .zip(&probabilities)
                    .filter(|(count, _)| **count > 0.0);
                part[0] = used
                    .map(|(count, p)| count * p.max(f64::MIN_POSITIVE).ln())
                    .sum();
                vector.add_gradient(
                    block,
                    OutcomeCounts::new(&probabilities, counts),
                    &mut part[1..],
                );
                part
            });
        Ok(add_in_order(&parts))
    }

    /// For a law of free probabilities, the counts by combination of parents, then outcome.
    pub fn tally(&self, counts: &Counts, theta: &[f64], role: Role) -> Result<Vec<f64>> {
        self.check_counts(counts, theta)?;
        let (vector, stage) = (ParameterVector::new(self, theta), self.model.stage(role));
        let outcomes = stage.shape.outcomes;
        let mut tally =
            vec![0.0; (stage.width - stage.shape.own_start()) / (outcomes - 1) * outcomes];
        for (block, counts) in self.blocks.iter().zip(&counts.0) {
            for (index, context) in block.contexts_of(|other| other == role) {
                let table = &counts[block.place(index as u32)..][..stage.size()];
                let at = vector.parents(block, context);
                for (bank, row) in table
                    .chunks_exact(outcomes)
                    .enumerate()
                    .skip(usize::from(stage.shape.forces_absence(&at)))
                {
                    if let Some(free) = stage.law.free_row(&at, bank) {
                        add(&mut tally[free * outcomes..], 1.0, row);
                    }
                }
            }
        }
        Ok(tally)
    }

    fn check_counts(&self, counts: &Counts, theta: &[f64]) -> Result<()> {
        let sizes = self.blocks.iter().map(Block::probabilities);
        require(
            sizes.eq(counts.0.iter().map(Vec::len)),
            "the counts belong to another likelihood",
        )?;
        self.model.check(theta)
    }
}
