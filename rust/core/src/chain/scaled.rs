//! Forward-backward on one chain, normalised at every step, with tables of any size.

use super::Tables;
use crate::numbers::add;
use crate::random::Stream;

/// The filtered distribution of each state: that given the observations so far.
#[derive(Default)]
pub struct Filter {
    alphas: Vec<f64>,
    starts: Vec<usize>,
    /// The probability of each step's observation, given the earlier ones.
    pub predictive: Vec<f64>,
}

impl Filter {
    /// Runs the forward pass. Returns false if the chain has probability zero.
    pub fn run(&mut self, tables: Tables, chain: &[u32]) -> bool {
        self.alphas.clear();
        self.alphas.resize(tables.get(chain[0]).1.rows, 0.0);
        self.alphas[0] = 1.0;
        self.starts.clear();
        self.starts.extend([0, self.alphas.len()]);
        self.predictive.clear();
        for &step in chain {
            let (table, extent) = tables.get(step);
            let end = self.alphas.len();
            self.alphas.resize(end + extent.columns, 0.0);
            let (before, next) = self.alphas.split_at_mut(end);
            let total = unrolled!(extent.columns, |n| {
                let alphas = &before[end - extent.rows..];
                for (alpha, row) in alphas.iter().zip(table.chunks_exact(n)) {
                    add(&mut next[..n], *alpha, row);
                }
                let total: f64 = next[..n].iter().sum();
                let inverse = 1.0 / total;
                next[..n].iter_mut().for_each(|alpha| *alpha *= inverse);
                total
            });
            if total < f64::MIN_POSITIVE || total.is_nan() {
                return false;
            }
            self.predictive.push(total);
            self.starts.push(self.alphas.len());
        }
        true
    }

    pub fn loglik(&self) -> f64 {
        self.predictive.iter().map(|p| p.ln()).sum()
    }

    /// The distribution of the state before step `at`; the chain's length gives the last state.
    #[inline]
    pub fn alpha(&self, at: usize) -> &[f64] {
        &self.alphas[self.starts[at]..self.starts[at + 1]]
    }

    /// After [`Filter::run`], replaces each filtered distribution by the smoothed one, and adds the
    /// expected count of each transition to `counts`, unless that is empty. The backward step uses
    /// the filtered probabilities in place of a `beta`, so it cannot overflow.
    pub fn smooth(&mut self, tables: Tables, chain: &[u32], counts: &mut [f64]) {
        let mut ratios = Vec::new();
        for (at, &step) in chain.iter().enumerate().rev() {
            let (table, extent) = tables.get(step);
            let (before, after) = self.alphas.split_at_mut(self.starts[at + 1]);
            let alpha = &mut before[self.starts[at]..];
            unrolled!(extent.columns, |n| {
                ratios.clear();
                ratios.resize(n, 0.0);
                let ratios = &mut ratios[..n];
                for (a, row) in alpha.iter().zip(table.chunks_exact(n)) {
                    add(ratios, *a, row);
                }
                for (ratio, posterior) in ratios.iter_mut().zip(&after[..n]) {
                    *ratio = posterior / ratio.max(f64::MIN_POSITIVE);
                }
                for (from, (a, row)) in alpha.iter_mut().zip(table.chunks_exact(n)).enumerate() {
                    let joint = row.iter().zip(&*ratios).map(|(p, ratio)| *a * p * ratio);
                    if let Some(counts) = counts.get_mut(extent.offset + from * n..) {
                        for (count, expected) in counts.iter_mut().zip(joint.clone()) {
                            *count += expected;
                        }
                    }
                    *a = joint.sum();
                }
            });
        }
    }

    /// After [`Filter::run`], draws the state after each step by backward sampling.
    pub fn draw(&self, tables: Tables, chain: &[u32], stream: &mut Stream, states: &mut [u8]) {
        let mut state = stream.pick(self.alpha(chain.len()));
        let mut weights = Vec::new();
        for (at, &step) in chain.iter().enumerate().rev() {
            states[at] = state as u8;
            let (table, extent) = tables.get(step);
            let (alpha, rows) = (self.alpha(at), table.chunks_exact(extent.columns));
            weights.clear();
            weights.extend(alpha.iter().zip(rows).map(|(a, row)| a * row[state]));
            state = stream.pick(&weights);
        }
    }
}
