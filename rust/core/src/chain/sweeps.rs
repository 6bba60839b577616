//! The inner loops of [`super::fast`], for either layout and either arithmetic.

use std::ops::Range;

use bytemuck::cast_slice_mut;

use super::layout::Layout;
use super::phrases::Phrase;
use super::product::Product;
use super::quad::{Arithmetic, Quad};
use super::schedule::{Band, Task};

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
                *sum = a.add(*sum, *quad);
            }
        }
        *scale = product.factor_out(L::total(&sums), phrase.uses);
        rescale(a, cast_slice_mut(&mut table[..1]), *scale);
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
        rescale(a, own[0].as_flattened_mut(), *scale);
        for (sums, row) in earlier[left].iter_mut().zip(&own[0]) {
            for (sum, slope) in sums.iter_mut().zip(L::backward(a, row, &tables[right])) {
                *sum = a.add(*sum, slope);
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

/// Fills each slot with its forward state, and `scales` with the factors that rescaled them.
#[inline(always)]
pub fn forward<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    band: &Band,
    tables: &[L::Table],
    states: &mut [[Quad; N]],
    scales: &mut [Quad],
    product: &mut Product,
) {
    states[..band.ends.len()].fill(L::start());
    for task in &band.tasks {
        match task {
            Task::Run { table, slots } => {
                let (earlier, own) = states.split_at_mut(slots.start as usize);
                advance::<A, L, K, N>(
                    a,
                    &tables[*table as usize],
                    &band.sources[indices(slots)],
                    earlier,
                    own,
                );
            }
            Task::Rescale(part) => {
                for (slots, scales) in band.rescaled[indices(part)]
                    .chunks(4)
                    .zip(scales[indices(part)].chunks_mut(4))
                {
                    let mut totals = [Quad::splat(1.0); 4];
                    for ((&slot, scale), total) in slots.iter().zip(scales).zip(&mut totals) {
                        *total = L::total(&states[slot as usize]);
                        *scale = Quad::splat(1.0).with(*total, |one, total| one / total);
                        rescale(a, &mut states[slot as usize], *scale);
                    }
                    product.include(totals);
                }
            }
        }
    }
}

#[inline(always)]
fn advance<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    table: &L::Table,
    sources: &[u32],
    earlier: &[[Quad; N]],
    own: &mut [[Quad; N]],
) {
    for (state, &source) in own.iter_mut().zip(sources) {
        *state = L::forward(a, &earlier[source as usize], table);
    }
}

/// Replaces each forward state by the backward one. On the way it sums `alpha ⊗ beta` per table,
/// which is the derivative of the log-likelihood in the table's entries.
#[inline(always)]
pub fn backward<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    band: &Band,
    tables: &[L::Table],
    states: &mut [[Quad; N]],
    scales: &[Quad],
    slopes: &mut [[[Quad; N]; K]],
) {
    for &end in &band.ends {
        states[end as usize] = [Quad::splat(band.copies.into()); N];
    }
    for task in band.tasks.iter().rev() {
        match task {
            Task::Run { table, slots } => {
                let (earlier, own) = states.split_at_mut(slots.start as usize);
                let (sources, table) = (&band.sources[indices(slots)], *table as usize);
                let mut from = 0;
                // As many rows at a time as the registers hold.
                macro_rules! tiles {
                    ($($rows:literal)*) => {$(
                        while $rows * N <= 12 && K - from >= $rows && ($rows < 5 || K % 5 == 0) {
                            add_slopes::<A, L, K, N, $rows>(a, from, sources, earlier, own, &mut slopes[table]);
                            from += $rows;
                        }
                    )*};
                }
                tiles!(5 4 3 2 1);
                retreat::<A, L, K, N>(a, &tables[table], sources, earlier, own);
            }
            Task::Rescale(part) => {
                for (&slot, scale) in band.rescaled[indices(part)]
                    .iter()
                    .zip(&scales[indices(part)])
                {
                    rescale(a, &mut states[slot as usize], *scale);
                }
            }
        }
    }
}

#[inline(always)]
fn retreat<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    table: &L::Table,
    sources: &[u32],
    earlier: &mut [[Quad; N]],
    own: &[[Quad; N]],
) {
    for (beta, &source) in own.iter().zip(sources) {
        earlier[source as usize] = L::backward(a, beta, table);
    }
}

#[inline(always)]
fn add_slopes<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize, const ROWS: usize>(
    a: A,
    first: usize,
    sources: &[u32],
    alphas: &[[Quad; N]],
    betas: &[[Quad; N]],
    slopes: &mut [[Quad; N]; K],
) {
    let mut sums = [[Quad::default(); N]; ROWS];
    sums.copy_from_slice(&slopes[first..][..ROWS]);
    for (beta, &source) in betas.iter().zip(sources) {
        for (row, sums) in sums.iter_mut().enumerate() {
            let alpha = L::spread(&alphas[source as usize], first + row);
            for (sum, beta) in sums.iter_mut().zip(beta) {
                *sum = a.mul_add(alpha, *beta, *sum);
            }
        }
    }
    slopes[first..][..ROWS].copy_from_slice(&sums);
}

#[inline(always)]
fn rescale<A: Arithmetic>(a: A, quads: &mut [Quad], scale: Quad) {
    for quad in quads {
        *quad = a.mul(*quad, scale);
    }
}

#[inline(always)]
fn indices(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}
