//! The maximum likelihood estimate of a germination curve, by Newton's method with Levenberg
//! damping. A class pools the dishes that share a curve. The parameters are the logit of viability,
//! the log of the slope and the midpoint, on the scale of log time (`ln_readings`).

use super::dishes::{Class, CurveParameters, Loglik};
use super::timing::TimeLaw;
use crate::numbers::add;

/// The logit of viability that is reported where nothing germinated: about 1e-11.
const NONE_VIABLE: f64 = -25.0;
/// The share of the viable seeds assumed to have germinated by the last visit, at each of two
/// starts. A curve that has levelled off and one that is still rising can each be a maximum.
const START_SHARES: [f64; 2] = [0.98, 0.6];
const GRADIENT_TOLERANCE: f64 = 1e-7;
const LONGEST_STEP: f64 = 2.0;
const MOST_STEPS: usize = 500;

impl Class {
    /// The best parameters for this class alone, with their log-likelihood.
    pub fn maximum(&self, law: &'static dyn TimeLaw) -> (CurveParameters, f64) {
        let Some((share, mean, sd)) = self.moments() else {
            return ([NONE_VIABLE, 0.0, 0.0], 0.0);
        };
        let maximise = |reached: f64| {
            let viable = (share / reached).min(0.99);
            // Match the mean and sd to the curve's median and its quantiles one sd either side.
            let [low, middle, high] = [0.16, 0.5, 0.84].map(|part| law.quantile(part * reached));
            let slope = (high - low) / (2.0 * sd);
            let start = [
                (viable / (1.0 - viable)).ln(),
                slope.ln(),
                mean - middle / slope,
            ];
            self.maximise(law, start)
        };
        let [first, second] = START_SHARES.map(maximise);
        if second.1 > first.1 + 1e-6 {
            second
        } else {
            first
        }
    }

    /// The share that germinated, and the mean and standard deviation of their log times.
    fn moments(&self) -> Option<(f64, f64, f64)> {
        let (mut sown, mut seeds, mut sum, mut squares) = (0.0, 0.0, 0.0, 0.0);
        for interval in &self.intervals {
            sown += interval.seeds;
            if let Some(end) = interval.end.map(|end| self.ln_readings[end]) {
                // Times count as uniform on the log scale, over a width of at most 1.
                let width = (end - self.ln_readings[interval.start]).min(1.0);
                let middle = end - width / 2.0;
                seeds += interval.seeds;
                sum += interval.seeds * middle;
                squares += interval.seeds * (middle * middle + width * width / 12.0);
            }
        }
        let mean = sum / seeds;
        let variance = (squares / seeds - mean * mean).max(1e-8);
        (seeds > 0.0).then(|| (seeds / sown, mean, variance.sqrt()))
    }

    fn maximise(
        &self,
        law: &'static dyn TimeLaw,
        mut at: CurveParameters,
    ) -> (CurveParameters, f64) {
        let (mut here, mut damping) = (self.loglik(law, at, |_| ()), 0.0);
        for _ in 0..MOST_STEPS {
            let converged = here.gradient.iter().all(|d| d.abs() < GRADIENT_TOLERANCE);
            if converged || damping > 1e12 {
                break;
            }
            let trial = step(&here, damping).map(|step| {
                let longest = step.iter().fold(LONGEST_STEP, |most, x| x.abs().max(most));
                let next = [0, 1, 2].map(|i| at[i] + step[i] * LONGEST_STEP / longest);
                (next, self.loglik(law, next, |_| ()))
            });
            match trial {
                // Near a maximum the gain is lost in rounding.
                Some((next, there)) if there.value >= here.value - 1e-14 * here.value.abs() => {
                    (at, here, damping) = (next, there, damping / 10.0);
                }
                _ => damping = f64::max(10.0 * damping, 1e-6),
            }
        }
        (at, here.value)
    }
}

/// Solves `(damping - hessian) step = gradient`, if that matrix is positive definite.
fn step(here: &Loglik, damping: f64) -> Option<CurveParameters> {
    let (mut matrix, mut step) = (here.hessian.map(|row| row.map(|x| -x)), here.gradient);
    (0..3).for_each(|i| matrix[i][i] += damping);
    for i in 0..3 {
        let pivot = matrix[i];
        if pivot[i].is_nan() || pivot[i] <= 0.0 {
            return None;
        }
        for j in (0..3).filter(|&j| j != i) {
            let factor = matrix[j][i] / pivot[i];
            add(&mut matrix[j], -factor, &pivot);
            step[j] -= factor * step[i];
        }
    }
    Some([0, 1, 2].map(|i| step[i] / matrix[i][i]))
}
