//! Vectorised forward-backward over many chains of one length, with square tables.
//!
//! It rescales only now and then, and declines a parameter vector for which that would lose
//! precision. The caller then turns to [`super::careful`].

use std::marker::PhantomData;

use bytemuck::{Pod, cast_slice_mut};

use super::Path;
use super::layout::{Layout, States, Vectors};
use super::quad::{Arithmetic, Job, Quad};

/// Chains that advance together, to hide the latency of each other's steps.
pub const GROUP: usize = 4;
/// Steps between rescalings.
const WINDOW: usize = 8;
/// The least probability of a window that leaves its states their full precision.
const SMALLEST: f64 = 1e-60;

/// Chains of equal length, interleaved in groups.
pub struct Chains {
    /// By group, then step. A short last group is filled with chains of the identity.
    steps: Vec<[u32; GROUP]>,
    length: usize,
}

impl Chains {
    /// `identity` names an identity table, whose counts mean nothing afterwards.
    pub fn new(steps: &[u32], length: usize, identity: u32) -> Self {
        let interleaved = steps.chunks(GROUP * length).flat_map(|group| {
            (0..length).map(move |at| {
                std::array::from_fn(|chain| *group.get(chain * length + at).unwrap_or(&identity))
            })
        });
        Self {
            steps: interleaved.collect(),
            length,
        }
    }

    /// Copies out the steps of one chain.
    pub fn copy(&self, chain: usize, out: &mut Vec<u32>) {
        out.clear();
        out.extend(
            self.steps[chain / GROUP * self.length..][..self.length]
                .iter()
                .map(|steps| steps[chain % GROUP]),
        );
    }
}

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
    alphas: Vec<Quad>,
    scales: Vec<[Quad; GROUP]>,
}

/// How many parameter vectors to run at once. With many states one vector fills the lanes well.
pub fn lanes(states: usize) -> usize {
    if states < 8 { 4 } else { 1 }
}

/// Runs 1 to [`lanes`] parameter vectors over the chains.
pub fn forward_backward(
    path: Path,
    states: usize,
    chains: &Chains,
    lanes: &mut [Lane],
    scratch: &mut Scratch,
) {
    macro_rules! dispatch {
        ($layout:ty: $($k:literal in $n:literal),*) => {
            match states {
                $($k => path.run(Pass::<$layout, $k, $n> { chains, lanes, scratch, layout: PhantomData }),)*
                _ => lanes.iter_mut().for_each(|lane| lane.loglik = None),
            }
        };
    }
    if lanes.len() == 1 {
        dispatch!(States: 2 in 1, 3 in 1, 4 in 1, 5 in 2, 6 in 2, 7 in 2, 8 in 2, 9 in 3, 10 in 3, 11 in 3,
            12 in 3, 13 in 4, 14 in 4, 15 in 4, 16 in 4);
    } else {
        dispatch!(Vectors: 2 in 2, 3 in 3, 4 in 4, 5 in 5, 6 in 6, 7 in 7);
    }
}

struct Pass<'a, L, const K: usize, const N: usize> {
    chains: &'a Chains,
    lanes: &'a mut [Lane],
    scratch: &'a mut Scratch,
    layout: PhantomData<L>,
}

/// A buffer viewed as `count` items, with whatever it held before.
#[inline(always)]
fn view<T: Pod>(buffer: &mut Vec<Quad>, count: usize) -> &mut [T] {
    let quads = count * size_of::<T>() / size_of::<Quad>();
    if buffer.len() < quads {
        buffer.resize(quads, Quad::default());
    }
    cast_slice_mut(&mut buffer[..quads])
}

impl<L: Layout<K, N>, const K: usize, const N: usize> Job for Pass<'_, L, K, N> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) {
        let Self {
            chains,
            lanes,
            scratch,
            ..
        } = self;
        let count = lanes[0].tables.len() / (K * K);
        let tables: &mut [L::Table] = view(&mut scratch.tables, count);
        for (step, table) in tables.iter_mut().enumerate() {
            for vector in 0..L::VECTORS {
                L::pack(
                    &lanes[vector.min(lanes.len() - 1)].tables[step * K * K..][..K * K],
                    vector,
                    table,
                );
            }
        }
        let slopes: &mut [[[Quad; N]; K]] = view(&mut scratch.slopes, count);
        slopes.fill([[Quad::default(); N]; K]);
        let alphas = view(&mut scratch.alphas, chains.length + 1);
        scratch
            .scales
            .resize(chains.length.div_ceil(WINDOW), Default::default());

        let mut product = Product::new();
        for steps in chains.steps.chunks_exact(chains.length) {
            forward::<A, L, K, N>(a, steps, tables, alphas, &mut scratch.scales, &mut product);
            backward::<A, L, K, N>(a, steps, tables, alphas, &scratch.scales, slopes);
        }

        for (vector, lane) in lanes.iter_mut().enumerate() {
            lane.slopes.resize(lane.tables.len(), 0.0);
            let mut finite = true;
            for (out, row) in lane.slopes.chunks_exact_mut(K).zip(slopes.as_flattened()) {
                for (to, out) in out.iter_mut().enumerate() {
                    let (quad, index) = L::place(to, vector);
                    *out = row[quad].0[index % 4];
                    finite &= *out < 1e200;
                }
            }
            lane.loglik = product.log(vector).filter(|_| finite);
        }
    }
}

#[inline(always)]
fn forward<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    steps: &[[u32; GROUP]],
    tables: &[L::Table],
    alphas: &mut [[[Quad; N]; GROUP]],
    scales: &mut [[Quad; GROUP]],
    product: &mut Product,
) {
    alphas[0] = [L::start(); GROUP];
    for (window, (steps, scales)) in steps.chunks(WINDOW).zip(scales).enumerate() {
        let (first, rest) = alphas[window * WINDOW..].split_at_mut(1);
        let mut current = &mut first[0];
        for (step, next) in steps.iter().zip(rest) {
            for chain in 0..GROUP {
                next[chain] = L::forward(a, &current[chain], &tables[step[chain] as usize]);
            }
            current = next;
        }
        let mut totals = [Quad::default(); GROUP];
        for ((alpha, scale), total) in current.iter_mut().zip(scales).zip(&mut totals) {
            *total = L::total(alpha);
            *scale = Quad::splat(1.0).with(*total, |one, total| one / total);
            for quad in alpha {
                *quad = a.mul(*quad, *scale);
            }
        }
        product.include(totals);
    }
}

/// Sums `alpha ⊗ beta` per table, which is the derivative of the log-likelihood in its entries.
#[inline(always)]
fn backward<A: Arithmetic, L: Layout<K, N>, const K: usize, const N: usize>(
    a: A,
    steps: &[[u32; GROUP]],
    tables: &[L::Table],
    alphas: &[[[Quad; N]; GROUP]],
    scales: &[[Quad; GROUP]],
    slopes: &mut [[[Quad; N]; K]],
) {
    let mut betas = [[Quad::splat(1.0); N]; GROUP];
    for ((steps, alphas), scales) in steps
        .chunks(WINDOW)
        .zip(alphas.chunks(WINDOW))
        .zip(scales)
        .rev()
    {
        for (beta, scale) in betas.iter_mut().zip(scales) {
            for quad in beta {
                *quad = a.mul(*quad, *scale);
            }
        }
        for (step, alphas) in steps.iter().zip(alphas).rev() {
            for chain in 0..GROUP {
                let (step, beta) = (step[chain] as usize, betas[chain]);
                let earlier = L::backward(a, &betas[chain], &tables[step]);
                for (from, row) in slopes[step].iter_mut().enumerate() {
                    let alpha = L::spread(&alphas[chain], from);
                    for (sum, beta) in row.iter_mut().zip(beta) {
                        *sum = a.mul_add(alpha, beta, *sum);
                    }
                }
                betas[chain] = earlier;
            }
        }
    }
}

/// A product of probabilities per lane, with its exponent kept apart: one logarithm serves all.
struct Product {
    mantissa: Quad,
    exponent: [i64; 4],
    smallest: Quad,
}

impl Product {
    #[inline(always)]
    fn new() -> Self {
        Self {
            mantissa: Quad::splat(1.0),
            exponent: [0; 4],
            smallest: Quad::splat(1.0),
        }
    }

    #[inline(always)]
    fn include(&mut self, factors: [Quad; GROUP]) {
        for factor in factors {
            self.mantissa = self.mantissa.with(factor, |a, b| a * b);
            self.smallest = self.smallest.with(factor, |a, b| if b < a { b } else { a });
        }
        for (mantissa, exponent) in self.mantissa.0.iter_mut().zip(&mut self.exponent) {
            let bits = mantissa.to_bits();
            *exponent += (bits >> 52) as i64 - 1023;
            *mantissa = f64::from_bits(bits & ((1 << 52) - 1) | 1.0f64.to_bits());
        }
    }

    fn log(&self, lane: usize) -> Option<f64> {
        let log = self.mantissa.0[lane].ln() + self.exponent[lane] as f64 * std::f64::consts::LN_2;
        (self.smallest.0[lane] >= SMALLEST).then_some(log)
    }
}
