//! Sums of slices, and logarithms that keep their precision in the tails.

/// A logistic probability and its complement, then the log of each.
pub fn logistic_with_logs(x: f64) -> ([f64; 2], [f64; 2]) {
    let small = (-x.abs()).exp();
    let (high, ln_high) = (1.0 / (1.0 + small), -small.ln_1p());
    if x > 0.0 {
        ([high, small * high], [ln_high, ln_high - x])
    } else {
        ([small * high, high], [ln_high + x, ln_high])
    }
}

/// Adds `weight * terms` to `sum`, as far as the shorter of the two reaches.
#[inline(always)]
pub fn add(sum: &mut [f64], weight: f64, terms: &[f64]) {
    for (entry, term) in sum.iter_mut().zip(terms) {
        *entry += weight * term;
    }
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn largest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

/// The log of the sum of the exponentials.
pub fn ln_sum(logs: &[f64]) -> f64 {
    let top = largest(logs);
    if top == f64::NEG_INFINITY {
        return top;
    }
    top + logs.iter().map(|ln| (ln - top).exp()).sum::<f64>().ln()
}

/// The log of the multinomial coefficient of groups of these sizes.
pub fn ln_multinomial(sizes: impl Iterator<Item = f64> + Clone) -> f64 {
    let ln_factorial = |n: f64| if n < 2.0 { 0.0 } else { libm::lgamma(n + 1.0) };
    ln_factorial(sizes.clone().sum()) - sizes.map(ln_factorial).sum::<f64>()
}
