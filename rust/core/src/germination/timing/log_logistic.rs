//! The logarithm of the time to germination is logistic: `F = σ(z)`.

use super::{Tails, TimeLaw};
use crate::numbers::logistic_with_logs;

pub struct LogLogistic;

impl TimeLaw for LogLogistic {
    fn tails(&self, z: f64) -> Tails {
        let ([below, above], [ln_below, ln_above]) = logistic_with_logs(z);
        Tails {
            ln_below,
            ln_above,
            ln_density: ln_below + ln_above,
            d_ln_density: above - below,
        }
    }

    fn quantile(&self, share: f64) -> f64 {
        share.ln() - (-share).ln_1p()
    }
}
