//! Two ways to fill four SIMD lanes: with four states of one chain, or four parameter vectors.

use bytemuck::Pod;

use super::quad::{Arithmetic, Quad, add_up};

/// One step of the forward-backward recursions, for `K` states held in `N` quads of four lanes. A
/// *table* is a step's `K` by `K` matrix: P(observation, next state | state).
pub trait Layout<const K: usize, const N: usize> {
    /// The number of parameter vectors that run together.
    const VECTORS: usize;
    type Table: Pod;

    /// One parameter vector's entry in column `to` of a row.
    fn entry(row: &[Quad; N], to: usize, vector: usize) -> f64;
    /// Copies one parameter vector's table, given by rows, into this layout.
    fn pack(entries: &[f64], vector: usize, table: &mut Self::Table);
    fn rows(table: &Self::Table) -> &[[Quad; N]; K];
    /// Writes the matrix product of two tables.
    fn multiply<A: Arithmetic>(a: A, factors: [&Self::Table; 2], out: &mut Self::Table);
    /// The sum over states, in every lane that belongs to the vector.
    fn total(state: &[Quad; N]) -> Quad;
    /// The product of a table and the column vector `beta`.
    fn backward<A: Arithmetic>(a: A, beta: &[Quad; N], table: &Self::Table) -> [Quad; N];
    /// One state's value, in every lane that belongs to the vector.
    fn broadcast(state: &[Quad; N], index: usize) -> Quad;

    /// The distribution that is certain of state 0.
    #[inline(always)]
    fn start() -> [Quad; N] {
        let mut state = [Quad::default(); N];
        state[0] = Quad::of([0, 1, 2, 3], |lane| f64::from(lane < Self::VECTORS));
        state
    }

    /// The product of the row vector `alpha` and the matrix `rows`.
    #[inline(always)]
    fn forward<A: Arithmetic>(a: A, alpha: &[Quad; N], rows: &[[Quad; N]; K]) -> [Quad; N] {
        let mut sum = rows[0];
        for quad in &mut sum {
            *quad = a.mul(Self::broadcast(alpha, 0), *quad);
        }
        for (index, row) in rows.iter().enumerate().skip(1) {
            let weight = Self::broadcast(alpha, index);
            for (quad, entries) in sum.iter_mut().zip(row) {
                *quad = a.mul_add(weight, *entries, *quad);
            }
        }
        sum
    }
}

/// One parameter vector. Rows are padded with zeros to whole quads.
pub struct States;

impl<const K: usize, const N: usize> Layout<K, N> for States {
    const VECTORS: usize = 1;
    /// The table, and its transpose.
    type Table = [[[Quad; N]; K]; 2];

    #[inline(always)]
    fn entry(row: &[Quad; N], to: usize, _: usize) -> f64 {
        row[to / 4].0[to % 4]
    }

    #[inline(always)]
    fn pack(entries: &[f64], _: usize, table: &mut Self::Table) {
        let [direct, transposed] = table;
        for (row, (direct, transposed)) in direct.iter_mut().zip(transposed).enumerate() {
            for column in 0..4 * N {
                let entry = |index: usize| if column < K { entries[index] } else { 0.0 };
                direct[column / 4].0[column % 4] = entry(row * K + column);
                transposed[column / 4].0[column % 4] = entry(column * K + row);
            }
        }
    }

    #[inline(always)]
    fn rows(table: &Self::Table) -> &[[Quad; N]; K] {
        &table[0]
    }

    #[inline(always)]
    fn multiply<A: Arithmetic>(a: A, [left, right]: [&Self::Table; 2], out: &mut Self::Table) {
        for row in 0..K {
            out[0][row] = Self::forward(a, &left[0][row], &right[0]);
            out[1][row] = Self::forward(a, &right[1][row], &left[1]);
        }
    }

    #[inline(always)]
    fn total(state: &[Quad; N]) -> Quad {
        let Quad([a, b, c, d]) = add_up(state);
        Quad::splat((a + c) + (b + d))
    }

    #[inline(always)]
    fn backward<A: Arithmetic>(a: A, beta: &[Quad; N], table: &Self::Table) -> [Quad; N] {
        Self::forward(a, beta, &table[1])
    }

    #[inline(always)]
    fn broadcast(state: &[Quad; N], index: usize) -> Quad {
        Quad::splat(state[index / 4].0[index % 4])
    }
}

/// Four parameter vectors, one in each lane. They see the same observations, so one load reads an
/// entry of all four tables, and rows need no padding.
pub struct Vectors;

impl<const K: usize> Layout<K, K> for Vectors {
    const VECTORS: usize = 4;
    type Table = [[Quad; K]; K];

    #[inline(always)]
    fn entry(row: &[Quad; K], to: usize, vector: usize) -> f64 {
        row[to].0[vector % 4]
    }

    #[inline(always)]
    fn pack(entries: &[f64], vector: usize, table: &mut Self::Table) {
        for (quad, entry) in table.as_flattened_mut().iter_mut().zip(entries) {
            quad.0[vector] = *entry;
        }
    }

    #[inline(always)]
    fn rows(table: &Self::Table) -> &[[Quad; K]; K] {
        table
    }

    #[inline(always)]
    fn multiply<A: Arithmetic>(a: A, [left, right]: [&Self::Table; 2], out: &mut Self::Table) {
        for (out, row) in out.iter_mut().zip(left) {
            *out = Self::forward(a, row, right);
        }
    }

    #[inline(always)]
    fn total(state: &[Quad; K]) -> Quad {
        add_up(state)
    }

    #[inline(always)]
    fn backward<A: Arithmetic>(a: A, beta: &[Quad; K], table: &Self::Table) -> [Quad; K] {
        let mut earlier = [Quad::default(); K];
        for (sum, row) in earlier.iter_mut().zip(table) {
            *sum = a.mul(row[0], beta[0]);
            for (entry, later) in row.iter().zip(beta).skip(1) {
                *sum = a.mul_add(*entry, *later, *sum);
            }
        }
        earlier
    }

    #[inline(always)]
    fn broadcast(state: &[Quad; K], index: usize) -> Quad {
        state[index]
    }
}
