//! Vectorised forward-backward over many chains of one length, with square tables.
//!
//! It rescales only now and then, and declines a parameter vector for which that would lose
//! precision. The caller then turns to [`super::careful`].

use std::marker::PhantomData;
use std::mem::replace;

use bytemuck::{Pod, cast_slice_mut};

use super::layout::{Layout, States, Vectors};
use super::product::Product;
use super::quad::{Arithmetic, Job, Quad};
use super::sweeps::{backward, forward, join, split};
use super::{Chains, Path};

/// A slope beyond this belongs to an entry so small that it may have lost its precision.
pub(crate) const STEEPEST: f64 = 1e200;

/// One parameter vector's tables, and where its results go.
#[derive(Default)]
pub struct Lane {
    pub tables: Vec<f64>,
    /// The derivative of the log-likelihood with respect to each entry of the tables.
    pub slopes: Vec<f64>,
    /// `None` if the vector was declined.
    pub loglik: Option<f64>,
}

#[derive(Default)]
pub struct Scratch {
    tables: Vec<Quad>,
    slopes: Vec<Quad>,
    states: Vec<Quad>,
    scales: Vec<Quad>,
    phrase_scales: Vec<Quad>,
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
    pub(crate) fn slopes<const K: usize>(&mut self, count: usize) -> &[[[Quad; K]; K]] {
        view(&mut self.slopes, count)
    }
}

/// Runs 1 to [`lanes`] parameter vectors over the chains.
pub fn forward_backward(
    path: Path,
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
        pass.by_states(path, states);
    } else {
        pass.by_vectors(path, states);
    }
}

/// Runs on the `count` tables in [`Scratch::tables`], and returns each lane's log-likelihood.
pub(crate) fn in_lanes(
    path: Path,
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
    .by_vectors(path, states);
    [0, 1, 2, 3].map(|lane| product.log(lane))
}

struct Pass<'a> {
    chains: &'a Chains,
    /// The number of tables.
    count: usize,
    /// Empty if the tables are already packed, and their slopes are to stay so.
    lanes: &'a mut [Lane],
    scratch: &'a mut Scratch,
}

macro_rules! dispatch {
    ($pass:ident, $path:ident, $states:ident, $layout:ty: $($k:literal in $n:literal),*) => {
        match $states {
            $($k => $path.run(Laid::<$layout, $k, $n>($pass, PhantomData)),)*
            _ => unreachable!("no layout for {} states", $states),
        }
    };
}

impl Pass<'_> {
    fn by_states(self, path: Path, states: usize) -> Product {
        dispatch!(self, path, states, States: 2 in 1, 3 in 1, 4 in 1, 5 in 2, 6 in 2, 7 in 2, 8 in 2,
            9 in 3, 10 in 3, 11 in 3, 12 in 3, 13 in 4, 14 in 4, 15 in 4, 16 in 4)
    }

    fn by_vectors(self, path: Path, states: usize) -> Product {
        dispatch!(self, path, states, Vectors: 2 in 2, 3 in 3, 4 in 4, 5 in 5, 6 in 6, 7 in 7)
    }
}

/// A pass in one layout, for `K` states held in `N` quads.
struct Laid<'a, L, const K: usize, const N: usize>(Pass<'a>, PhantomData<L>);

/// A buffer viewed as `count` items, with whatever it held before.
#[inline(always)]
fn view<T: Pod>(buffer: &mut Vec<Quad>, count: usize) -> &mut [T] {
    let quads = count * size_of::<T>() / size_of::<Quad>();
    if buffer.len() < quads {
        buffer.resize(quads, Quad::default());
    }
    cast_slice_mut(&mut buffer[..quads])
}

impl<L: Layout<K, N>, const K: usize, const N: usize> Job for Laid<'_, L, K, N> {
    type Output = Product;

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) -> Product {
        let Pass {
            chains,
            count,
            lanes,
            scratch,
        } = self.0;
        let tables: &mut [L::Table] = view(&mut scratch.tables, count + chains.phrases.len());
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
        let slopes: &mut [[[Quad; N]; K]] = view(&mut scratch.slopes, tables.len());
        slopes.fill([[Quad::default(); N]; K]);
        scratch
            .phrase_scales
            .resize(chains.phrases.len(), Quad::default());

        let mut product = Product::new();
        join::<A, L, K, N>(
            a,
            &chains.phrases,
            tables,
            &mut scratch.phrase_scales,
            &mut product,
        );
        for band in &chains.bands {
            let states: &mut [[Quad; N]] = view(&mut scratch.states, band.sources.len());
            let scales: &mut [Quad] = view(&mut scratch.scales, band.rescaled.len());
            let others = (band.copies > 1).then(|| replace(&mut product, Product::new()));
            forward::<A, L, K, N>(a, band, tables, states, scales, &mut product);
            if let Some(others) = others {
                product = others.times_power(&product, band.copies);
            }
            backward::<A, L, K, N>(a, band, tables, states, scales, slopes);
        }
        split::<A, L, K, N>(a, &chains.phrases, tables, &scratch.phrase_scales, slopes);

        for (vector, lane) in lanes.iter_mut().enumerate() {
            lane.slopes.resize(lane.tables.len(), 0.0);
            let mut finite = true;
            for (out, row) in lane.slopes.chunks_exact_mut(K).zip(slopes.as_flattened()) {
                for (to, out) in out.iter_mut().enumerate() {
                    let (quad, index) = L::place(to, vector);
                    *out = row[quad].0[index % 4];
                    finite &= *out < STEEPEST;
                }
            }
            lane.loglik = product.log(vector).filter(|_| finite);
        }
        product
    }
}
