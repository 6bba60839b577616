//! Vectorised forward-backward over many chains of one length, with square tables.
//!
//! A step's *table* is the joint probability of its observation and next state, given the state.
//! Steps that often follow each other are *merged*, by multiplying their tables. A *quad* is four
//! SIMD lanes, which hold four states or four parameter vectors, according to the *layout*.
//!
//! The pass rescales only every few steps, and gives no result for a parameter vector at which that
//! would lose precision. The caller then uses [`super::scaled`].

use std::mem::replace;

use bytemuck::{Pod, cast_slice_mut};

use super::layout::{Layout, States, Vectors};
use super::product::ScaledProduct;
use super::quad::{Arithmetic, Job, Quad};
use super::sweeps::{backward, differentiate_pairs, forward, multiply_pairs};
use super::{Chains, InstructionSet};

/// A derivative above this belongs to a probability so small that it may have lost precision.
pub(crate) const MAX_PARTIAL: f64 = 1e200;

/// One parameter vector's tables, and where its results go.
#[derive(Default)]
pub struct VectorTables {
    pub tables: Vec<f64>,
    /// The derivative of the log-likelihood with respect to each entry of the tables.
    pub partials: Vec<f64>,
    /// `None` if precision may have been lost.
    pub loglik: Option<f64>,
}

#[derive(Default)]
pub struct Scratch {
    /// The number of tables, without those of merged steps.
    count: usize,
    tables: Vec<Quad>,
    partials: Vec<Quad>,
    states: Vec<Quad>,
    scales: Vec<Quad>,
    merged_scales: Vec<Quad>,
}

/// How many parameter vectors to run at once. With many states one vector fills the lanes well.
pub fn lanes(states: usize) -> usize {
    if states < 8 { 4 } else { 1 }
}

impl Scratch {
    /// Room for `count` tables of four lanes, for [`Self::run`].
    #[inline(always)]
    pub(crate) fn tables<const K: usize>(&mut self, count: usize) -> &mut [[[Quad; K]; K]] {
        self.count = count;
        view(&mut self.tables, count)
    }

    /// Runs on [`Self::tables`], and returns each lane's log-likelihood.
    pub(crate) fn run<const K: usize>(
        &mut self,
        simd: InstructionSet,
        chains: &Chains,
    ) -> [Option<f64>; 4] {
        let product = simd.run(FastPass::<_, K, K>(Vectors, chains, &mut [], self));
        [0, 1, 2, 3].map(|lane| product.log(lane))
    }

    /// The derivatives in those tables' entries, after [`Self::run`].
    #[inline(always)]
    pub(crate) fn partials<const K: usize>(&mut self) -> &[[[Quad; K]; K]] {
        view(&mut self.partials, self.count)
    }
}

/// Runs 1 to [`lanes`] parameter vectors over the chains.
pub fn forward_backward(
    simd: InstructionSet,
    states: usize,
    chains: &Chains,
    lanes: &mut [VectorTables],
    scratch: &mut Scratch,
) {
    scratch.count = lanes[0].tables.len() / (states * states);
    macro_rules! dispatch {
        ($layout:ident: $($k:literal in $n:literal),*) => {
            match states {
                $($k => simd.run(FastPass::<_, $k, $n>($layout, chains, lanes, scratch)),)*
                _ => unreachable!("no layout for {states} states"),
            }
        };
    }
    if lanes.len() == 1 {
        dispatch!(States: 2 in 1, 3 in 1, 4 in 1, 5 in 2, 6 in 2, 7 in 2, 8 in 2,
            9 in 3, 10 in 3, 11 in 3, 12 in 3, 13 in 4, 14 in 4, 15 in 4, 16 in 4);
    } else {
        dispatch!(Vectors: 2 in 2, 3 in 3, 4 in 4, 5 in 5, 6 in 6, 7 in 7);
    }
}

/// A pass in layout `L`, for `K` states held in `N` quads. With no [`VectorTables`], the tables are
/// already in the scratch buffers, where their derivatives then stay.
struct FastPass<'a, L, const K: usize, const N: usize>(
    L,
    &'a Chains,
    &'a mut [VectorTables],
    &'a mut Scratch,
);

/// A buffer viewed as `count` items, with whatever it held before.
#[inline(always)]
fn view<T: Pod>(buffer: &mut Vec<Quad>, count: usize) -> &mut [T] {
    let quads = count * size_of::<T>() / size_of::<Quad>();
    if buffer.len() < quads {
        buffer.resize(quads, Quad::default());
    }
    cast_slice_mut(&mut buffer[..quads])
}

impl<L: Layout<K, N>, const K: usize, const N: usize> Job for FastPass<'_, L, K, N> {
    type Output = ScaledProduct;

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) -> ScaledProduct {
        let Self(_, chains, lanes, scratch) = self;
        let (count, merged) = (scratch.count, &chains.merged);
        let tables: &mut [L::Table] = view(&mut scratch.tables, count + merged.len());
        if let Some(last) = lanes.len().checked_sub(1) {
            for (step, table) in tables[..count].iter_mut().enumerate() {
                for vector in 0..L::VECTORS {
                    let entries = &lanes[vector.min(last)].tables[step * K * K..][..K * K];
                    L::pack(entries, vector, table);
                }
            }
        }
        let partials: &mut [[[Quad; N]; K]] = view(&mut scratch.partials, tables.len());
        partials.fill([[Quad::default(); N]; K]);
        let merged_scales = view(&mut scratch.merged_scales, merged.len());

        let mut product = ScaledProduct::new();
        multiply_pairs::<A, L, K, N>(a, merged, tables, merged_scales, &mut product);
        for batch in &chains.batches {
            let states: &mut [[Quad; N]] = view(&mut scratch.states, batch.previous.len());
            let scales: &mut [Quad] = view(&mut scratch.scales, batch.rescaled.len());
            let others =
                (batch.equal_chains > 1).then(|| replace(&mut product, ScaledProduct::new()));
            forward::<A, L, K, N>(a, batch, tables, states, scales, &mut product);
            if let Some(others) = others {
                product = others.times_power(&product, batch.equal_chains);
            }
            backward::<A, L, K, N>(a, batch, tables, states, scales, partials);
        }
        differentiate_pairs::<A, L, K, N>(a, merged, tables, merged_scales, partials);

        for (vector, lane) in lanes.iter_mut().enumerate() {
            lane.partials.resize(lane.tables.len(), 0.0);
            let mut finite = true;
            let rows = lane.partials.chunks_exact_mut(K);
            for (out, row) in rows.zip(partials.as_flattened()) {
                for (to, out) in out.iter_mut().enumerate() {
                    *out = L::entry(row, to, vector);
                    finite &= *out < MAX_PARTIAL;
                }
            }
            lane.loglik = product.log(vector).filter(|_| finite);
        }
        product
    }
}
