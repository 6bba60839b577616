//! The logarithm of the time to germination is normal: `F = Φ(z)`.
//! Here `z` is the log of the time, centred and scaled.

use std::f64::consts::FRAC_1_SQRT_2;

use super::{Tails, TimeLaw};

const LN_SQRT_2PI: f64 = 0.918_938_533_204_672_8;
/// Beyond this `erfc` nears underflow, and the asymptotic series of Mills' ratio is as precise.
const SERIES_FROM: f64 = 35.0;

pub struct LogNormal;

impl TimeLaw for LogNormal {
    fn tails(&self, z: f64) -> Tails {
        let (far, ln_density) = (z.abs(), -0.5 * z * z - LN_SQRT_2PI);
        let small = 0.5 * libm::erfc(far * FRAC_1_SQRT_2);
        let ln_small = if far < SERIES_FROM {
            small.ln()
        } else {
            let x = 1.0 / (far * far);
            ln_density - far.ln()
                + (-x * (1.0 - 3.0 * x * (1.0 - 5.0 * x * (1.0 - 7.0 * x)))).ln_1p()
        };
        let ln_large = (-small).ln_1p();
        let (ln_below, ln_above) = if z < 0.0 {
            (ln_small, ln_large)
        } else {
            (ln_large, ln_small)
        };
        Tails {
            ln_below,
            ln_above,
            ln_density,
            d_ln_density: -z,
        }
    }

    /// Newton's method on the log of the smaller tail. That is concave, so from a start beyond
    /// the root no step overshoots.
    fn quantile(&self, share: f64) -> f64 {
        let target = share.min(1.0 - share).ln();
        let mut z = -(-2.0 * target).sqrt();
        for _ in 0..50 {
            let tails = self.tails(z);
            let step = (target - tails.ln_below) * (tails.ln_below - tails.ln_density).exp();
            if step.is_nan() || step < 1e-15 {
                break;
            }
            z += step;
        }
        if share > 0.5 { -z } else { z }
    }
}
