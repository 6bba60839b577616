//! The plug-in approximation (Bacave, Cheptou and Peyrard 2024): fixing the neighbours' mean bank
//! at given values makes the chains independent. A *cell* is a patch-year, and its *factor* the
//! probability of its plants and next bank. A *case* is one value of its plants and last year's.

use std::ops::Range;

use super::chain::{PatchChain, YearCase};
use super::laws::{Banks, Laws};
use super::score::Score;
use super::{CHUNK, Coupled, Smoothed};
use crate::error::{Result, require};
use crate::workers::{Workers, add_in_order};

impl Coupled {
    pub(super) fn check_means(&self, means: &[f64]) -> Result<()> {
        let valid =
            means.len() == self.plants.len() && means.iter().all(|h| (0.0..=1.0).contains(h));
        require(valid, "each cell needs a mean bank between 0 and 1")
    }

    /// By cell, the neighbours' expected mean bank class, divided by the number of classes.
    pub fn mean_banks(&self, bank: &[f64]) -> Result<Vec<f64>> {
        let (k, times) = (self.model.structure.banks, self.design.times);
        let fits = bank.len() == self.bank_cell(self.design.patches, 0) * k;
        require(fits, "the law of the bank does not fit the survey")?;
        let own: Vec<f64> = (bank.chunks_exact(k))
            .map(|law| law.iter().enumerate().map(|(c, p)| c as f64 * p).sum())
            .collect();
        let mut means = vec![0.0; self.plants.len()];
        for (patch, means) in means.chunks_exact_mut(times).enumerate() {
            for link in &self.network.sources[patch] {
                let share = self.sum_to_mean(patch, link.bank_weight());
                for (mean, own) in means.iter_mut().zip(&own[self.bank_cell(link.patch, 0)..]) {
                    *mean += share * own;
                }
            }
        }
        Ok(means)
    }

    /// The likelihood at these `means`. Unsurveyed plants never count among the neighbours here.
    pub fn plug_in(&self, theta: &[f64], means: &[f64], workers: &Workers) -> Result<Smoothed> {
        self.check_means(means)?;
        let (laws, patches) = (Laws::untabulated(self, theta)?, self.design.patches);
        let parts = self.workers(workers).map(patches.div_ceil(CHUNK), |part| {
            self.smooth(&laws, means, part * CHUNK..patches.min((part + 1) * CHUNK))
        });
        let Ok(parts) = parts.into_iter().collect::<Result<Vec<_>>>() else {
            return Ok(self.impossible());
        };
        Ok(Smoothed {
            loglik: parts.iter().map(|part| part.loglik).sum(),
            gradient: add_in_order(parts.iter().map(|part| &part.gradient)),
            bank: parts.into_iter().flat_map(|part| part.bank).collect(),
            plants: Vec::new(),
        })
    }

    /// Forward-backward on each of these patches.
    fn smooth(&self, laws: &Laws, means: &[f64], patches: Range<usize>) -> Result<Smoothed> {
        let (mut reader, mut score) = (laws.reader(), Score::new(laws));
        let (mut chain, mut found) = (PatchChain::default(), Smoothed::default());
        let given = |patch, case: &YearCase| {
            let banks = Banks::Mean(means[self.cell(patch, case.time)]);
            self.given(patch, case.time, case.plants, banks)
        };
        unrolled!(self.model.structure.banks, |k| {
            for patch in patches {
                chain.lay_out(self, patch, self.design.times);
                chain.start = reader.start(patch);
                let factors = chain.entries.chunks_exact_mut(k * k);
                for (case, out) in chain.cases.iter().zip(factors) {
                    reader.factor(&given(patch, case), k, out);
                }
                chain.filter(k)?;
                chain.smooth(k);
                found.loglik += chain.log_total();
                chain.marginals(k, &mut found.bank);
                score.add_start(patch, &chain.start[..k]);
                for (case, counts) in chain.cases.iter().zip(chain.entries.chunks_exact(k * k)) {
                    score.add(&given(patch, case), k, counts);
                }
            }
        });
        found.gradient = score.finish();
        Ok(found)
    }
}
