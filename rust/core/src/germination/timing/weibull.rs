//! The time to germination is Weibull: `F = 1 - exp(-exp(z))`.
//! Here `z` is the log of the time, centred and scaled.

use super::{Tails, TimeLaw};

pub struct Weibull;

impl TimeLaw for Weibull {
    fn tails(&self, z: f64) -> Tails {
        let hazard = z.exp();
        Tails {
            // Far to the left, the hazard underflows and its logarithm does not.
            ln_below: if z < -40.0 {
                z
            } else {
                (-(-hazard).exp_m1()).ln()
            },
            ln_above: -hazard,
            ln_density: z - hazard,
            d_ln_density: 1.0 - hazard,
        }
    }

    fn quantile(&self, share: f64) -> f64 {
        (-(-share).ln_1p()).ln()
    }
}
