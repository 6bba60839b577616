//! Random streams that give the same bits on every platform and any number of threads.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub struct Stream(ChaCha8Rng);

impl Stream {
    /// Stream number `task` of a seed. Callers number tasks by the data, never by the thread.
    pub fn new(seed: u64, task: u64) -> Self {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream(task);
        Self(generator)
    }

    /// A number in [0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// The same numbers as repeated calls of [`Self::uniform`], but faster.
    pub fn fill(&mut self, out: &mut [f64]) {
        let words: &mut [u64] = bytemuck::cast_slice_mut(out);
        self.0.fill(words);
        for word in words {
            *word = ((*word >> 11) as i64 as f64 / (1u64 << 53) as f64).to_bits();
        }
    }

    /// An index drawn in proportion to `weights`, by inverting the distribution function at exactly
    /// one uniform. Runs that share a seed thus keep common random numbers when weights change.
    #[inline]
    pub fn pick(&mut self, weights: &[f64]) -> usize {
        let target = self.uniform() * weights.iter().sum::<f64>();
        let (mut below, mut index) = (0.0, 0);
        for weight in &weights[..weights.len() - 1] {
            below += weight;
            index += usize::from(below <= target);
        }
        index
    }
}
