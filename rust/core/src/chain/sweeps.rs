//! The inner loops of [`super::fast`], whether the lanes hold states or parameter vectors.
//!
//! These are the forward and backward recursions, with `K` states held in `N` quads (SIMD vectors
//! of four numbers). A *table* is the matrix of one step, and a *merged pair* is two consecutive
//! steps taken as one. A *slot* holds the `alpha` or `beta` of one chain at one time.

use std::ops::Range;

use bytemuck::cast_slice_mut;

use super::layout::Layout;
use super::merging::MergedPair;
use super::product::ScaledProduct;
use super::quad::{Arithmetic, Quad};
use super::schedule::{Batch, Task};

/// Computes the table of each merged pair, scaled by a power of two so that it cannot underflow.
#[inline(always)]
pub fn multiply_pairs<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    merged: &[MergedPair],
    tables: &mut [L::Table],
    scales: &mut [Quad],
    product: &mut ScaledProduct,
) {
    let first = tables.len() - merged.len();
    for (index, (pair, scale)) in merged.iter().zip(scales).enumerate() {
        let (earlier, table) = tables.split_at_mut(first + index);
        let (left, right) = (pair.parts[0] as usize, pair.parts[1] as usize);
        L::multiply(a, [&earlier[left], &earlier[right]], &mut table[0]);
        let mut sums = [Quad::default(); N];
        for row in L::rows(&table[0]) {
            for (sum, quad) in sums.iter_mut().zip(row) {
                *sum = a.add(*sum, *quad);
            }
        }
        *scale = product.factor_out(L::total(&sums), pair.uses);
        rescale(a, cast_slice_mut(&mut table[..1]), *scale);
    }
}

/// Passes the derivatives in each merged table on to its two factors, by the product rule.
#[inline(always)]
pub fn differentiate_pairs<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    merged: &[MergedPair],
    tables: &[L::Table],
    scales: &[Quad],
    partials: &mut [[[Quad; N]; K]],
) {
    let first = tables.len() - merged.len();
    for (index, (pair, scale)) in merged.iter().zip(scales).enumerate().rev() {
        let (earlier, own) = partials.split_at_mut(first + index);
        let (left, right) = (pair.parts[0] as usize, pair.parts[1] as usize);
        rescale(a, own[0].as_flattened_mut(), *scale);
        for (sums, row) in earlier[left].iter_mut().zip(&own[0]) {
            for (sum, partial) in sums.iter_mut().zip(L::backward(a, row, &tables[right])) {
                *sum = a.add(*sum, partial);
            }
        }
        for (middle, sums) in earlier[right].iter_mut().enumerate() {
            let mut total = *sums;
            for (entries, row) in L::rows(&tables[left]).iter().zip(&own[0]) {
                let entry = L::broadcast(entries, middle);
                for (sum, partial) in total.iter_mut().zip(row) {
                    *sum = a.mul_add(entry, *partial, *sum);
                }
            }
            *sums = total;
        }
    }
}

/// Fills each slot with its `alpha`, and `scales` with the factors that rescaled them.
#[inline(always)]
pub fn forward<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    batch: &Batch,
    tables: &[L::Table],
    states: &mut [[Quad; N]],
    scales: &mut [Quad],
    product: &mut ScaledProduct,
) {
    states[..batch.ends.len()].fill(L::start());
    for task in &batch.tasks {
        match task {
            Task::Run { table, slots } => {
                let (earlier, own) = states.split_at_mut(slots.start as usize);
                let (previous, table) = (&batch.previous[indices(slots)], *table as usize);
                forward_steps::<A, L, K, N>(a, &tables[table], previous, earlier, own);
            }
            Task::Rescale(part) => {
                let slots = batch.rescaled[indices(part)].chunks(4);
                for (slots, scales) in slots.zip(scales[indices(part)].chunks_mut(4)) {
                    let mut totals = [Quad::ONE; 4];
                    for ((&slot, scale), total) in slots.iter().zip(scales).zip(&mut totals) {
                        *total = L::total(&states[slot as usize]);
                        *scale = Quad::ONE.with(*total, |one, total| one / total);
                        rescale(a, &mut states[slot as usize], *scale);
                    }
                    product.multiply_by(totals);
                }
            }
        }
    }
}

/// In a function of its own, the compiler knows that no store changes the table.
#[inline(always)]
fn forward_steps<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    table: &L::Table,
    previous: &[u32],
    earlier: &[[Quad; N]],
    own: &mut [[Quad; N]],
) {
    for (state, &source) in own.iter_mut().zip(previous) {
        *state = L::forward(a, &earlier[source as usize], L::rows(table));
    }
}

/// Replaces each `alpha` by the `beta`. It also sums the outer product of `alpha` and `beta` per
/// table, which is the derivative of the log-likelihood in the table's entries.
#[inline(always)]
pub fn backward<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    batch: &Batch,
    tables: &[L::Table],
    states: &mut [[Quad; N]],
    scales: &[Quad],
    partials: &mut [[[Quad; N]; K]],
) {
    for &end in &batch.ends {
        states[end as usize] = [Quad::splat(batch.equal_chains.into()); N];
    }
    for task in batch.tasks.iter().rev() {
        match task {
            Task::Run { table, slots } => {
                let (earlier, own) = states.split_at_mut(slots.start as usize);
                let (previous, table) = (&batch.previous[indices(slots)], *table as usize);
                let mut from = 0;
                // As many rows at a time as the registers hold.
                macro_rules! tiles {
                    ($($rows:literal)*) => {$(
                        while $rows * N <= 12 && K - from >= $rows && ($rows < 5 || K % 5 == 0) {
                            add_partials::<A, L, K, N, $rows>(a, from, previous, earlier, own, &mut partials[table]);
                            from += $rows;
                        }
                    )*};
                }
                tiles!(5 4 3 2 1);
                backward_steps::<A, L, K, N>(a, &tables[table], previous, earlier, own);
            }
            Task::Rescale(part) => {
                let slots = &batch.rescaled[indices(part)];
                for (&slot, scale) in slots.iter().zip(&scales[indices(part)]) {
                    rescale(a, &mut states[slot as usize], *scale);
                }
            }
        }
    }
}

#[inline(always)]
fn backward_steps<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    table: &L::Table,
    previous: &[u32],
    earlier: &mut [[Quad; N]],
    own: &[[Quad; N]],
) {
    for (beta, &source) in own.iter().zip(previous) {
        earlier[source as usize] = L::backward(a, beta, table);
    }
}

/// Adds `R` rows of the outer products of `alpha` and `beta`, from row `first` on.
#[inline(always)]
fn add_partials<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize, const R: usize>(
    a: A,
    first: usize,
    previous: &[u32],
    alphas: &[[Quad; N]],
    betas: &[[Quad; N]],
    partials: &mut [[Quad; N]; K],
) {
    let mut sums = [[Quad::default(); N]; R];
    sums.copy_from_slice(&partials[first..][..R]);
    for (beta, &source) in betas.iter().zip(previous) {
        let alpha = &alphas[source as usize];
        // The inner loop is the shorter, so that its factor stays in registers with the sums.
        if R <= N {
            for (quad, beta) in beta.iter().enumerate() {
                for (row, sums) in sums.iter_mut().enumerate() {
                    sums[quad] = a.mul_add(L::broadcast(alpha, first + row), *beta, sums[quad]);
                }
            }
        } else {
            for (row, sums) in sums.iter_mut().enumerate() {
                for (sum, beta) in sums.iter_mut().zip(beta) {
                    *sum = a.mul_add(L::broadcast(alpha, first + row), *beta, *sum);
                }
            }
        }
    }
    partials[first..][..R].copy_from_slice(&sums);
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
