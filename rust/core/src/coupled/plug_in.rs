//! The plug-in approximation (Bacave, Cheptou and Peyrard 2024): fixing the neighbours' mean bank
//! at given values makes the chains independent.

use super::chain::PatchChain;
use super::laws::{Banks, Given, Laws};
use super::score::Score;
use super::{CHUNK, Coupled};
use crate::error::{Result, require};
use crate::workers::{Workers, add_in_order};

pub struct PlugIn {
    /// Minus infinity, with zeros for the rest, if the survey is impossible.
    pub loglik: f64,
    pub gradient: Vec<f64>,
    /// The distribution of the bank, by patch, time and class.
    pub bank: Vec<f64>,
}

impl Coupled {
    pub(super) fn check_means(&self, means: &[f64]) -> Result<()> {
        require(
            means.len() == self.plants.len() && means.iter().all(|h| (0.0..=1.0).contains(h)),
            "each cell needs a mean bank between 0 and 1",
        )
    }

    /// By cell, the neighbours' expected mean bank class, divided by the number of classes.
    pub fn mean_banks(&self, bank: &[f64]) -> Result<Vec<f64>> {
        let (k, times) = (self.model.structure.banks, self.design.times);
        require(
            bank.len() == self.bank_cell(self.design.patches, 0) * k,
            "the law of the bank does not fit the survey",
        )?;
        let own: Vec<f64> = (bank.chunks_exact(k))
            .map(|law| law.iter().enumerate().map(|(c, p)| c as f64 * p).sum())
            .collect();
        let mut means = vec![0.0; self.plants.len()];
        for (patch, means) in means.chunks_exact_mut(times).enumerate() {
            for link in &self.network.sources[patch] {
                let share = self.mean_bank(patch, link.bank_weight());
                for (mean, own) in means.iter_mut().zip(&own[self.bank_cell(link.patch, 0)..]) {
                    *mean += share * own;
                }
            }
        }
        Ok(means)
    }

    /// The likelihood at these `means`. Unsurveyed plants never count among the neighbours here.
    pub fn plug_in(&self, theta: &[f64], means: &[f64], workers: &Workers) -> Result<PlugIn> {
        self.check_means(means)?;
        let (laws, patches) = (Laws::untabulated(self, theta)?, self.design.patches);
        let parts = self.workers(workers).map(patches.div_ceil(CHUNK), |part| {
            self.plug_in_patches(&laws, means, part * CHUNK..patches.min((part + 1) * CHUNK))
        });
        let Ok(parts) = parts.into_iter().collect::<Result<Vec<PlugIn>>>() else {
            return Ok(PlugIn {
                loglik: f64::NEG_INFINITY,
                gradient: vec![0.0; theta.len()],
                bank: vec![0.0; self.bank_cell(patches, 0) * self.model.structure.banks],
            });
        };
        Ok(PlugIn {
            loglik: parts.iter().map(|part| part.loglik).sum(),
            gradient: add_in_order(parts.iter().map(|part| &part.gradient)),
            bank: parts.into_iter().flat_map(|part| part.bank).collect(),
        })
    }

    fn plug_in_patches(
        &self,
        laws: &Laws,
        means: &[f64],
        patches: std::ops::Range<usize>,
    ) -> Result<PlugIn> {
        let (mut reader, mut score, mut chain) =
            (laws.reader(), Score::new(laws), PatchChain::default());
        let (mut loglik, mut bank) = (0.0, Vec::new());
        let given = |patch, time, plants| Given {
            patch,
            time,
            plants,
            neighbours: self.neighbours_of(&self.neighbours, patch, time),
            banks: Banks::Mean(means[self.cell(patch, time)]),
        };
        unrolled!(self.model.structure.banks, |k| {
            for patch in patches {
                chain.lay_out(self, patch, self.design.times);
                chain.start = reader.start(patch);
                for (case, out) in chain
                    .cases
                    .iter()
                    .zip(chain.entries.chunks_exact_mut(k * k))
                {
                    reader.factor(&given(patch, case.time, case.plants), k, out);
                }
                chain.filter(k)?;
                chain.smooth(k);
                loglik += chain.log_total();
                chain.marginals(k, &mut bank);
                score.add_start(patch, &chain.start[..k]);
                for (case, counts) in chain.cases.iter().zip(chain.entries.chunks_exact(k * k)) {
                    score.add(&given(patch, case.time, case.plants), k, counts);
                }
            }
        });
        Ok(PlugIn {
            loglik,
            gradient: score.finish(),
            bank,
        })
    }
}
