//! Counts pooled by context, and the complete-data likelihood that an M-step climbs on them.

use super::block::Block;
use super::tables::Point;
use super::{Likelihood, SMALL_WORK};
use crate::error::{IMPOSSIBLE, Result, require};
use crate::law::Seen;
use crate::model::Role;
use crate::workers::{Workers, add_in_order};

/// By block, how often each outcome of each context is used.
pub struct Counts(pub(super) Vec<Vec<f64>>);

impl Likelihood {
    /// The log-likelihood and the expected counts: an E-step.
    pub fn expected_counts(&self, theta: &[f64], workers: &Workers) -> Result<(f64, Counts)> {
        self.model.check(theta)?;
        let point = [Point::new(self, theta)];
        let parts = workers
            .when(self.work >= SMALL_WORK)
            .map(self.blocks.len(), |block| {
                let mut part = (0.0, Vec::new());
                self.expect(&self.blocks[block], &point, |_, loglik, seen| {
                    part = (loglik, seen.counts.to_vec())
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
        let point = Point::new(self, theta);
        let parts = workers
            .when(self.work - self.plants.len() >= SMALL_WORK)
            .map(self.blocks.len(), |index| {
                let (block, counts) = (&self.blocks[index], &counts.0[index]);
                let (mut probabilities, mut part) = (Vec::new(), vec![0.0; 1 + theta.len()]);
                point.probabilities(block, &mut probabilities);
                // The floor keeps a line search finite where a probability underflows.
                let used = counts
                    .iter()
                    .zip(&probabilities)
                    .filter(|(count, _)| **count > 0.0);
                part[0] = used
                    .map(|(count, p)| count * p.max(f64::MIN_POSITIVE).ln())
                    .sum();
                point.add_gradient(
                    block,
                    Seen {
                        probabilities: &probabilities,
                        counts,
                    },
                    &mut part[1..],
                );
                part
            });
        Ok(add_in_order(&parts))
    }

    /// For a law of free probabilities, the counts by combination of parents, then outcome.
    pub fn tally(&self, counts: &Counts, theta: &[f64], role: Role) -> Result<Vec<f64>> {
        self.check_counts(counts, theta)?;
        let (point, stage) = (Point::new(self, theta), self.model.stage(role));
        let outcomes = stage.shape.outcomes;
        let mut tally =
            vec![0.0; (stage.width - stage.shape.own_start()) / (outcomes - 1) * outcomes];
        for (block, counts) in self.blocks.iter().zip(&counts.0) {
            let mut rest = &counts[..];
            for context in &block.contexts {
                let table;
                (table, rest) = rest.split_at(self.model.stage(context.role).size());
                if context.role != role {
                    continue;
                }
                let at = point.parents(block, context);
                for (bank, row) in table
                    .chunks_exact(outcomes)
                    .enumerate()
                    .skip(usize::from(stage.shape.shut(&at)))
                {
                    if let Some(free) = stage.law.free_row(&at, bank) {
                        tally[free * outcomes..]
                            .iter_mut()
                            .zip(row)
                            .for_each(|(total, count)| *total += count);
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
