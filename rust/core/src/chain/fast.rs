//! Vectorised forward-backward over many chains of one length, with square tables.
//!
//! It rescales only every few steps, and gives no result for a parameter vector at which that would
//! lose precision. The caller then uses [`super::scaled`].

use std::marker::PhantomData;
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
pub struct Lane {
    pub tables: Vec<f64>,
    /// The derivative of the log-likelihood with respect to each entry of the tables.
    pub partials: Vec<f64>,
    /// `None` if precision may have been lost.
    pub loglik: Option<f64>,
}

#[derive(Default)]
pub struct Scratch {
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
    /// Room for `count` tables of four lanes, for [`in_lanes`] to run on.
    #[inline(always)]
    pub(crate) fn tables<const K: usize>(&mut self, count: usize) -> &mut [[[Quad; K]; K]] {
        view(&mut self.tables, count)
    }

    /// The derivatives in those tables' entries, after [`in_lanes`].
    #[inline(always)]
    pub(crate) fn partials<const K: usize>(&mut self, count: usize) -> &[[[Quad; K]; K]] {
        view(&mut self.partials, count)
    }
}

/// Runs 1 to [`lanes`] parameter vectors over the chains.
pub fn forward_backward(
    simd: InstructionSet,
    states: usize,
    chains: &Chains,
    lanes: &mut [Lane],
    scratch: &mut Scratch,
) {
    let count = lanes[0].tables.len() / (states * states);
    let pass = Pass {
        chains,
        count,
        lanes,
        scratch,
    };
    if pass.lanes.len() == 1 {
        pass.with_states_in_lanes(simd, states);
    } else {
        pass.with_vectors_in_lanes(simd, states);
    }
}

/// Runs on the `count` tables in [`Scratch::tables`], and returns each lane's log-likelihood.
pub(crate) fn in_lanes(
    simd: InstructionSet,
    states: usize,
    chains: &Chains,
    count: usize,
    scratch: &mut Scratch,
) -> [Option<f64>; 4] {
    let product = Pass {
        chains,
        count,
        lanes: &mut [],
        scratch,
    }
    .with_vectors_in_lanes(simd, states);
    [0, 1, 2, 3].map(|lane| product.log(lane))
}

struct Pass<'a> {
    chains: &'a Chains,
    /// The number of tables.
    count: usize,
    /// Empty if the tables are already in the scratch buffers, where their derivatives then stay.
    lanes: &'a mut [Lane],
    scratch: &'a mut Scratch,
}

macro_rules! dispatch {
    ($pass:ident, $simd:ident, $states:ident, $layout:ty: $($k:literal in $n:literal),*) => {
        match $states {
            $($k => $simd.run(PassInLayout::<$layout, $k, $n>($pass, PhantomData)),)*
            _ => unreachable!("no layout for {} states", $states),
        }
    };
}

impl Pass<'_> {
    fn with_states_in_lanes(self, simd: InstructionSet, states: usize) -> ScaledProduct {
        dispatch!(self, simd, states, States: 2 in 1, 3 in 1, 4 in 1, 5 in 2, 6 in 2, 7 in 2, 8 in 2,
            9 in 3, 10 in 3, 11 in 3, 12 in 3, 13 in 4, 14 in 4, 15 in 4, 16 in 4)
    }

    fn with_vectors_in_lanes(self, simd: InstructionSet, states: usize) -> ScaledProduct {
        dispatch!(self, simd, states, Vectors: 2 in 2, 3 in 3, 4 in 4, 5 in 5, 6 in 6, 7 in 7)
    }
}

/// A pass in one layout, for `K` states held in `N` quads.
struct PassInLayout<'a, L, const K: usize, const N: usize>(Pass<'a>, PhantomData<L>);

/// A buffer viewed as `count` items, with whatever it held before.
#[inline(always)]
fn view<T: Pod>(buffer: &mut Vec<Quad>, count: usize) -> &mut [T] {
    let quads = count * size_of::<T>() / size_of::<Quad>();
    if buffer.len() < quads {
        buffer.resize(quads, Quad::default());
    }
    cast_slice_mut(&mut buffer[..quads])
}

impl<L: Layout<K, N>, const K: usize, const N: usize> Job for PassInLayout<'_, L, K, N> {
    type Output = ScaledProduct;

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) -> ScaledProduct {
        let Pass {
            chains,
            count,
            lanes,
            scratch,
        } = self.0;
        let tables: &mut [L::Table] = view(&mut scratch.tables, count + chains.merged.len());
        if let Some(last) = lanes.len().checked_sub(1) {
            for (step, table) in tables[..count].iter_mut().enumerate() {
                for vector in 0..L::VECTORS {
                    L::pack(
                        &lanes[vector.min(last)].tables[step * K * K..][..K * K],
                        vector,
                        table,
                    );
                }
            }
        }
        let partials: &mut [[[Quad; N]; K]] = view(&mut scratch.partials, tables.len());
        partials.fill([[Quad::default(); N]; K]);
        scratch
            .merged_scales
            .resize(chains.merged.len(), Quad::default());

        let mut product = ScaledProduct::new();
        multiply_pairs::<A, L, K, N>(
            a,
            &chains.merged,
            tables,
            &mut scratch.merged_scales,
            &mut product,
        );
        for batch in &chains.batches {
            let states: &mut [[Quad; N]] = view(&mut scratch.states, batch.sources.len());
            let scales: &mut [Quad] = view(&mut scratch.scales, batch.rescaled.len());
            let others = (batch.copies > 1).then(|| replace(&mut product, ScaledProduct::new()));
            forward::<A, L, K, N>(a, batch, tables, states, scales, &mut product);
            if let Some(others) = others {
                product = others.times_power(&product, batch.copies);
            }
            backward::<A, L, K, N>(a, batch, tables, states, scales, partials);
        }
        differentiate_pairs::<A, L, K, N>(
            a,
            &chains.merged,
            tables,
            &scratch.merged_scales,
            partials,
        );

        for (vector, lane) in lanes.iter_mut().enumerate() {
            lane.partials.resize(lane.tables.len(), 0.0);
            let mut finite = true;
            for (out, row) in lane
                .partials
                .chunks_exact_mut(K)
                .zip(partials.as_flattened())
            {
                for (to, out) in out.iter_mut().enumerate() {
                    let (quad, index) = L::place(to, vector);
                    *out = row[quad].0[index % 4];
                    finite &= *out < MAX_PARTIAL;
                }
            }
            lane.loglik = product.log(vector).filter(|_| finite);
        }
        product
    }
}
