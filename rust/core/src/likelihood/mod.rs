//! The exact likelihood of a survey whose hidden chains are independent given the plants.
//!
//! A *cell* is one patch in one year, and its *table* is the matrix of emission times transition. A
//! *block* is a run of patches whose cells share tables.

mod block;
mod counts;
mod decode;
mod simd;
mod tables;

use std::cell::RefCell;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use block::{ALL_LAWS, Block, BlockInputs};
pub use counts::Counts;
pub use decode::{Paths, Prediction};
use tables::ParameterVector;

use crate::chain::fast::{self, VectorTables};
use crate::chain::scaled::Filter;
use crate::chain::{Chains, InstructionSet, Sizes, Tables};
use crate::design::Design;
use crate::error::{Result, require};
use crate::landscape::Landscape;
use crate::law::OutcomeCounts;
use crate::model::{Model, Role};
use crate::simulate::Simulator;
use crate::workers::{Workers, add_in_order};

/// The most cells in a block. Blocks never depend on the number of threads, so results do not.
const MOST_CELLS: usize = 1 << 18;
/// Work, in cells, below which waking threads costs more than it saves.
const SMALL_WORK: usize = 30_000;
/// The time to build and differentiate one table, in units of the time to filter one cell.
const CELLS_PER_TABLE: usize = 25;

pub struct Likelihood {
    model: Arc<Model>,
    design: Arc<Design>,
    landscape: Arc<Landscape>,
    /// By patch, then time.
    plants: Vec<i8>,
    blocks: Vec<Block>,
    /// Chains in which every step has a table of its own, for [`simd`]. Built when first needed.
    unshared_chains: OnceLock<Chains>,
    /// Whether parameters peculiar to the emission law, such as thresholds, depend on covariates.
    extras_vary: bool,
    /// The cost of one evaluation, in cells.
    work: usize,
    simd: InstructionSet,
}

/// Buffers that a thread keeps from one block to the next.
#[derive(Default)]
struct ThreadBuffers {
    probabilities: [Vec<f64>; 4],
    lanes: [VectorTables; 4],
    counts: Vec<f64>,
    scratch: fast::Scratch,
    simd: simd::LaneBuffers,
}

thread_local! {
    static BUFFERS: RefCell<ThreadBuffers> = RefCell::default();
}

impl Likelihood {
    pub fn new(
        simulator: &Simulator,
        plants: Vec<i8>,
        simd: InstructionSet,
        workers: &Workers,
    ) -> Result<Self> {
        let (model, design) = (simulator.model.clone(), simulator.design.clone());
        let landscape = simulator.landscape.clone();
        simulator.check_plants(&plants)?;
        let apart = !model.is_coupled();
        require(apart, "coupled chains have no likelihood patch by patch")?;
        let neighbours = if model.uses_neighbour_plants() && !model.has_kernel {
            landscape.history(&plants, design.times, model.structure.plants, workers)
        } else {
            Vec::new()
        };

        let source = BlockInputs {
            model: &model,
            design: &design,
            plants: &plants,
            neighbours: &neighbours,
            varies: simulator.varies,
            patch_multiple: simd::patch_multiple(&model),
        };
        let parts = match plants.len() {
            ..SMALL_WORK => 1,
            cells => cells.div_ceil(MOST_CELLS).next_multiple_of(2),
        };
        let size = design.patches.div_ceil(parts);
        let size = size.next_multiple_of(source.patch_multiple);
        let built = workers.map(design.patches.div_ceil(size), |part| {
            source.blocks(part * size..design.patches.min((part + 1) * size))
        });
        let blocks: Vec<Block> = built.into_iter().flatten().collect();
        let work = plants.len()
            + CELLS_PER_TABLE * blocks.iter().map(|b| b.steps() as usize).sum::<usize>();
        let emission = model.submodel(Role::Emission);
        Ok(Self {
            extras_vary: emission.varies_from(emission.shape.extra_start(), &design),
            model,
            design,
            landscape,
            plants,
            blocks,
            unshared_chains: OnceLock::new(),
            work,
            simd,
        })
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    pub fn design(&self) -> &Design {
        &self.design
    }

    pub fn landscape(&self) -> &Landscape {
        &self.landscape
    }

    /// By patch, then time.
    pub fn plants(&self) -> &[i8] {
        &self.plants
    }

    pub fn simd(&self) -> InstructionSet {
        self.simd
    }

    /// Adds the gradient at one checked parameter vector, and returns the log-likelihood. It keeps
    /// no gradient per block, which with an effect per patch would take quadratic time.
    pub(crate) fn add_gradient(&self, theta: &[f64], gradient: &mut [f64]) -> f64 {
        let (vector, mut total) = ([ParameterVector::new(self, theta)], 0.0);
        for block in &self.blocks {
            self.expect(block, &vector, |_, loglik, counted| {
                total += loglik;
                vector[0].add_gradient(block, ALL_LAWS, counted, gradient);
            });
        }
        total
    }

    /// For parameter vectors laid end to end, their log-likelihoods and their gradients. A
    /// survey that is impossible at a vector gives minus infinity and a zero gradient.
    pub fn evaluate(&self, thetas: &[f64], workers: &Workers) -> Result<(Vec<f64>, Vec<f64>)> {
        self.model.check_batch(thetas)?;
        let size = self.model.parameters();
        let vectors: Vec<&[f64]> = thetas.chunks_exact(size).collect();
        let workers = workers.when(self.work * vectors.len() >= SMALL_WORK);
        let vectors = workers
            .when(self.model.has_kernel)
            .map(vectors.len(), |v| ParameterVector::new(self, vectors[v]));
        let lanes = fast::lanes(self.model.structure.banks);
        let (groups, blocks): (Vec<_>, _) = (vectors.chunks(lanes).collect(), self.blocks.len());
        let parts = workers.map(groups.len() * blocks, |task| {
            self.evaluate_block(&self.blocks[task % blocks], groups[task / blocks])
        });
        let (mut values, mut gradients) = (Vec::new(), Vec::new());
        for parts in parts.chunks(blocks) {
            for total in add_in_order(parts).chunks_exact(1 + size) {
                if total.iter().all(|value| value.is_finite()) {
                    values.push(total[0]);
                    gradients.extend(&total[1..]);
                } else {
                    values.push(f64::NEG_INFINITY);
                    gradients.resize(gradients.len() + size, 0.0);
                }
            }
        }
        Ok((values, gradients))
    }

    /// Each parameter vector's log-likelihood on one block, followed by its gradient.
    fn evaluate_block(&self, block: &Block, vectors: &[ParameterVector]) -> Vec<f64> {
        let width = 1 + self.model.parameters();
        let mut part = vec![0.0; vectors.len() * width];
        let in_lanes =
            BUFFERS.with_borrow_mut(|space| simd::evaluate(block, vectors, space, &mut part));
        let mut with_scalar_tables = |lanes: Range<usize>| {
            self.expect(block, &vectors[lanes.clone()], |lane, loglik, counted| {
                let lane = lanes.start + lane;
                let part = &mut part[lane * width..][..width];
                part[0] = loglik;
                vectors[lane].add_gradient(block, ALL_LAWS, counted, &mut part[1..]);
            })
        };
        match in_lanes {
            None => with_scalar_tables(0..vectors.len()),
            // These vectors were too extreme for the lanes.
            Some(left) => left.into_iter().for_each(|i| with_scalar_tables(i..i + 1)),
        }
        part
    }

    /// The E-step of one block: passes each vector's log-likelihood and expected counts to `take`.
    fn expect(
        &self,
        block: &Block,
        vectors: &[ParameterVector],
        mut take: impl FnMut(usize, f64, OutcomeCounts),
    ) {
        BUFFERS.with_borrow_mut(|space| {
            let (lanes, laws) = (&mut space.lanes[..vectors.len()], &mut space.probabilities);
            for (index, (vector, lane)) in vectors.iter().zip(&mut *lanes).enumerate() {
                vector.steps(block, &mut laws[index], &mut lane.tables);
                lane.loglik = None;
            }
            if let Sizes::Square(banks) = block.sizes() {
                fast::forward_backward(self.simd, banks, &block.chains, lanes, &mut space.scratch);
            }
            for (index, (lane, laws)) in lanes.iter_mut().zip(laws).enumerate() {
                let loglik = lane.loglik.unwrap_or_else(|| scaled_pass(block, lane));
                vectors[index].counts(block, laws, &lane.partials, &mut space.counts);
                take(index, loglik, OutcomeCounts::new(laws, &space.counts));
            }
        });
    }
}

/// The log-likelihood and its derivatives by the scaled pass, where the fast one gave no result.
fn scaled_pass(block: &Block, lane: &mut VectorTables) -> f64 {
    let tables = Tables::new(&lane.tables, block.sizes());
    lane.partials.clear();
    lane.partials.resize(lane.tables.len(), 0.0);
    let (mut filter, mut loglik) = (Filter::default(), 0.0);
    for chain in block.chains.iter() {
        if !filter.run(tables, chain) {
            lane.partials.fill(0.0);
            return f64::NEG_INFINITY;
        }
        loglik += filter.loglik();
        filter.smooth(tables, chain, &mut lane.partials);
    }
    for (slope, entry) in lane.partials.iter_mut().zip(&lane.tables) {
        *slope = (*slope / entry.max(f64::MIN_POSITIVE)).min(f64::MAX);
    }
    loglik
}
