//! Distributions of the time at which a viable seed germinates.
//!
//! A clock reads the time, or the degree days, since sowing. Under each [`TimeLaw`], a viable seed
//! has germinated by reading `u` with probability `F(z)`, for a distribution function `F` and
//! `z = exp(steepness) * (ln u - midpoint)`. The daily law gives each day's probability instead.

mod daily;
mod log_logistic;
mod log_normal;
mod weibull;

use crate::error::{Error, Result, named};

const LAWS: [(&str, &dyn TimeLaw); 3] = [
    ("log-logistic", &log_logistic::LogLogistic),
    ("weibull", &weibull::Weibull),
    ("log-normal", &log_normal::LogNormal),
];

/// A distribution of `z`.
pub trait TimeLaw: Sync {
    fn tails(&self, z: f64) -> Tails;
    /// The `z` by which this share has germinated.
    fn quantile(&self, share: f64) -> f64;
}

/// The logs of the distribution function `F`, of `1 - F` and of the density; and the derivative of
/// the log density by `z`.
#[derive(Clone, Copy)]
pub struct Tails {
    pub ln_below: f64,
    pub ln_above: f64,
    pub ln_density: f64,
    pub d_ln_density: f64,
}

pub fn law(name: &str) -> Result<&'static dyn TimeLaw> {
    let unknown = |_| Error(format!("{name} is no law of the time to germination"));
    named(&LAWS, "law", name).map_err(unknown)
}

#[derive(Clone, Copy)]
pub enum Timing {
    Daily,
    Curve(&'static dyn TimeLaw),
}

/// One day of a viable seed. Derivatives are of logs, by steepness and midpoint.
pub struct Day {
    /// The log probability of germinating on this day, and the probability itself.
    pub ln_chance: f64,
    pub chance: f64,
    pub score: [f64; 2],
    /// The probability of still waiting after it, then its derivatives.
    pub waiting: [f64; 3],
}

impl Timing {
    pub fn named(name: &str) -> Result<Self> {
        match name {
            "daily" => Ok(Self::Daily),
            _ => law(name).map(Self::Curve),
        }
    }

    /// Passes days 1, 2, ... to `each`. `clock[t]` is the reading on day `t`.
    pub fn days(
        self,
        steepness: f64,
        midpoint: f64,
        clock: &[f64],
        mut each: impl FnMut(usize, Day),
    ) {
        let Self::Curve(law) = self else {
            return daily::days(steepness, midpoint, clock, each);
        };
        let slope = steepness.exp();
        let mut before = CurveValue::new(law, slope, midpoint, f64::NEG_INFINITY);
        for (day, reading) in clock.iter().enumerate().skip(1) {
            let now = CurveValue::new(law, slope, midpoint, reading.ln());
            let ((ln_chance, derivatives), ln_above) = (before.until(&now), now.tails.ln_above);
            let [by_steepness, by_midpoint] = now.derivatives(ln_above).first;
            let found = Day {
                ln_chance,
                chance: ln_chance.exp(),
                score: derivatives.first,
                waiting: [ln_above.exp(), -by_steepness, -by_midpoint],
            };
            each(day, found);
            before = now;
        }
    }
}

/// A curve at one reading of the clock.
pub struct CurveValue {
    pub tails: Tails,
    z: f64,
    slope: f64,
}

/// First and second derivatives, by steepness and midpoint.
#[derive(Clone, Copy, Default)]
pub struct Derivatives {
    pub first: [f64; 2],
    pub second: [[f64; 2]; 2],
}

impl CurveValue {
    /// `slope` is the exponential of the steepness.
    pub fn new(law: &dyn TimeLaw, slope: f64, midpoint: f64, ln_reading: f64) -> Self {
        let z = slope * (ln_reading - midpoint);
        let tails = law.tails(z);
        Self { tails, z, slope }
    }

    /// The derivatives of `F`, divided by `exp(ln_scale)`.
    pub fn derivatives(&self, ln_scale: f64) -> Derivatives {
        if self.tails.ln_density == f64::NEG_INFINITY || ln_scale == f64::NEG_INFINITY {
            return Derivatives::default();
        }
        let weight = (self.tails.ln_density - ln_scale).exp();
        let d_ln_density = self.tails.d_ln_density;
        let [a, b] = [weight * self.z, -weight * self.slope];
        let stretch = 1.0 + d_ln_density * self.z;
        Derivatives {
            first: [a, b],
            second: [
                [a * stretch, b * stretch],
                [b * stretch, -b * d_ln_density * self.slope],
            ],
        }
    }

    /// The log probability of germinating between this reading and `end`, with its derivatives. The
    /// difference is taken in the smaller tail, where it keeps its precision.
    pub fn until(&self, end: &Self) -> (f64, Derivatives) {
        let (larger, smaller) = if self.z > 0.0 {
            (self.tails.ln_above, end.tails.ln_above)
        } else {
            (end.tails.ln_below, self.tails.ln_below)
        };
        let ln = if smaller >= larger {
            f64::NEG_INFINITY
        } else {
            larger + (-(smaller - larger).exp_m1()).ln()
        };
        let (early, late) = (self.derivatives(ln), end.derivatives(ln));
        let first = [0, 1].map(|i| late.first[i] - early.first[i]);
        let second = [0, 1]
            .map(|i| [0, 1].map(|j| late.second[i][j] - early.second[i][j] - first[i] * first[j]));
        (ln, Derivatives { first, second })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STEP: f64 = 1e-5;

    fn close(a: f64, b: f64, tolerance: f64) -> bool {
        (a - b).abs() <= tolerance * (1.0 + b.abs())
    }

    #[test]
    fn each_law_is_a_distribution_with_its_density() {
        for (name, law) in LAWS {
            for z in [-300.0, -41.0, -35.0, -6.0, -0.7, 0.0, 0.4, 3.0, 35.0] {
                let (at, ahead, behind) = (law.tails(z), law.tails(z + STEP), law.tails(z - STEP));
                let slope = |of: fn(Tails) -> f64| (of(ahead) - of(behind)) / (2.0 * STEP);
                assert!(close(at.ln_below.exp() + at.ln_above.exp(), 1.0, 1e-14));
                assert!(
                    close(slope(|t| t.ln_density), at.d_ln_density, 1e-6),
                    "{name} {z}"
                );
                let rise = (at.ln_density - at.ln_below).exp();
                assert!(close(slope(|t| t.ln_below), rise, 1e-6), "{name} {z}");
            }
        }
    }

    #[test]
    fn each_quantile_inverts_its_law() {
        for (name, law) in LAWS {
            for share in [1e-200, 1e-9, 0.1, 0.5, 0.9, 1.0 - 1e-9] {
                let found = law.tails(law.quantile(share)).ln_below;
                assert!(close(found, f64::ln(share), 1e-13), "{name} {share}");
            }
            assert_eq!(law.quantile(0.0), f64::NEG_INFINITY);
            assert_eq!(law.quantile(1.0), f64::INFINITY);
        }
    }

    #[test]
    fn days_and_waiting_sum_to_one_though_the_clock_stands_still() {
        let clock = [0.0, 0.0, 2.0, 5.0, 5.0, 9.0, 30.0];
        let timings = LAWS.map(|(_, law)| Timing::Curve(law));
        for timing in timings.into_iter().chain([Timing::Daily]) {
            let mut total = 0.0;
            timing.days(-0.2, 1.5, &clock, |_, day| {
                total += day.chance;
                assert!(close(total + day.waiting[0], 1.0, 1e-14));
                assert!(day.score.iter().chain(&day.waiting).all(|x| x.is_finite()));
            });
        }
    }
}
