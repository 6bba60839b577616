//! The exact likelihood of a survey whose hidden chains are independent given the plants.

mod block;
mod counts;
mod decode;
mod emissions;
mod lanes;
mod short_cut;
mod tables;
mod terms;

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use block::{Block, Source};
pub use counts::Counts;
pub use decode::{Paths, Prediction};
use tables::Point;

use crate::UNSURVEYED;
use crate::chain::careful::Filter;
use crate::chain::fast::{self, Lane};
use crate::chain::{Chains, Path, Sizes, Tables};
use crate::design::Design;
use crate::error::{Result, require};
use crate::landscape::Landscape;
use crate::law::Seen;
use crate::model::{Model, Role};
use crate::workers::{Workers, add_in_order};

/// The most cells in a block. Blocks never depend on the number of threads, so results do not.
const MOST_CELLS: usize = 1 << 18;
/// Work, in cells, below which waking threads costs more than it saves.
const SMALL_WORK: usize = 30_000;
/// What a step's table costs to build and differentiate, in cells.
const CELLS_PER_TABLE: usize = 25;

pub struct Likelihood {
    model: Arc<Model>,
    design: Arc<Design>,
    landscape: Arc<Landscape>,
    /// By patch, then time.
    plants: Vec<i8>,
    blocks: Vec<Block>,
    /// For [`short_cut`], made when first needed.
    bundle: OnceLock<Chains>,
    /// Whether the values that the emission has of its own depend on covariates.
    own_emission_varies: bool,
    work: usize,
    path: Path,
}

/// Buffers that a thread keeps from one block to the next.
#[derive(Default)]
struct Workspace {
    probabilities: [Vec<f64>; 4],
    lanes: [Lane; 4],
    counts: Vec<f64>,
    scratch: fast::Scratch,
    short_cut: short_cut::Buffers,
}

thread_local! {
    static WORKSPACE: RefCell<Workspace> = RefCell::default();
}

/// Checks `plants[patch, time]` against the model and the design.
pub fn check_plants(model: &Model, design: &Design, plants: &[i8]) -> Result<()> {
    require(
        plants.len() == design.patches * design.times,
        "the survey and the design differ in size",
    )?;
    let classes = UNSURVEYED..model.structure.plants as i8;
    require(
        plants.iter().all(|class| classes.contains(class)),
        "a plant class is out of range",
    )
}

impl Likelihood {
    pub fn new(
        model: Arc<Model>,
        design: Arc<Design>,
        landscape: Arc<Landscape>,
        plants: Vec<i8>,
        path: Path,
        workers: &Workers,
    ) -> Result<Self> {
        model.check_design(&design)?;
        landscape.check(&model, design.patches)?;
        check_plants(&model, &design, &plants)?;
        require(
            !model.is_coupled(),
            "coupled chains have no likelihood patch by patch",
        )?;
        let neighbours = if model.uses_neighbour_plants() && !model.has_kernel {
            landscape.history(&plants, design.times, model.structure.plants, workers)
        } else {
            Vec::new()
        };
        let varies = model.varies(&design);
        let source = Source {
            model: &model,
            design: &design,
            plants: &plants,
            neighbours: &neighbours,
            varies,
            grain: short_cut::grain(&model),
        };
        let parts = if plants.len() < SMALL_WORK {
            1
        } else {
            plants.len().div_ceil(MOST_CELLS).next_multiple_of(2)
        };
        let size = design
            .patches
            .div_ceil(parts)
            .next_multiple_of(source.grain);
        let built = workers.map(design.patches.div_ceil(size), |part| {
            source.blocks(part * size..design.patches.min((part + 1) * size))
        });
        let blocks: Vec<Block> = built.into_iter().flatten().collect();
        let work = plants.len()
            + CELLS_PER_TABLE * blocks.iter().map(|b| b.steps() as usize).sum::<usize>();
        Ok(Self {
            own_emission_varies: model.stage(Role::Emission).own_varies(&design),
            model,
            design,
            landscape,
            plants,
            blocks,
            bundle: OnceLock::new(),
            work,
            path,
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

    pub fn path(&self) -> Path {
        self.path
    }

    /// Adds the gradient at one checked parameter vector, and returns the log-likelihood. It keeps
    /// no gradient per block, which with an effect per patch would take quadratic time.
    pub(crate) fn add_gradient(&self, theta: &[f64], gradient: &mut [f64]) -> f64 {
        let (point, mut total) = ([Point::new(self, theta)], 0.0);
        for block in &self.blocks {
            self.expect(block, &point, |_, loglik, seen| {
                total += loglik;
                point[0].add_gradient(block, seen, gradient);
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
        let points = workers
            .when(self.model.has_kernel)
            .map(vectors.len(), |v| Point::new(self, vectors[v]));
        let groups: Vec<&[Point]> = points
            .chunks(fast::lanes(self.model.structure.banks))
            .collect();
        let parts = workers.map(groups.len() * self.blocks.len(), |task| {
            let (points, block) = (
                groups[task / self.blocks.len()],
                &self.blocks[task % self.blocks.len()],
            );
            self.evaluate_block(block, points)
        });
        let (mut values, mut gradients) = (Vec::new(), Vec::new());
        for parts in parts.chunks(self.blocks.len()) {
            for total in add_in_order(parts).chunks_exact(1 + size) {
                let possible = total.iter().all(|value| value.is_finite());
                values.push(if possible {
                    total[0]
                } else {
                    f64::NEG_INFINITY
                });
                gradients.extend(
                    total[1..]
                        .iter()
                        .map(|&slope| if possible { slope } else { 0.0 }),
                );
            }
        }
        Ok((values, gradients))
    }

    /// Each point's log-likelihood on one block, followed by its gradient.
    fn evaluate_block(&self, block: &Block, points: &[Point]) -> Vec<f64> {
        let width = 1 + self.model.parameters();
        let mut part = vec![0.0; points.len() * width];
        let in_lanes = WORKSPACE.with_borrow_mut(|space| {
            short_cut::evaluate(
                block,
                points,
                &mut space.short_cut,
                &mut space.scratch,
                &mut part,
            )
        });
        let mut general = |first: usize, count: usize| {
            self.expect(block, &points[first..][..count], |lane, loglik, seen| {
                let part = &mut part[(first + lane) * width..][..width];
                part[0] = loglik;
                points[first + lane].add_gradient(block, seen, &mut part[1..]);
            })
        };
        match in_lanes {
            None => general(0, points.len()),
            Some(declined) => declined.into_iter().for_each(|lane| general(lane, 1)),
        }
        part
    }

    /// The E-step of one block: gives each point's log-likelihood and expected counts to `take`.
    fn expect(&self, block: &Block, points: &[Point], mut take: impl FnMut(usize, f64, Seen)) {
        WORKSPACE.with_borrow_mut(
            |Workspace {
                 probabilities,
                 lanes,
                 counts,
                 scratch,
                 ..
             }| {
                let lanes = &mut lanes[..points.len()];
                for ((point, probabilities), lane) in
                    points.iter().zip(&mut *probabilities).zip(&mut *lanes)
                {
                    point.probabilities(block, probabilities);
                    point.steps(block, probabilities, &mut lane.tables);
                    lane.loglik = None;
                }
                if let Sizes::Square(banks) = block.sizes() {
                    fast::forward_backward(self.path, banks, &block.chains, lanes, scratch);
                }
                for (index, (lane, probabilities)) in
                    lanes.iter_mut().zip(probabilities).enumerate()
                {
                    let loglik = lane.loglik.unwrap_or_else(|| carefully(block, lane));
                    points[index].counts(block, probabilities, &lane.slopes, counts);
                    take(
                        index,
                        loglik,
                        Seen {
                            probabilities,
                            counts,
                        },
                    );
                }
            },
        );
    }
}

/// What [`fast::forward_backward`] computes, for a lane that it cannot take.
fn carefully(block: &Block, lane: &mut Lane) -> f64 {
    let tables = Tables {
        entries: &lane.tables,
        sizes: block.sizes(),
    };
    lane.slopes.clear();
    lane.slopes.resize(lane.tables.len(), 0.0);
    let (mut filter, mut loglik) = (Filter::default(), 0.0);
    for chain in block.chains.iter() {
        if !filter.run(tables, chain) {
            lane.slopes.fill(0.0);
            return f64::NEG_INFINITY;
        }
        loglik += filter.loglik();
        filter.smooth(tables, chain, &mut lane.slopes);
    }
    for (slope, entry) in lane.slopes.iter_mut().zip(&lane.tables) {
        *slope = (*slope / entry.max(f64::MIN_POSITIVE)).min(f64::MAX);
    }
    loglik
}
