//! Forward-backward on one chain, rescaled at every step, with tables of any size.

use super::Tables;
use crate::random::Stream;

/// The law of each state given the steps before it.
#[derive(Default)]
pub struct Filter {
    alphas: Vec<f64>,
    starts: Vec<usize>,
    /// Each step's probability given the earlier ones.
    pub evidence: Vec<f64>,
}

impl Filter {
    /// Runs the forward pass. Returns false if the chain has probability zero.
    pub fn run(&mut self, tables: Tables, chain: &[u32]) -> bool {
        self.alphas.clear();
        self.alphas.resize(tables.get(chain[0]).1.rows, 0.0);
        self.alphas[0] = 1.0;
        self.starts.clear();
        self.starts.extend([0, self.alphas.len()]);
        self.evidence.clear();
        for &step in chain {
            let (table, extent) = tables.get(step);
            let end = self.alphas.len();
            self.alphas.resize(end + extent.columns, 0.0);
            let (before, next) = self.alphas.split_at_mut(end);
            let total = unrolled!(extent.columns, |n| {
                for (alpha, row) in before[end - extent.rows..]
                    .iter()
                    .zip(table.chunks_exact(n))
                {
                    next[..n]
                        .iter_mut()
                        .zip(row)
                        .for_each(|(sum, entry)| *sum += alpha * entry);
                }
                normalise(&mut next[..n])
            });
            if total < f64::MIN_POSITIVE || total.is_nan() {
                return false;
            }
            self.evidence.push(total);
            self.starts.push(self.alphas.len());
        }
        true
    }

    pub fn loglik(&self) -> f64 {
        self.evidence.iter().map(|p| p.ln()).sum()
    }

    /// The law of the state before step `at`; the chain's length gives the last state.
    #[inline]
    pub fn alpha(&self, at: usize) -> &[f64] {
        &self.alphas[self.starts[at]..self.starts[at + 1]]
    }

    /// After [`Filter::run`], turns each state's law into its law given the whole chain, and adds
    /// the expected number of uses of each table entry to `counts`, unless that is empty.
    ///
    /// This works on probabilities alone, so unlike a `beta` it cannot overflow.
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
                    ratios
                        .iter_mut()
                        .zip(row)
                        .for_each(|(sum, entry)| *sum += a * entry);
                }
                for (ratio, posterior) in ratios.iter_mut().zip(&after[..n]) {
                    *ratio = posterior / ratio.max(f64::MIN_POSITIVE);
                }
                for (from, (a, row)) in alpha.iter_mut().zip(table.chunks_exact(n)).enumerate() {
                    let uses = row
                        .iter()
                        .zip(&*ratios)
                        .map(|(entry, ratio)| *a * entry * ratio);
                    if let Some(counts) = counts.get_mut(extent.offset + from * n..) {
                        counts
                            .iter_mut()
                            .zip(uses.clone())
                            .for_each(|(count, used)| *count += used);
                    }
                    *a = uses.sum();
                }
            });
        }
    }

    /// After [`Filter::run`], draws the state after each step, given the whole chain.
    pub fn draw(&self, tables: Tables, chain: &[u32], stream: &mut Stream, states: &mut [u8]) {
        let mut state = stream.pick(self.alpha(chain.len()));
        let mut weights = Vec::new();
        for (at, &step) in chain.iter().enumerate().rev() {
            states[at] = state as u8;
            let (table, extent) = tables.get(step);
            weights.clear();
            weights.extend(
                self.alpha(at)
                    .iter()
                    .zip(table.chunks_exact(extent.columns))
                    .map(|(a, row)| a * row[state]),
            );
            state = stream.pick(&weights);
        }
    }
}

/// Scales to a sum of 1, and returns the sum as it was.
#[inline(always)]
pub fn normalise(values: &mut [f64]) -> f64 {
    let total: f64 = values.iter().sum();
    let inverse = 1.0 / total;
    values.iter_mut().for_each(|value| *value *= inverse);
    total
}
