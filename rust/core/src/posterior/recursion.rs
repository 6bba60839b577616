//! Forward-backward over [`Bundles`], with a binomial transition that is never written as a table.
//!
//! With `o` the odds in bank class `x` and `n = K - 1`, the chance of class `k` next year is
//! `choose(n, k) o^k / (1 + o)^n`. So going forward sums powers of `o`, and going back evaluates a
//! polynomial in `o`, whose derivative gives the score.

use super::bundles::{INITIAL, Record, SUPPLY, SURVIVAL};
use super::emission::powers;
use super::predictor::{Buffers, Lines, along_line};
use crate::chain::quad::{Arithmetic, Job, Quad};
use crate::law::ways;

/// What the way back needs of a record, by bank class.
#[derive(Clone, Copy)]
pub struct Trace<const K: usize> {
    /// The chance of the plants, over `(1 + o)^n`.
    factors: [Quad; K],
    /// Those times the forward weights.
    weights: [Quad; K],
    failure: [Quad; K],
    /// What the year's sums were scaled by.
    scale: Quad,
}

impl<const K: usize> Trace<K> {
    pub const BLANK: Self = Self {
        factors: [Quad::ONE; K],
        weights: [Quad::ONE; K],
        failure: [Quad::ONE; K],
        scale: Quad::ONE,
    };
}

/// A product of positive numbers, with its exponent kept apart so that it cannot overflow.
#[derive(Clone, Copy)]
pub struct Product {
    mantissa: Quad,
    exponents: [u64; 4],
    factors: u64,
    /// The least and greatest factor, to tell whether all were in range.
    range: [Quad; 2],
}

impl Product {
    pub const ONE: Self = Self {
        mantissa: Quad::ONE,
        exponents: [0; 4],
        factors: 0,
        range: [Quad::ONE; 2],
    };

    #[inline(always)]
    fn times<A: Arithmetic>(&mut self, a: A, factor: Quad) {
        let product = a.mul(self.mantissa, factor);
        for lane in 0..4 {
            let bits = product.0[lane].to_bits();
            self.exponents[lane] += bits >> 52;
            self.mantissa.0[lane] = f64::from_bits(bits & (u64::MAX >> 12) | 1f64.to_bits());
        }
        self.factors += 1;
        self.range = [a.min(self.range[0], factor), a.max(self.range[1], factor)];
    }

    pub fn log(&self, lane: usize) -> Option<f64> {
        let exponent = self.exponents[lane] as f64 - 1023.0 * self.factors as f64;
        (self.range[0].0[lane] > 1e-100 && self.range[1].0[lane] < 1e100)
            .then(|| self.mantissa.0[lane].ln() + exponent * std::f64::consts::LN_2)
    }
}

/// Runs one bundle both ways, and writes the slopes of the first bank and of the transition.
pub struct Recursion<'a, const K: usize> {
    pub records: &'a [Record],
    pub buffers: &'a mut Buffers,
    /// By record and bank class: the chance of the plants, which it replaces by the posterior
    /// chance of that class and that way through the year.
    pub classes: &'a mut [[Quad; K]],
    pub traces: &'a mut [Trace<K>],
    /// Takes each year's chance given the earlier ones.
    pub product: &'a mut Product,
    /// 1 in the lanes that hold a patch, and 0 in the rest.
    pub real: Quad,
}

impl<const K: usize> Job for Recursion<'_, K> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) {
        let Self {
            records,
            buffers,
            classes,
            traces,
            product,
            real,
        } = self;
        let Buffers {
            values,
            odds,
            slopes,
        } = buffers;
        let lines = Lines::new(values, odds, [SUPPLY, SURVIVAL], records.len());
        // All that does not depend on the other years comes first, so that the divisions overlap.
        for (at, (chances, trace)) in classes.iter().zip(&mut *traces).enumerate() {
            let mut failure = lines.at(at).by_bank::<A, K>(a);
            for odds in &mut failure {
                *odds = a.div(Quad::ONE, a.add(Quad::ONE, *odds));
            }
            trace.failure = failure;
            let none = powers(a, &failure, K - 1);
            for bank in 0..K {
                trace.factors[bank] = a.mul(chances[bank], none[bank]);
            }
        }
        let odds = odds[INITIAL][0];
        let failure = a.div(Quad::ONE, a.add(Quad::ONE, odds));
        let mut first = [powers(a, &[failure], K - 1)[0]; K];
        for bank in 1..K {
            let step = ways(K - 1)[bank] / ways(K - 1)[bank - 1];
            first[bank] = a.mul(first[bank - 1], a.mul(odds, Quad::splat(step)));
        }

        let total = forward(a, first, records, &lines, traces, product);
        let beta = backward(
            a,
            a.div(real, total),
            records,
            &lines,
            traces,
            classes,
            slopes,
        );

        let (expected, mut slope) = (
            a.mul(Quad::splat(1.0 - K as f64), a.mul(odds, failure)),
            Quad::default(),
        );
        for bank in 0..K {
            let score = a.add(Quad::splat(bank as f64), expected);
            slope = a.mul_add(a.mul(first[bank], beta[bank]), score, slope);
        }
        slopes[INITIAL][0] = slope;
    }
}

/// Runs from the law of the first bank, and returns the sum of the last weights.
#[inline(always)]
fn forward<A: Arithmetic, const K: usize>(
    a: A,
    mut alpha: [Quad; K],
    records: &[Record],
    lines: &Lines,
    traces: &mut [Trace<K>],
    product: &mut Product,
) -> Quad {
    let (mut sums, mut total) = ([Quad::default(); K], Quad::ONE);
    for (at, (record, trace)) in records.iter().zip(traces).enumerate() {
        let odds = lines.at(at).by_bank::<A, K>(a);
        for bank in 0..K {
            let weight = a.mul(alpha[bank], trace.factors[bank]);
            trace.weights[bank] = weight;
            let (mut even, square) = (weight, a.mul(odds[bank], odds[bank]));
            for (next, sum) in sums.iter_mut().enumerate() {
                if next % 2 == 1 {
                    *sum = a.mul_add(even, odds[bank], *sum);
                } else if next + 1 == K {
                    *sum = a.mul_add(even, square, *sum);
                } else {
                    even = if next == 0 { even } else { a.mul(even, square) };
                    *sum = a.add(even, *sum);
                }
            }
        }
        if record.last {
            // Scaling by the year before's total keeps the division off the critical path.
            trace.scale = a.div(Quad::ONE, total);
            for next in 0..K {
                alpha[next] = a.mul(
                    sums[next],
                    a.mul(trace.scale, Quad::splat(ways(K - 1)[next])),
                );
            }
            total = along_line(a, &alpha)[0];
            product.times(a, total);
            sums = [Quad::default(); K];
        }
    }
    total
}

/// Returns the backward weights of the first bank.
#[inline(always)]
fn backward<A: Arithmetic, const K: usize>(
    a: A,
    end: Quad,
    records: &[Record],
    lines: &Lines,
    traces: &[Trace<K>],
    classes: &mut [[Quad; K]],
    slopes: &mut [Vec<Quad>; 5],
) -> [Quad; K] {
    let (mut beta, mut terms) = ([end; K], [end; K]);
    let top = Quad::splat((K - 1) as f64);
    for (at, (record, trace)) in records.iter().zip(traces).enumerate().rev() {
        if record.last {
            for next in 0..K {
                let weight = a.mul(trace.scale, Quad::splat(ways(K - 1)[next]));
                terms[next] = a.mul(beta[next], weight);
            }
            beta = [Quad::default(); K];
        }
        let odds = lines.at(at).by_bank::<A, K>(a);
        let (mut shares, mut moves) = (odds, odds);
        for bank in 0..K {
            let (mut slope, mut value) = (
                terms[K - 1],
                a.mul_add(terms[K - 1], odds[bank], terms[K - 2]),
            );
            for next in (0..K - 2).rev() {
                slope = a.mul_add(slope, odds[bank], value);
                value = a.mul_add(value, odds[bank], terms[next]);
            }
            beta[bank] = a.mul_add(trace.factors[bank], value, beta[bank]);
            shares[bank] = a.mul(trace.weights[bank], value);
            // A binomial's score is its successes, less those that it expects.
            let score = a.sub(slope, a.mul(a.mul(top, trace.failure[bank]), value));
            moves[bank] = a.mul(a.mul(trace.weights[bank], odds[bank]), score);
        }
        classes[at] = shares;
        [slopes[SUPPLY][at], slopes[SURVIVAL][at]] = along_line(a, &moves);
    }
    beta
}
