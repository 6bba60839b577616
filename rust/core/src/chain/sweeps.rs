//! The inner loops of [`super::fast`], for either layout and either arithmetic.

use bytemuck::cast_slice_mut;

use super::GROUP;
use super::layout::Layout;
use super::phrases::Phrase;
use super::product::Product;
use super::quad::{Arithmetic, Quad};

/// Fills in the table of each phrase, scaled by a power of two so that it cannot underflow.
#[inline(always)]
pub fn join<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    phrases: &[Phrase],
    tables: &mut [L::Table],
    scales: &mut [Quad],
    product: &mut Product,
) {
    let first = tables.len() - phrases.len();
    for (index, (phrase, scale)) in phrases.iter().zip(scales).enumerate() {
        let (earlier, table) = tables.split_at_mut(first + index);
        let [left, right] = phrase.parts;
        L::multiply(
            a,
            &earlier[left as usize],
            &earlier[right as usize],
            &mut table[0],
        );
        let mut sums = [Quad::default(); N];
        for row in L::rows(&table[0]) {
            for (sum, quad) in sums.iter_mut().zip(row) {
                *sum = sum.with(*quad, |a, b| a + b);
            }
        }
        *scale = product.factor_out(L::total(&sums), phrase.uses);
        for quad in cast_slice_mut::<L::Table, Quad>(&mut table[..1]) {
            *quad = a.mul(*quad, *scale);
        }
    }
}

/// Passes the slopes of each phrase on to its two parts, by the product rule.
#[inline(always)]
pub fn split<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    phrases: &[Phrase],
    tables: &[L::Table],
    scales: &[Quad],
    slopes: &mut [[[Quad; N]; K]],
) {
    let first = tables.len() - phrases.len();
    for (index, (phrase, scale)) in phrases.iter().zip(scales).enumerate().rev() {
        let (earlier, own) = slopes.split_at_mut(first + index);
        let (left, right) = (phrase.parts[0] as usize, phrase.parts[1] as usize);
        for quad in own[0].as_flattened_mut() {
            *quad = a.mul(*quad, *scale);
        }
        for (sums, row) in earlier[left].iter_mut().zip(&own[0]) {
            for (sum, slope) in sums.iter_mut().zip(L::backward(a, row, &tables[right])) {
                *sum = sum.with(slope, |a, b| a + b);
            }
        }
        for (middle, sums) in earlier[right].iter_mut().enumerate() {
            let mut total = *sums;
            for (entries, row) in L::rows(&tables[left]).iter().zip(&own[0]) {
                let entry = L::spread(entries, middle);
                for (sum, slope) in total.iter_mut().zip(row) {
                    *sum = a.mul_add(entry, *slope, *sum);
                }
            }
            *sums = total;
        }
    }
}

/// Runs one window of a group on from `alphas[0]`, and returns the factors that rescaled its end.
#[inline(always)]
pub fn forward<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    steps: &[[u32; GROUP]],
    tables: &[L::Table],
    alphas: &mut [[[Quad; N]; GROUP]],
    product: &mut Product,
) -> [Quad; GROUP] {
    let (first, rest) = alphas.split_at_mut(1);
    let mut current = &mut first[0];
    for (step, next) in steps.iter().zip(rest) {
        for chain in 0..GROUP {
            next[chain] = L::forward(a, &current[chain], &tables[step[chain] as usize]);
        }
        current = next;
    }
    let (mut totals, mut scales) = ([Quad::default(); GROUP], [Quad::default(); GROUP]);
    for ((alpha, scale), total) in current.iter_mut().zip(&mut scales).zip(&mut totals) {
        *total = L::total(alpha);
        *scale = Quad::splat(1.0).with(*total, |one, total| one / total);
        for quad in alpha {
            *quad = a.mul(*quad, *scale);
        }
    }
    product.include(totals);
    scales
}

/// Runs one window back. It sums `alpha ⊗ beta` per table, which is the derivative of the
/// log-likelihood in the table's entries.
#[inline(always)]
pub fn backward<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    steps: &[[u32; GROUP]],
    tables: &[L::Table],
    alphas: &[[[Quad; N]; GROUP]],
    scales: &[Quad; GROUP],
    betas: &mut [[Quad; N]; GROUP],
    slopes: &mut [[[Quad; N]; K]],
) {
    for (beta, scale) in betas.iter_mut().zip(scales) {
        for quad in beta {
            *quad = a.mul(*quad, *scale);
        }
    }
    for (&[s0, s1, s2, s3], alphas) in steps.iter().zip(alphas).rev() {
        // Written out, with every index read ahead of the first store that depends on one.
        let steps = [s0 as usize, s1 as usize, s2 as usize, s3 as usize];
        macro_rules! each {
            ($($chain:literal)*) => {$(
                let beta = betas[$chain];
                betas[$chain] = L::backward(a, &betas[$chain], &tables[steps[$chain]]);
                for (from, row) in slopes[steps[$chain]].iter_mut().enumerate() {
                    let alpha = L::spread(&alphas[$chain], from);
                    for (sum, beta) in row.iter_mut().zip(beta) {
                        *sum = a.mul_add(alpha, beta, *sum);
                    }
                }
            )*};
        }
        each!(0 1 2 3);
    }
}
